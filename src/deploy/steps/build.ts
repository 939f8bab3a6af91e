import { Git } from '../../base/git.ts';
import type { Job, PushOptions } from '../options.ts';
import { runLocal } from './scripts.ts';

/** For each folder, the end of the last turn that was asked for. */
const turns = new Map<string, Promise<void>>();

/**
 * Runs `before`, and returns the function to call once its output has been read. Targets that deploy at once take
 * turns, since each may build something different into the same folder.
 */
export async function build(job: Job, { rev, noVerify, dryRun }: PushOptions): Promise<() => void> {
  const { baseFolder, steps, source } = job.target;
  if (steps.before.length === 0 || noVerify || dryRun) return () => {};
  let release = (): void => {};
  const previous = turns.get(baseFolder);
  turns.set(
    baseFolder,
    new Promise((resolve) => {
      release = resolve;
    }),
  );
  await previous;
  try {
    const name = `${rev ?? source.branch ?? 'HEAD'}^{commit}`;
    const commit = await new Git(baseFolder, job.context.env).ask(['rev-parse', '--verify', '--end-of-options', name]);
    await runLocal(job, 'before', { action: 'push', commit });
  } catch (error) {
    release();
    throw error;
  }
  return release;
}
