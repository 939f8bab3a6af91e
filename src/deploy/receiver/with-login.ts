import { EnmusterError } from '../../base/errors.ts';
import { isReceiverUrl } from '../../transport/receiver/endpoint.ts';
import type { Transport } from '../../transport/transport.ts';
import { withSession } from '../flow/open-session.ts';
import type { Job } from '../options.ts';

/** Works through `connection`, never through the receiver. */
export function withLogin<T>(job: Job, dryRun: boolean, work: (login: Transport) => Promise<T>): Promise<T> {
  const { target } = job;
  if (isReceiverUrl(target.connection)) {
    throw new EnmusterError('config', `${target.name} has no FTP or SFTP login: its connection is a receiver.`, {
      hint: 'Use a target with such a login, or manage the receiver by hand: see `git enmuster server print -h`.',
    });
  }
  const direct = { ...job, target: { ...target, receiver: {} } };
  return withSession(direct, { dryRun }, (session) => work(session.root));
}
