import { EnmusterError } from '../../base/errors.ts';
import type { SiteState } from '../../model/history.ts';
import { BEGINNING } from '../../model/history.ts';
import { livePath } from '../../model/release.ts';
import { previousId } from '../../plan/history.ts';
import { upgradesOwed, withOwed } from '../../plan/owed.ts';
import type { ChangeSummary } from '../../plan/summary.ts';
import { Answers } from '../guards/approve.ts';
import { ReceiverDown } from '../receiver/cut-off.ts';
import {
  CLOSING_STEPS,
  finishWithoutScripts,
  hasClosingSteps,
  oweClosingSteps,
  owedSteps,
  performOwed,
} from '../steps/owed.ts';
import type { ScriptInput } from '../steps/scripts.ts';
import type { Activated } from '../switching/version.ts';
import { hasFormerRecords, updateFormerRecords } from '../transaction/record.ts';
import type { Locked, Session } from '../transaction/session.ts';
import { Unhealthy } from '../transaction/signals.ts';
import { goBack } from './go-back.ts';

/** A push whose files are in place. */
export interface LivePush extends Activated {
  /** Over all its attempts. */
  readonly changes: readonly ChangeSummary[];
  readonly input: ScriptInput;
  /** False if only the commit was recorded. */
  readonly isDeploy: boolean;
}

export function needsLockAfterSwitch(session: Session, state: SiteState): boolean {
  const { target } = session;
  return hasClosingSteps(target) || owedSteps(target, state).length > 0 || hasFormerRecords(session, state);
}

/** Performs the steps that are owed, and takes the push back if the site then fails its health check. */
export async function finish(session: Locked, live: LivePush): Promise<void> {
  const { input, isDeploy } = live;
  if (!needsLockAfterSwitch(session, live.state)) return;
  const state = await updateFormerRecords(session, live.state);
  try {
    await performOwed(session, isDeploy ? oweClosingSteps(session.target, state, input) : state, input);
  } catch (thrown) {
    const error = thrown instanceof ReceiverDown ? ((await judgeWithoutScripts(session)) ?? thrown) : thrown;
    if (!(error instanceof Unhealthy)) throw error;
    throw new EnmusterError('script', error.message, { hint: await takeBack(session, live, error.state) });
  }
}

/** What shuts out the receiver has most likely taken the site down too, so the health check must still have its say. */
async function judgeWithoutScripts(session: Locked): Promise<Unhealthy | undefined> {
  const state = await finishWithoutScripts(session);
  const { healthCheck } = session.target.steps;
  if (!healthCheck || state.manualMaintenance) return undefined;
  const { findHealthProblem } = await import('../steps/health.ts');
  const problem = await findHealthProblem(session, healthCheck);
  return problem === undefined ? undefined : new Unhealthy(problem, state);
}

/** Returns where that leaves the site. */
async function takeBack(session: Locked, live: LivePush, state: SiteState): Promise<string> {
  const hasUpgraded = upgradesOwed(live.state).length > upgradesOwed(state).length;
  if (hasUpgraded || live.changes.length === 0) {
    const why = hasUpgraded ? 'upgrade scripts have run' : 'this push changed no file';
    return `The site was not rolled back, as ${why}. Mend it and push, or run \`git enmuster rollback\`.`;
  }
  const id = previousId(state.history) ?? '';
  if (id === BEGINNING && state.releases?.every(({ foreign }) => !foreign)) {
    const served = livePath(session.target, session.target.webRoot ?? '');
    return `The release stays, as there is no earlier one. See that the web server serves ${served}, and push again.`;
  }
  try {
    const back = await goBack(session, withOwed(state, CLOSING_STEPS, []), id, new Answers({ yes: true }));
    return `The site was rolled back${back.state.commit ? ` to ${back.state.commit.slice(0, 7)}` : ''}.`;
  } catch (error) {
    if (!(error instanceof EnmusterError)) throw error;
    return `The site could not be rolled back: ${error.message}`;
  }
}
