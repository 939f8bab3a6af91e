import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { connect, type PeerCertificate, TLSSocket } from 'node:tls';
import type { Context } from '../base/context.ts';
import { codeOf, EnmusterError, messageOf } from '../base/errors.ts';
import type { TlsSettings } from '../model/target.ts';
import { handshake } from './handshake.ts';
import { liftLimit, limitWrites } from './rate.ts';
import { NIST_GROUPS, secureContextOf, type TlsRole, type TlsVersion } from './tls-context.ts';

export interface TlsOptions {
  /** The name that the certificate must bear. */
  readonly host: string;
  /** Pass the same object each time: what is parsed from it is kept with it. */
  readonly settings: TlsSettings;
  readonly context: Context;
  readonly timeoutMs: number;
  /** From a socket that `startTls` returned for the same host. To resume it is proof enough of identity. */
  readonly session?: Buffer;
  readonly maxVersion?: TlsVersion | '1.2' | '1.3';
  readonly role?: TlsRole;
  readonly signal?: AbortSignal;
}

const TICKET_WAIT_MS = 500;

const sessions = new WeakMap<TLSSocket, Buffer>();
/** The group that each host has asked for. */
const groups = new WeakMap<TlsSettings, Map<string, string>>();
const refusals = new WeakSet<Error>();
const warned = new WeakSet<TlsSettings>();

/** Resolves once the peer is verified, so nothing can be sent to a stranger. On failure the socket is destroyed. */
export async function startTls(socket: Socket, options: TlsOptions): Promise<TLSSocket> {
  const { host, settings, context, timeoutMs, session, signal, role = 'host' } = options;
  const maxVersion = options.maxVersion?.replace(/^1/, 'TLSv1') as TlsVersion | undefined;
  let secure: TLSSocket | undefined;
  try {
    socket.on('error', () => {});
    const firstGroup = groups.get(settings)?.get(`${role} ${host}`);
    const secureContext = await secureContextOf(settings, { role, maxVersion, firstGroup }, context);
    if (socket.destroyed) throw socket.errored ?? new Error('The connection is closed.');
    const limiter = liftLimit(socket);
    const servername = isIP(host) ? undefined : host;
    // Node would refuse before we could see the certificate, to compare it with the pin or to show it.
    const started = connect({ socket, host, servername, secureContext, session, rejectUnauthorized: false });
    secure = started.on('session', (ticket) => sessions.set(started, ticket));
    await handshake(secure, { timeoutMs, signal, peer: `${host}, asked for TLS,` }, once(secure, 'secureConnect'));
    if (!(session && secure.isSessionReused())) {
      verify(secure, options);
      noteGroup(secure, options);
      context.trace?.(`${secure.getProtocol()} with ${host}, ${secure.getCipher().name}`);
    }
    markRefusal(secure);
    return limitWrites(secure, limiter);
  } catch (error) {
    secure?.destroy();
    socket.destroy();
    throw tlsFailure(error, host);
  }
}

function noteGroup(socket: TLSSocket, { settings, role = 'host', host }: TlsOptions): void {
  const { name = '' } = (socket.getEphemeralKeyInfo() ?? {}) as { name?: string };
  if (socket.getProtocol() !== 'TLSv1.3' || !NIST_GROUPS.includes(name)) return;
  groups.set(settings, (groups.get(settings) ?? new Map<string, string>()).set(`${role} ${host}`, name));
}

/** The newest session that the server offered on a socket. Under TLS 1.3 it comes after the handshake. */
export function latestSession(socket: TLSSocket): Buffer | undefined {
  return sessions.get(socket);
}

/**
 * Waits briefly for the tickets that follow a resumed TLS 1.3 handshake. A proxy such as microsocks that has not read
 * them yet when we close resets the server's side, which loses the end of what we sent.
 */
export async function ticketsArrived(socket: Socket): Promise<void> {
  if (!(socket instanceof TLSSocket) || sessions.has(socket)) return;
  if (socket.getProtocol() !== 'TLSv1.3' || !socket.isSessionReused()) return;
  await once(socket, 'session', { signal: AbortSignal.timeout(TICKET_WAIT_MS) }).catch(() => {});
  // The event comes from inside OpenSSL, which can't send its goodbye until it has returned.
  await new Promise((resolve) => setImmediate(resolve));
}

/**
 * Under TLS 1.3 a server turns a client certificate down after the handshake, and its reset can overtake the alert that
 * says so. A server lists its signature algorithms only when it asks for a certificate.
 */
function markRefusal(socket: TLSSocket): void {
  if (socket.getProtocol() !== 'TLSv1.3' || socket.getSharedSigalgs().length === 0) return;
  socket.once('error', (error) => {
    const accepted = socket.bytesRead > 0 || sessions.has(socket);
    if (!accepted && ['ECONNRESET', 'EPIPE', 'UND_ERR_SOCKET'].includes(codeOf(error) ?? '')) refusals.add(error);
  });
}

