import { asEnmusterError, EnmusterError } from '../base/errors.ts';
import type { Job, PushOptions } from './options.ts';
import { push } from './push.ts';
import type { DeployResult } from './results.ts';

/** Pushes to all at once. None switches until all have staged, and none at all if one can't. */
export async function pushGroup(
  jobs: readonly Job[],
  options: PushOptions = {},
): Promise<(DeployResult | EnmusterError)[]> {
  const staging = new Set(jobs);
  let decide = (_obstacle?: EnmusterError): void => {};
  const decision = new Promise<EnmusterError | undefined>((resolve) => {
    decide = resolve;
  });
  return Promise.all(
    jobs.map(async (job) => {
      const beforeSwitch = async (): Promise<void> => {
        staging.delete(job);
        if (staging.size === 0) decide();
        const obstacle = await decision;
        if (obstacle) throw obstacle;
      };
      try {
        return await push(job, { ...options, beforeSwitch });
      } catch (thrown) {
        const error = asEnmusterError(thrown);
        const message = `Not switched, because ${job.target.name}, in the same group, could not be staged.`;
        decide(
          error.kind === 'interrupted'
            ? error.with({ target: undefined })
            : new EnmusterError(error.kind, message, { hint: 'The next push uses what was staged here.' }),
        );
        return error;
      }
    }),
  );
}
