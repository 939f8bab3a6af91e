import { runProgram } from '../../base/programs.ts';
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
    let output = '';
    const command = [
      'git',
      'rev-parse',
      '--verify',
      '--quiet',
      '--end-of-options',
      `${rev ?? source.branch ?? 'HEAD'}^{commit}`,
    ];
    const onOutput = (text: string): void => {
      output += text;
    };
    const status = await runProgram(command, {
      cwd: baseFolder,
      env: job.context.env,
      stdin: Buffer.alloc(0),
      onOutput,
    });
    await runLocal(job, 'before', { action: 'push', commit: status === 0 ? output.trim() : undefined });
  } catch (error) {
    release();
    throw error;
  }
  return release;
}
