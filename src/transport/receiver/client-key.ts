import { createPrivateKey, createPublicKey, type KeyObject, randomBytes } from 'node:crypto';
import { chmod, link, mkdir, rm, stat } from 'node:fs/promises';
import { hostname } from 'node:os';
import { dirname, join } from 'node:path';
import type { Context } from '../../base/context.ts';
import { codeOf, EnmusterError, messageOf } from '../../base/errors.ts';
import { readIfPresent, writeAtomically } from '../../base/files.ts';
import { userConfigFolder } from '../../base/folders.ts';
import { fingerprintOf } from './wire.ts';

const FORMAT = 1;
const NEW_BITS = 3072;
const LEAST_BITS = 2048;

export interface ClientKey {
  readonly privateKey: KeyObject;
  /** What a receiver holds as `<client>.pem`. */
  readonly publicPem: string;
  readonly fingerprint: string;
  /** Absent for `ENMUSTER_KEY`. */
  readonly file?: string;
  /** The fingerprints of the keys that this one has replaced. */
  readonly retired: readonly string[];
}

export function clientKeyFile(context: Context): string {
  return join(userConfigFolder(context.env), 'client-key.json');
}

/** A name for this person's `.pem`, where the `client` setting gives none. */
export function defaultClientName({ env }: Context): string {
  const name = env.ENMUSTER_KEY ? 'ci' : `${env.USER ?? env.USERNAME ?? 'user'}-${hostname().split('.')[0]}`;
  return name.replace(/[^A-Za-z0-9_-]+/g, '-').slice(0, 60);
}

/** `ENMUSTER_KEY`, else the key in the user's config folder. */
export async function findClientKey(context: Context): Promise<ClientKey | undefined> {
  const text = context.env.ENMUSTER_KEY?.trim();
  if (text) return parseKey(asPem(text), 'ENMUSTER_KEY', context);
  const file = clientKeyFile(context);
  const bytes = await readIfPresent(file).catch((cause) => {
    throw new EnmusterError('local-file', `Could not read ${file}.`, { path: file, reply: messageOf(cause), cause });
  });
  if (!bytes) return undefined;
  const { format, privateKey, retired } = parseStored(bytes);
  if (typeof format === 'number' && format > FORMAT) {
    throw new EnmusterError('config', `${file} was written by a newer Enmuster.`, { hint: 'Upgrade Enmuster.' });
  }
  if (process.platform !== 'win32' && ((await stat(file)).mode & 0o077) !== 0) {
    context.warn(`Other users can read your private key. Run: chmod 600 ${file}`);
  }
  const key = parseKey(String(privateKey), file, context);
  return { ...key, file, retired: Array.isArray(retired) ? retired.map(String) : [] };
}

/** Makes the first key. If another process is doing the same, both end up with one key. */
export async function createClientKey(context: Context): Promise<ClientKey> {
  await storeNewKey(context, [], async (file, text) => {
    const draft = `${file}.${randomBytes(6).toString('hex')}.new`;
    await writeAtomically(draft, text, 0o600);
    await link(draft, file)
      .catch((error) => (codeOf(error) === 'EEXIST' ? undefined : writeAtomically(file, text, 0o600)))
      .finally(() => rm(draft));
  });
  return (await findClientKey(context)) as ClientKey;
}

export async function renewClientKey(context: Context, old: ClientKey | undefined): Promise<ClientKey> {
  const retired = old ? [...old.retired, old.fingerprint] : [];
  await storeNewKey(context, retired, (file, text) => writeAtomically(file, text, 0o600));
  return (await findClientKey(context)) as ClientKey;
}

/** The key in a `.pem`, or `undefined` if it holds no RSA public key that is strong enough. */
export function parsePublicKey(pem: string): KeyObject | undefined {
  try {
    const key = pem.includes('PRIVATE KEY') ? undefined : createPublicKey(pem);
    return key && isStrongRsa(key) ? key : undefined;
  } catch {
    return undefined;
  }
}

async function storeNewKey(
  context: Context,
  retired: readonly string[],
  write: (file: string, text: string) => Promise<void>,
): Promise<void> {
  const { pki } = (await import('node-forge')).default;
  const privateKey = await new Promise<string>((resolve, reject) => {
    pki.rsa.generateKeyPair({ bits: NEW_BITS }, (error, pair) =>
      error ? reject(error) : resolve(pki.privateKeyToPem(pair.privateKey).replaceAll('\r', '')),
    );
  });
  const file = clientKeyFile(context);
  try {
    await mkdir(dirname(file), { recursive: true, mode: 0o700 });
    await write(file, `${JSON.stringify({ format: FORMAT, privateKey, retired }, null, 2)}\n`);
    await chmod(file, 0o600);
  } catch (cause) {
    const hint = 'Set XDG_CONFIG_HOME to a folder that you can write, or give a key in ENMUSTER_KEY.';
    throw new EnmusterError('local-file', `Could not write ${file}.`, { reply: messageOf(cause), hint, cause });
  }
}

function parseStored(bytes: Buffer): { format?: unknown; privateKey?: unknown; retired?: unknown } {
  try {
    return JSON.parse(String(bytes)) ?? {};
  } catch {
    return {};
  }
}

/** CI systems turn line ends into `\n` or spaces, and some can mask only one line of base64. */
function asPem(text: string): string {
  const pem = text.includes('-----') ? text.replace(/\\[rn]/g, '\n') : Buffer.from(text, 'base64').toString();
  const [, label, body] = /-----BEGIN ([A-Z ]+)-----([^-]+)-----END/.exec(pem) ?? [];
  return body ? `-----BEGIN ${label}-----\n${body.trim().replace(/\s+/g, '\n')}\n-----END ${label}-----\n` : pem;
}

function parseKey(pem: string, origin: string, context: Context): ClientKey {
  const hint =
    origin === 'ENMUSTER_KEY'
      ? 'Set it to the output of `git enmuster key --private`.'
      : 'Delete it, then run `git enmuster key` and `git enmuster server install`.';
  let privateKey: KeyObject | undefined;
  try {
    privateKey = createPrivateKey({ key: pem, passphrase: '' });
  } catch {
    throw new EnmusterError('config', `${origin} does not hold an unencrypted private key.`, { hint });
  }
  if (!isStrongRsa(privateKey)) {
    throw new EnmusterError('config', `${origin} does not hold an RSA key of ${LEAST_BITS} bits or more.`, { hint });
  }
  if (origin === 'ENMUSTER_KEY') context.conceal(context.env.ENMUSTER_KEY ?? pem);
  const publicKey = createPublicKey(privateKey);
  const publicPem = String(publicKey.export({ type: 'spki', format: 'pem' }));
  return { privateKey, publicPem, fingerprint: fingerprintOf(publicKey), retired: [] };
}

function isStrongRsa(key: KeyObject): boolean {
  return key.asymmetricKeyType === 'rsa' && (key.asymmetricKeyDetails?.modulusLength ?? 0) >= LEAST_BITS;
}
