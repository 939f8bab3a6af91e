import { createHash, randomBytes } from 'node:crypto';

export interface Challenge {
  /** Lower case, as are the names of the parameters. */
  readonly scheme: string;
  readonly parameters: ReadonlyMap<string, string>;
}

export interface Login {
  readonly user: string;
  readonly password: string;
}

/** Gives the Authorization header of a request. */
export type Signer = (method: string, target: string) => string;

const ITEM = /([^\s,="]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g;

/** Reads WWW-Authenticate, where commas part both the challenges and their parameters. */
export function parseChallenges(header: string | readonly string[] = []): Challenge[] {
  const challenges: { scheme: string; parameters: Map<string, string> }[] = [];
  for (const [, name = '', quoted, bare] of [header].flat().join(', ').matchAll(ITEM)) {
    const value = quoted?.replace(/\\(.)/g, '$1') ?? bare;
    if (value === undefined) challenges.push({ scheme: name.toLowerCase(), parameters: new Map() });
    else challenges.at(-1)?.parameters.set(name.toLowerCase(), value);
  }
  return challenges;
}

/** Strongest first. */
const HASHES = new Map([
  ['sha-512-256', 'sha512-256'],
  ['sha-256', 'sha256'],
  ['md5', 'md5'],
]);

function hashOf({ parameters }: Challenge): string | undefined {
  return HASHES.get((parameters.get('algorithm') ?? 'md5').toLowerCase().replace(/-sess$/, ''));
}

/** Digest keeps the password off a plain connection. Under TLS, Basic is as safe and has no nonce to go stale. */
export function chooseChallenge(challenges: readonly Challenge[], secure: boolean): Challenge | undefined {
  const basic = challenges.find(({ scheme }) => scheme === 'basic');
  const usable = challenges.filter(
    ({ scheme, parameters }) =>
      scheme === 'digest' && parameters.has('nonce') && /(^|,)\s*auth\s*(,|$)/i.test(parameters.get('qop') ?? 'auth'),
  );
  const [digest] = [...HASHES.values()].flatMap((hash) => usable.filter((challenge) => hashOf(challenge) === hash));
  return secure ? (basic ?? digest) : (digest ?? basic);
}

export function basicToken({ user, password }: Login): string {
  return Buffer.from(`${user}:${password}`).toString('base64');
}

export function signerFor(challenge: Challenge, login: Login, cnonce = randomBytes(16).toString('hex')): Signer {
  if (challenge.scheme === 'digest') return digestSigner(challenge, login, cnonce);
  const header = `Basic ${basicToken(login)}`;
  return () => header;
}

/** RFC 7616, and RFC 2069 where there is no `qop`. Header text is Latin-1, one character a byte. */
function digestSigner(challenge: Challenge, login: Login, cnonce: string): Signer {
  const { realm = '', nonce = '', opaque, algorithm, qop } = Object.fromEntries(challenge.parameters);
  const hash = (...parts: string[]) =>
    createHash(hashOf(challenge) ?? 'md5')
      .update(parts.join(':'), 'latin1')
      .digest('hex');
  const bytesOf = (text: string) => Buffer.from(text).toString('latin1');
  const quote = (text: string) => `"${text.replace(/["\\]/g, '\\$&')}"`;
  const username = bytesOf(login.user);
  const secret = hash(username, realm, bytesOf(login.password));
  const key = /-sess$/i.test(algorithm ?? '') ? hash(secret, nonce, cnonce) : secret;
  let count = 0;
  return (method, uri) => {
    const nc = (++count).toString(16).padStart(8, '0');
    const response = hash(key, nonce, ...(qop ? [nc, cnonce, 'auth'] : []), hash(method, uri));
    const fields = Object.entries({ username, realm, nonce, uri, response }).map(([k, v]) => `${k}=${quote(v)}`);
    if (algorithm) fields.push(`algorithm=${algorithm}`);
    if (opaque !== undefined) fields.push(`opaque=${quote(opaque)}`);
    if (qop) fields.push('qop=auth', `nc=${nc}`, `cnonce=${quote(cnonce)}`);
    return `Digest ${fields.join(', ')}`;
  };
}
