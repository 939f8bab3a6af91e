import { EnmusterError } from '../base/errors.ts';
import { currentId, previousId, wasInterrupted } from '../plan/history.ts';
import { withLostBackups } from './flow/backups.ts';
import { goBack } from './flow/go-back.ts';
import { withSession } from './flow/open-session.ts';
import { transact } from './flow/transact.ts';
import { Answers } from './guards/approve.ts';
import { confirmLive } from './guards/confirm.ts';
import type { Job, RollbackOptions } from './options.ts';
import { withBaseline } from './planning/plan-push.ts';
import type { DeployResult } from './results.ts';
import { purgedBy, resultOf } from './transaction/record.ts';
import { nothingDeployed } from './transaction/session.ts';

/** Goes back to an earlier deploy by renames on the host. Needs neither the source nor Git. */
export async function rollback(job: Job, options: RollbackOptions = {}): Promise<DeployResult> {
  await confirmLive(job, options);
  const started = performance.now();
  return withSession(job, options, (session) => {
    const answers = new Answers(options);
    let goal = options.to;
    return transact(session, options, async (stored) => {
      if (!stored?.history.length) throw nothingDeployed('nothing to roll back');
      const current = await withBaseline(session, await withLostBackups(session, stored));
      const id = goal ?? previousId(current.history);
      if (id === undefined) {
        throw new EnmusterError('usage', 'There is no earlier deploy to go back to.', {
          hint: 'See `git enmuster history`.',
        });
      }
      const common = { previousCommit: current.commit, commit: current.commit, files: current.manifest.size };
      if (id === currentId(current.history) && !wasInterrupted(current)) {
        return resultOf(session, started, { ...common, outcome: 'unchanged', changes: [] });
      }
      const { state, changes, seconds } = await goBack(session, current, id, answers).finally(() => {
        // A further attempt under the same lock must not go one deploy further.
        if (session.site.privateFolder.held) goal = id;
      });
      return resultOf(session, started, {
        ...common,
        outcome: 'rolled-back',
        id: session.dryRun ? undefined : state.history.at(-1)?.id,
        commit: state.commit,
        changes,
        files: state.manifest.size,
        purged: purgedBy(session.target),
        switchSeconds: seconds,
      });
    });
  });
}
