import { EnmusterError } from '../../base/errors.ts';
import type { SiteState } from '../../model/history.ts';
import { BEGINNING } from '../../model/history.ts';
import type { StepSettings } from '../../model/target.ts';
import { commitAt, currentId, deploysAfter } from '../../plan/history.ts';
import type { ChangeSummary } from '../../plan/summary.ts';
import { Answers, approve } from '../guards/approve.ts';
import { ON_WAY_BACK } from '../guards/index.ts';
import { layoutFor } from '../layouts/index.ts';
import { announce } from '../planning/delivery.ts';
import { ReceiverDown } from '../receiver/cut-off.ts';
import { startMaintenance } from '../steps/maintenance-mode.ts';
import type { Exceptions } from '../steps/owed.ts';
import { finishWithoutScripts, oweClosingSteps, performOwed, withBacklog } from '../steps/owed.ts';
import { activateAndRefresh } from '../steps/refresh.ts';
import type { Activated, Goal, WayBack } from '../switching/version.ts';
import { lock } from '../transaction/locking.ts';
import { updateFormerRecords } from '../transaction/record.ts';
import type { Locked, Session } from '../transaction/session.ts';

export interface Returned extends Activated {
  readonly changes: readonly ChangeSummary[];
}

/** Puts the site back as it was after deploy `id`, with the steps around that which this transport can run. */
export async function goBack(session: Session, state: SiteState, id: string, answers: Answers): Promise<Returned> {
  const goal = findGoal(state, id);
  const locked = session.dryRun ? undefined : await lock(session);
  const way = await layoutFor(session.target).planWayBack(session, state, goal);
  await approve(session, ON_WAY_BACK, way, answers);
  const { steps, exceptions } = runnableSteps(session, way);
  announce(session, way);
  const { summary: changes, manifest } = way;
  if (!locked) return { state: { ...state, commit: goal.fields.commit, manifest }, seconds: 0, changes };

  const staged = await way.stage(locked);
  const able = { ...locked, target: { ...locked.target, steps } };
  const start = { action: 'rollback', previousCommit: state.commit } as const;
  const input = withBacklog(locked.target, state, { ...start, changes });
  const closed = await startMaintenance(able, way.state, 'deploy', start, { changes });
  const live = await activateAndRefresh(locked, staged, oweClosingSteps(locked.target, closed, input), changes);
  const recorded = await updateFormerRecords(locked, live.state);
  const finished = await performOwed(able, recorded, { ...input, commit: recorded.commit }, exceptions).catch(
    async (error: unknown) => {
      if (!(error instanceof ReceiverDown)) throw error;
      session.context.warn(`Scripts are left for the next push. ${error.message}`);
      return finishWithoutScripts(locked);
    },
  );
  return { state: finished, seconds: live.seconds, changes };
}

/** Takes back only the last, interrupted switch, even where an earlier one was interrupted too. */
export async function undoLastSwitch(session: Locked, state: SiteState): Promise<SiteState> {
  const { history, commit } = state;
  const { id = BEGINNING, subject } = history.at(-2) ?? {};
  const fields = { kind: 'rollback', restored: currentId(history), commit, subject } as const;
  const way = await layoutFor(session.target).planWayBack(session, state, {
    id,
    undone: history.slice(-1),
    fields,
    isUndo: true,
  });
  await approve(session, ON_WAY_BACK, way, new Answers({ force: true, yes: true }));
  announce(session, way);
  return (await activateAndRefresh(session, await way.stage(session), state, way.summary)).state;
}

function findGoal({ history }: SiteState, id: string): Goal {
  const undone = deploysAfter(history, id);
  if (typeof undone === 'string') {
    throw new EnmusterError('usage', `Can't go back to that point: ${undone}.`, {
      hint: 'Run `git enmuster history` to see what can be restored, or push the old commit with --rev.',
    });
  }
  const record = history.find((each) => each.id === id);
  return { id, undone, fields: { kind: 'rollback', restored: id, commit: commitAt(record), subject: record?.subject } };
}

/** Going back is urgent, so a missing shell doesn't stop it. Upgrades are a push's to run. */
function runnableSteps(
  { target: { steps }, transport, context }: Session,
  way: WayBack,
): {
  steps: StepSettings;
  exceptions: Exceptions;
} {
  if (way.removesSite) {
    return {
      steps,
      exceptions: { upgrade: 'postpone', purge: 'waive', remoteAfter: 'waive', refresh: 'waive', healthCheck: 'waive' },
    };
  }
  if (transport.run || (!steps.maintenance && steps.remoteAfter.length === 0)) {
    return { steps, exceptions: { upgrade: 'postpone', healthCheck: 'waive' } };
  }
  context.warn('Scripts are skipped, as this connection has no way to run them.');
  return {
    steps: { ...steps, maintenance: undefined },
    exceptions: { upgrade: 'postpone', remoteAfter: 'postpone', healthCheck: 'postpone' },
  };
}
