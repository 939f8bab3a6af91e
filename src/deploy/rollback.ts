import { EnmusterError } from '../base/errors.ts';
import { currentId, previousId, wasInterrupted } from '../plan/history.ts';
import type { Job, RollbackOptions } from './options.ts';
import type { DeployResult } from './results.ts';
import { goBack } from './steps/after-switch.ts';
import { confirmLive } from './transaction/confirm.ts';
import { withBaseline } from './transaction/plan-push.ts';
import { resultOf } from './transaction/record.ts';
import { nothingDeployed, withSession } from './transaction/session.ts';
import { transact } from './transaction/transact.ts';

/** Goes back to an earlier deploy by renames on the host. Needs neither the source nor Git. */
export async function rollback(job: Job, options: RollbackOptions = {}): Promise<DeployResult> {
  await confirmLive(job, options);
  const started = performance.now();
  return withSession(job, options, (session) => {
    let goal = options.to;
    return transact(session, options, async (stored) => {
      if (!stored?.history.length) throw nothingDeployed('nothing to roll back');
      const current = await withBaseline(session, stored);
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
      const { state, changes, seconds } = await goBack(session, current, id, options).finally(() => {
        // A further attempt under the same lock must not go one deploy further.
        if (session.site.vault.held) goal = id;
      });
      return resultOf(session, started, {
        ...common,
        outcome: 'rolled-back',
        id: session.dryRun ? undefined : state.history.at(-1)?.id,
        commit: state.commit,
        changes,
        files: state.manifest.size,
        switchSeconds: seconds,
      });
    });
  });
}
