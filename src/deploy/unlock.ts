import { EnmusterError } from '../base/errors.ts';
import { withSession } from './flow/open-session.ts';
import type { Job, WriteOptions } from './options.ts';
import type { UnlockResult } from './results.ts';
import { describeLock } from './transaction/locking.ts';

/** Frees the lock, whoever holds it. That is safe even if they are still running: they can change nothing more. */
export function unlock(job: Job, options: WriteOptions = {}): Promise<UnlockResult> {
  return withSession(job, options, async ({ site: { privateFolder }, context, dryRun }) => {
    const result = { target: job.target.name, dryRun };
    const owner = (await privateFolder.find()) ? privateFolder.rival : undefined;
    if (!owner) return result;
    const lock = describeLock(owner);
    if (dryRun) return { ...result, lock };
    const question = `${lock.who} (process ${lock.pid}) has held the lock since ${lock.since}. Stop that deploy?`;
    if (
      context.prompter &&
      !options.yes &&
      !privateFolder.rivalIsDead() &&
      !(await context.prompter.confirm(question))
    ) {
      throw new EnmusterError('confirmation', 'Declined. Nothing was changed.');
    }
    if (!(await privateFolder.take())) return result;
    await privateFolder.release();
    return { ...result, lock };
  });
}
