/** Why a host or a login is refused, in the same words for both clients. */
import { EnmusterError } from '../../base/errors.ts';
import { shellQuote } from '../../base/shell-quote.ts';
import { knownHostsName } from './known-hosts.ts';
import type { HostConfig } from './ssh-config/host-config.ts';

export interface ShownKey {
  readonly fingerprint: string;
  readonly type: string;
}

const OTHER_PROTOCOLS = [
  [/^220[ -]/, 'FTP', 'ftp://'],
  [/^HTTP\/\d/, 'HTTP', 'http:// or dav://'],
] as const;

export const describeKey = ({ fingerprint, type }: ShownKey) => `${fingerprint} (${type})`;

/** The name that the host's key is filed under. */
export function trustedName(config: HostConfig): string {
  return config.hostKeyAlias?.toLowerCase() ?? knownHostsName(config.host, config.port);
}

export const remarks = {
  unchecked: (name: string) =>
    `"insecure" is set: the key of ${name} is not checked, so another machine could pose as it.`,
  accepted: (name: string, key: ShownKey) =>
    `Trusting the new key of ${name}, as StrictHostKeyChecking allows: ${describeKey(key)}.`,
  question: (name: string, key: ShownKey) => `${name} is not a known host. Its key is ${describeKey(key)}. Trust it?`,
};

export function untrusted(message: string, hint: string): EnmusterError {
  return new EnmusterError('connect', message, { reason: 'identity', hint });
}

export function unknownHost(name: string, key: ShownKey, pinnable: boolean): EnmusterError {
  const value = key.fingerprint;
  const cure = pinnable ? `set "hostKey": "${value}"` : 'add its key to known_hosts or to "knownHosts"';
  return untrusted(
    `${name} is not a known host. Its key is ${describeKey(key)}.`,
    `Check the fingerprint with the host's provider. Then ${cure}, or connect once on a terminal.`,
  ).with(pinnable ? { pin: { setting: 'hostKey', value } } : {});
}

export function changedKey(name: string, key: ShownKey, origin: string, former?: ShownKey): EnmusterError {
  return untrusted(
    `The key of ${name} has changed: it is now ${describeKey(key)}, but ${origin} has ${former ? describeKey(former) : 'another'}.`,
    'Another machine may be posing as the host. If its provider confirms the new key, remove the old one ' +
      `(ssh-keygen -R ${shellQuote(name)}) and connect again.`,
  );
}

export function revokedKey(name: string, key: ShownKey, origin: string): EnmusterError {
  const hint = `It is marked as revoked in ${origin}. Ask the host's provider to replace it.`;
  return untrusted(`The key of ${name} is revoked: ${describeKey(key)}.`, hint);
}

export function otherProtocol(peer: string, greeting: string): EnmusterError | undefined {
  const [, protocol, scheme] = OTHER_PROTOCOLS.find(([pattern]) => pattern.test(greeting)) ?? [];
  if (!protocol) return undefined;
  return new EnmusterError('connect', `${peer} speaks ${protocol}, not SSH.`, {
    reason: 'unreachable',
    reply: greeting.split(/\r?\n/)[0],
    hint: `Check the port (SSH's is 22), or use ${scheme}.`,
  });
}

export function noAlgorithm(peer: string, reply: string): EnmusterError {
  return new EnmusterError('connect', `${peer} offers no algorithm that we accept.`, {
    reply,
    hint: "Allow one of its algorithms for this host in ~/.ssh/config, or ask the host's provider to update its SSH server.",
  });
}

export function passphraseNeeded(label: string): EnmusterError {
  return new EnmusterError('config', `A passphrase is needed for ${label}.`, {
    hint: 'Set "passphrase", or add the key to your agent with ssh-add.',
  });
}

export function wrongPassphrase(label: string): EnmusterError {
  return new EnmusterError('config', `The passphrase for ${label} is wrong.`, {
    hint: "Give the key's own passphrase, which is not the account's password.",
  });
}

/** A question of keyboard-interactive that the password must not answer. */
export const ASKS_FOR_CODE = /code|token|otp|one.time|verif|new password/i;
export const TOO_MANY_TRIES = /too many|maximum.*attempts/i;

export interface FailedLogin {
  readonly peer: string;
  readonly user: string;
  readonly config: HostConfig;
  readonly tried: Iterable<string>;
  /** The methods that the host last said it would take. */
  readonly allowed?: readonly string[];
  /** The host took one method, and wants another. */
  readonly partial: boolean;
  readonly sentPassword: boolean;
  /** Why keys were passed over. */
  readonly notes: Iterable<string>;
}

export function refusedLogin(login: FailedLogin, reply: string, why?: string): EnmusterError {
  const tried = [...login.tried];
  const account = why ?? (tried.length > 0 ? `Tried ${tried.join(', ')}.` : 'There was no key or password to try.');
  return new EnmusterError('connect', `${login.peer} refused the login of ${login.user}. ${account}`, {
    reason: 'login',
    reply,
    hint: [...login.notes, cureFor(login)].join(' '),
  });
}

function cureFor({ allowed, config, partial, sentPassword }: FailedLogin): string {
  const off = allowed?.filter((method) => config.methodsOff.includes(method)) ?? [];
  if (off.length > 0 && !sentPassword) {
    return `The host takes ${off.join(' and ')}, which your SSH config turns off for it: see PubkeyAuthentication, PasswordAuthentication, KbdInteractiveAuthentication and PreferredAuthentications.`;
  }
  if (allowed?.some((name) => /password|keyboard/.test(name)) === false) {
    return `This host ${partial ? 'wants a key as well' : 'takes no passwords'}: set "key" to a key that is in its authorized_keys.`;
  }
  if (sentPassword) return 'Check "user" and "password".';
  if (allowed?.includes('publickey') !== false) return 'Check "user", and set "key" or "password".';
  return `This host wants a password${partial ? ' as well' : ''}: set "password".`;
}

const worthAnotherClient = new WeakSet<object>();

/** Marks a failure as this client's own: no secret was sent, and the other client may get in. */
export function ownLimit(error: EnmusterError): EnmusterError {
  worthAnotherClient.add(error);
  return error;
}

export function isOwnLimit(error: unknown): error is EnmusterError {
  return error instanceof EnmusterError && worthAnotherClient.has(error);
}