/** Whether TLS itself is what an error of a socket is about. */
export function isTlsError(error: unknown): boolean {
  return error instanceof Error && (refusals.has(error) || (codeOf(error) ?? '').startsWith('ERR_SSL_'));
}

function verify(socket: TLSSocket, { host, settings, context, role = 'host' }: TlsOptions): void {
  const pin = role === 'proxy' ? undefined : settings.certificate;
  if (settings.insecure && !pin && role !== 'proxy') {
    if (!warned.has(settings)) {
      context.warn(
        `"insecure" is set: the certificate of ${host} is not checked, so anyone on the way can pose as it.`,
      );
    }
    warned.add(settings);
    return;
  }
  const mustMatch = pin !== undefined && role === 'host';
  if (socket.authorized && !mustMatch) return;
  const certificate: Partial<PeerCertificate> = socket.getPeerCertificate();
  const fingerprint = certificate.fingerprint256?.replaceAll(':', '').toLowerCase();
  if (pin && fingerprint === pin) return;

  const problem = mustMatch ? 'is not the pinned one' : problemOf(String(socket.authorizationError));
  const message = [
    `The certificate of ${host} ${problem}.`,
    `Names: ${namesOf(certificate).join(', ') || 'none'}`,
    `Issuer: ${certificate.issuer?.O ?? certificate.issuer?.CN ?? 'unknown'}; valid until ${certificate.valid_to}`,
    `SHA-256 fingerprint: ${fingerprint}`,
  ].join('\n');
  const setting = `"certificate": "${fingerprint}"`;
  if (role === 'proxy' || (pin && !mustMatch)) {
    const hint = 'If it comes from an authority of your own, name that in "ca".';
    throw new EnmusterError('connect', message, { reason: 'identity', hint });
  }
  if (mustMatch) {
    const hint = `It was renewed, or someone is posing as the host. If your provider confirms it, set ${setting}.`;
    throw new EnmusterError('connect', message, { reason: 'identity', hint });
  }
  const isMisnamed = String(socket.authorizationError).includes('ALTNAME');
  const otherwise = isMisnamed ? 'connect by one of its names' : 'name its authority in "ca"';
  throw new EnmusterError('connect', message, {
    reason: 'identity',
    hint: `If this is your host's certificate, pin it with ${setting}. Or ${otherwise}.`,
    pin: fingerprint ? { setting: 'certificate', value: fingerprint } : undefined,
  });
}

function problemOf(code: string): string {
  if (code.includes('ALTNAME')) return 'is for another name';
  if (code === 'CERT_HAS_EXPIRED') return 'has expired';
  if (code === 'CERT_NOT_YET_VALID') return 'is not valid yet';
  if (code === 'DEPTH_ZERO_SELF_SIGNED_CERT') return 'is self-signed';
  return `is not from a trusted authority (${code})`;
}

function namesOf({ subject, subjectaltname }: Partial<PeerCertificate>): string[] {
  const alternatives = subjectaltname?.split(', ').map((name) => name.replace(/^(DNS|IP Address):/, '')) ?? [];
  return [...new Set([subject?.CN ?? [], alternatives].flat())];
}

/** Explains an error of a TLS socket. */
export function tlsFailure(cause: unknown, host: string): EnmusterError {
  if (cause instanceof EnmusterError) return cause;
  const code = codeOf(cause) ?? '';
  const reply = (cause as { reason?: string }).reason ?? messageOf(cause);
  const words = `${code} ${reply}`.replaceAll('_', ' ');
  const failure = (message: string, details: EnmusterError['details']) =>
    new EnmusterError('connect', message, { reply, cause, ...details });
  if (
    refusals.has(cause as Error) ||
    /alert (certificate|bad certificate|unknown ca|unsupported certificate|access denied)/i.test(words)
  ) {
    const hint = 'Set "clientCertificate" to one that the host accepts.';
    return failure(`${host} wants a client certificate that it trusts.`, { reason: 'login', hint });
  }
  if (/wrong version number|packet length too long/i.test(words)) {
    const hint = 'Check the scheme and the port of the URL.';
    return failure(`${host} does not speak TLS on this port.`, { reason: 'unreachable', hint });
  }
  if (/handshake failure|protocol version|unsupported protocol|key too small|legacy/i.test(words)) {
    const hint = 'The host may want a "clientCertificate", or offer nothing as new as TLS 1.2.';
    return failure(`Could not agree on TLS with ${host}.`, { hint });
  }
  return failure(`The TLS connection to ${host} broke.`, { reason: 'transient' });
}
