import type { SiteState, StepsDue } from '../../model/history.ts';
import type { Target } from '../../model/target.ts';
import { saveState } from '../transaction/locking.ts';
import type { Session } from '../transaction/session.ts';
import { pathsOf, type ScriptInput } from './scripts.ts';

/** `remoteAfter` and the health check are recorded as due with the switch, so that a later push makes up for them. */

export function hasClosingSteps({ steps }: Target): boolean {
  return steps.remoteAfter.length > 0 || steps.healthCheck !== undefined;
}

export function stepsDue(target: Target, state: SiteState): StepsDue | undefined {
  return hasClosingSteps(target) ? state.stepsDue : undefined;
}

/** The input, reaching back over the deploys whose steps are still due. */
export function sinceStepsRan(target: Target, state: SiteState, input: ScriptInput): ScriptInput {
  const due = stepsDue(target, state);
  if (!due) return input;
  const paths = new Set([...due.paths, ...pathsOf(input)]);
  return { ...input, previousCommit: due.previousCommit, changes: Array.from(paths, (path) => ({ path })) };
}

export function withStepsDue(target: Target, state: SiteState, input: ScriptInput): SiteState {
  const due = hasClosingSteps(target) ? { previousCommit: input.previousCommit, paths: pathsOf(input) } : undefined;
  return { ...state, stepsDue: due };
}

/** Needs the lock. */
export async function markStepsDone(session: Session, state: SiteState): Promise<SiteState> {
  return stepsDue(session.target, state) ? saveState(session, { ...state, stepsDue: undefined }) : state;
}
