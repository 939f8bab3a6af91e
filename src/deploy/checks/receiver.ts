/** `doctor`'s look at a target's two routes, each on its own. */
import { asEnmusterError } from '../../base/errors.ts';
import { connect } from '../../transport/connect.ts';
import { Endpoint, isReceiverUrl } from '../../transport/receiver/endpoint.ts';
import { ReceiverSession } from '../../transport/receiver/session.ts';
import { findHostLimits } from '../receiver/host-limits.ts';
import type { Session } from '../transaction/session.ts';
import { type Finding, failed, ok, warning } from './finding.ts';

/** A push through the receiver never tries the login, which a rescue then depends on. */
export async function loginBesideReceiver({ target, context }: Session): Promise<Finding | undefined> {
  if (isReceiverUrl(target.connection)) return undefined;
  try {
    await (await connect(target, context)).close();
    return undefined;
  } catch (error) {
    const finding = failed(error);
    const message = `The receiver answers, but ${target.connection.display} can't stand in for it. ${finding.message}`;
    // A colleague may have a key and no login.
    const { kind, details } = asEnmusterError(error);
    return { ...finding, message, status: kind === 'config' || details.reason === 'login' ? 'warning' : 'failed' };
  }
}

export async function receiverLimits({ target, context }: Session): Promise<Finding> {
  const connection = isReceiverUrl(target.connection) ? target.connection : target.receiver.connection;
  if (!connection) throw new Error('The target has no receiver.');
  const quiet = { ...context, warn: context.detail };
  let session: ReceiverSession;
  try {
    session = await ReceiverSession.open(new Endpoint(connection, target, quiet), target, quiet);
  } catch (error) {
    return { ...failed(error), status: 'warning' };
  }
  try {
    const limits = await findHostLimits(session, target);
    if (limits.length === 0) return ok(`It answers, on PHP ${session.facts.php}.`);
    const finding = warning(limits.map(({ message }) => message).join(' '), limits.map(({ cure }) => cure).join(' '));
    return limits.some(({ isFatal }) => isFatal) ? { ...finding, status: 'failed' } : finding;
  } finally {
    await session.close();
  }
}
