import { randomBytes } from 'node:crypto';
import { childOf, parentOf } from '../base/paths.ts';
import { CROSS_DEVICE } from './refusals.ts';
import type { Step, StepFailure, Transport } from './transport.ts';
import { wrap } from './wrap.ts';

/** All that OpenSSH's SFTP and vsftpd say of any failed rename. */
const NO_CAUSE = /^failure$|^550 Rename failed\.$/i;

const HINT =
  'Its folder on the host is on another mount than the rest of the site, and files are switched by renames, which can\'t cross mounts. Add that folder to "exclude", and deploy it as a target of its own.';

/** Gives a rename that failed for crossing mounts a hint that says so, also where the host names no cause. */
export function explainingOtherMounts(inner: Transport): Transport {
  /** An empty folder can be made in both, and renamed within one, but not from there into the other. */
  async function areApart(here: string, there: string): Promise<boolean> {
    const name = `enmuster-scratch-${randomBytes(6).toString('hex')}`;
    const [made, renamed] = [childOf(here, `${name}-a`), childOf(here, `${name}-b`)];
    const [beside, crossed] = [childOf(there, `${name}-c`), childOf(there, `${name}-d`)];
    const crossing: Step = { op: 'rename', from: renamed, to: crossed };
    const [failure] = await inner.apply([
      [made, beside].map((path) => ({ op: 'mkdir', path })),
      [{ op: 'rename', from: made, to: renamed }],
      [crossing],
    ]);
    await inner.apply([[made, renamed, beside, crossed].map((path) => ({ op: 'rmdir', path, optional: true }))]);
    return failure?.step === crossing;
  }

  async function crossesMounts({ step, error }: StepFailure, mayAsk: boolean): Promise<boolean> {
    const { reply = '' } = error.details;
    if (!('from' in step) || step.optional) return false;
    if (CROSS_DEVICE.test(reply)) return true;
    const [here, there] = [parentOf(step.from), parentOf(step.to)];
    return mayAsk && NO_CAUSE.test(reply) && here !== there && areApart(here, there).catch(() => false);
  }

  return wrap(inner, {
    async apply(phases) {
      const failures = await inner.apply(phases);
      // The first is the one that people get to see.
      const first = failures.find(({ step }) => !step.optional);
      const explained: StepFailure[] = [];
      for (const failure of failures) {
        const crosses = await crossesMounts(failure, failure === first);
        explained.push(crosses ? { ...failure, error: failure.error.with({ hint: HINT }) } : failure);
      }
      return explained;
    },
  });
}
