import type { SiteState, StepsDue } from '../../model/history.ts';
import type { Target } from '../../model/target.ts';
import { saveState } from '../transaction/locking.ts';
import type { Session } from '../transaction/session.ts';
import { type Occasion, pathsOf } from './scripts.ts';

/** `remoteAfter` and the health check are recorded as due with the switch, so that a later push makes up for them. */

export function hasClosingSteps({ steps }: Target): boolean {
  return steps.remoteAfter.length > 0 || steps.healthCheck !== undefined;
}

export function stepsDue(target: Target, state: SiteState): StepsDue | undefined {
  return hasClosingSteps(target) ? state.stepsDue : undefined;
}

/** The occasion, reaching back over the deploys whose steps are still due. */
export function sinceStepsRan(target: Target, state: SiteState, occasion: Occasion): Occasion {
  const due = stepsDue(target, state);
  if (!due) return occasion;
  const paths = new Set([...due.paths, ...pathsOf(occasion)]);
  return { ...occasion, previousCommit: due.previousCommit, changes: Array.from(paths, (path) => ({ path })) };
}

export function withStepsDue(target: Target, state: SiteState, occasion: Occasion): SiteState {
  const due = hasClosingSteps(target)
    ? { previousCommit: occasion.previousCommit, paths: pathsOf(occasion) }
    : undefined;
  return { ...state, stepsDue: due };
}

/** Needs the lock. */
export async function markStepsDone(session: Session, state: SiteState): Promise<SiteState> {
  return stepsDue(session.target, state) ? saveState(session, { ...state, stepsDue: undefined }) : state;
}
