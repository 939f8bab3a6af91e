import { asEnmusterError } from '../base/errors.ts';
import type { Job } from '../deploy/options.ts';
import type { Call } from './command.ts';
import { selectJobs } from './targets.ts';

/** Works on all the named targets at once. `work` reports its result; a failure of one does not stop the others. */
export async function forEachTarget(
  call: Call,
  work: (job: Job) => Promise<void>,
  names: readonly string[] = call.args,
): Promise<void> {
  const jobs = (await selectJobs(call, names)).flatMap((selection) => selection.jobs);
  await Promise.all(jobs.map((job) => work(job).catch((error) => failTarget(call, job, error))));
}

export function failTarget(call: Call, job: Job, error: unknown): void {
  call.fail(asEnmusterError(error).with({ target: job.target.name }));
}
