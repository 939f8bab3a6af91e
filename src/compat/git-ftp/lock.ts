import { hostname } from 'node:os';
import { sleep } from '../../base/concurrency.ts';
import type { Context } from '../../base/context.ts';
import { EnmusterError } from '../../base/errors.ts';
import type { Job } from '../../deploy/options.ts';
import type { Transport } from '../../transport/transport.ts';
import type { RunOptions } from '../flags.ts';
import { readRecords, writeRecord } from '../records.ts';

export const LOCK_FILE = 'git-ftp.lck';
/** Marks a lock file of ours. Our own lock says whether that deploy is still running. */
const OURS = ' with Enmuster';
const POLL_MS = 1000;

/** Waits or throws while git-ftp holds its lock. Resolves to whether a lock file is left that we should remove. */
export async function respectLock(
  transport: Transport,
  seen: string | undefined,
  options: RunOptions,
  { context, emit }: Job,
): Promise<boolean> {
  let hasWaited = false;
  const deadline = Date.now() + (options.wait ?? 0) * 1000;
  for (let text = seen?.trim(); text; text = (await readRecords(transport, [LOCK_FILE]))[0]?.trim()) {
    if (text.endsWith(OURS)) return true;
    // git-ftp 1.6 writes a backslash and an n between the commit and the owner.
    const owner = text.replace(/^[\da-f]*(\\n|\n)/, '').slice(0, 200);
    if (options.force) {
      context.warn(`Breaking the lock that git-ftp took for ${owner}.`);
      return true;
    }
    if (Date.now() >= deadline) {
      throw new EnmusterError('locked', `git-ftp has locked the site for ${owner}.`, {
        path: LOCK_FILE,
        hint: `Wait for that deploy (--wait SECONDS). If it is over, delete ${LOCK_FILE} on the host, or push with --force.`,
      });
    }
    if (!hasWaited) emit?.({ type: 'note', message: `Waiting for git-ftp, which has locked the site for ${owner}.` });
    hasWaited = true;
    await sleep(POLL_MS, context.signal);
  }
  return false;
}

export async function takeLock(transport: Transport, commit: string | undefined, env: Context['env']): Promise<void> {
  const owner = `${env.USER ?? env.USERNAME ?? ''}@${hostname()} on ${new Date().toUTCString()}`;
  // git-ftp passes a lock whose first line is the commit that it is about to deploy.
  await writeRecord(transport, LOCK_FILE, `${commit ?? ''} \n${owner}${OURS}\n`);
}
