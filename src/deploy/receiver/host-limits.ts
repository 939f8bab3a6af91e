/** What a host's PHP keeps the receiver from doing, for `server install` and `doctor` to say. */
import { randomBytes } from 'node:crypto';
import { isTransient } from '../../base/errors.ts';
import type { Target } from '../../model/target.ts';
import type { ReceiverSession } from '../../transport/receiver/session.ts';

/** PHP keeps 16 KB of a request in memory, and the rest in a temporary file. */
const PROBE_BYTES = 24 * 1024;
const ESSENTIAL = ['rename', 'unlink', 'mkdir', 'rmdir'];

export interface HostLimit {
  readonly message: string;
  readonly cure: string;
  /** No push can work. */
  readonly isFatal?: boolean;
}

export async function findHostLimits(session: ReceiverSession, target: Target): Promise<HostLimit[]> {
  const { disabled = [], run, opcache } = session.facts;
  const limits: HostLimit[] = [];
  const lacking = (names: string[], effect: string, isFatal?: boolean): void => {
    const missing = names.filter((name) => disabled.includes(name)).join(', ');
    const cure = `Ask the host to take ${missing} out of disable_functions, or deploy without the receiver.`;
    if (missing) limits.push({ message: `The host has disabled PHP's ${missing}, so ${effect}.`, cure, isFatal });
  };
  lacking(ESSENTIAL, 'the receiver cannot deploy', true);
  lacking(['chmod'], "the receiver can't make a file executable, or change the mode of one that exists");
  lacking(['touch'], "the receiver can't set a file's time");
  const { remoteAfter, maintenance, upgrade } = target.steps;
  if (!run && target.connection.scheme !== 'ssh' && (remoteAfter.length > 0 || maintenance || upgrade)) {
    limits.push({
      message: "The host has disabled PHP's proc_open, so the receiver can't run this target's scripts.",
      cure: 'Ask the host to take proc_open and proc_close out of disable_functions, or use ssh:// with a shell.',
    });
  }
  if (!(await takesLargeRequests(session))) {
    limits.push({
      message: 'The host drops requests of more than 16 KB, as PHP does with no temporary folder, so pushes are slow.',
      cure: 'Have upload_tmp_dir set to a folder that PHP can write.',
    });
  }
  if (!opcache) {
    limits.push({
      message: 'The receiver is from an earlier Enmuster, and lets pages mix old and new code during a deploy.',
      cure: `Upgrade it with \`git enmuster server install ${target.name}\`, or by hand with \`server print\`.`,
    });
  }
  return limits;
}

async function takesLargeRequests(session: ReceiverSession): Promise<boolean> {
  try {
    return (await session.call('stat', [{ path: '' }], { stored: [randomBytes(PROBE_BYTES)] })).results.length > 0;
  } catch (error) {
    if (isTransient(error)) return false;
    throw error;
  }
}
