import type { Socket } from 'node:net';
import { EnmusterError, interrupted } from '../base/errors.ts';

export function addressOf(host: string, port: number): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** A URL's host name as sockets want it: an IPv6 address loses its brackets. */
export function bareHost(hostname: string): string {
  return hostname.replace(/^\[(.*)\]$/, '$1');
}

/** Never throws: a lone `%` stays, and bytes that are not UTF-8 are replaced. */
export function percentDecode(text: string): string {
  return text.replace(/(%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}

export interface HandshakeLimits {
  readonly timeoutMs: number;
  readonly signal?: AbortSignal;
  /** Who is being waited for, as the start of a sentence. */
  readonly peer: string;
}

/** Waits for `work` on a socket. An error, a close, the time-out or an abort rejects, and destroys the socket. */
export async function handshake<T>(socket: Socket, limits: HandshakeLimits, work: Promise<T>): Promise<T> {
  const { timeoutMs, signal, peer } = limits;
  let fail: (error: unknown) => void = () => {};
  const failed = new Promise<never>((_, reject) => {
    fail = reject;
  });
  const failWith = (problem: string, hint?: string) => () =>
    fail(new EnmusterError('connect', `${peer} ${problem}.`, { reason: 'unreachable', hint }));
  const onClose = failWith('closed the connection');
  const onAbort = () => fail(interrupted());
  const hint = 'Check the host, the port and any firewall. For a slow host, raise "timeout".';
  const timer = setTimeout(failWith(`did not answer within ${timeoutMs / 1000} s`, hint), timeoutMs);
  // The error listener stays, so that a reset can't crash the process before the caller adds its own.
  socket.on('error', fail).once('close', onClose).once('end', onClose);
  signal?.addEventListener('abort', onAbort);
  if (signal?.aborted) onAbort();
  if (socket.destroyed) onClose();
  try {
    return await Promise.race([work, failed]);
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    clearTimeout(timer);
    socket.off('close', onClose).off('end', onClose);
    signal?.removeEventListener('abort', onAbort);
  }
}
