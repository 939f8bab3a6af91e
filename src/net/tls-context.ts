import { X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { createSecureContext, rootCertificates, type SecureContext, type SecureContextOptions } from 'node:tls';
import type { Context } from '../base/context.ts';
import { EnmusterError, messageOf } from '../base/errors.ts';
import type { FileOrText, TlsSettings } from '../model/target.ts';

/**
 * Who is at the other end. `ca` and `certificate` narrow the trust in the target's own `host`. For a `related` one
 * (its receiver, its health check) they add to the usual authorities. A `proxy` is given nothing but `ca`.
 */
export type TlsRole = 'host' | 'related' | 'proxy';
export type TlsVersion = 'TLSv1.2' | 'TLSv1.3';

interface Variant {
  readonly role: TlsRole;
  readonly maxVersion?: TlsVersion;
  /** The group to send a key for. Under TLS 1.3, a host that wants another takes a round trip to say so. */
  readonly firstGroup?: string;
}

/** The groups that a host may insist on, as vsftpd and Pure-FTPd do on the first, and that Node sends no key for. */
export const NIST_GROUPS: readonly string[] = ['prime256v1', 'secp384r1', 'secp521r1'];

type Identity = Pick<SecureContextOptions, 'cert' | 'key' | 'pfx' | 'passphrase'>;

const contexts = new WeakMap<TlsSettings, Map<string, Promise<SecureContext>>>();
const identities = new WeakMap<TlsSettings, Promise<Identity>>();

/** Made once: FTPS starts TLS for every file, and parsing authorities costs more than the handshake. */
export function secureContextOf(
  settings: TlsSettings,
  { role, maxVersion, firstGroup }: Variant,
  context: Context,
): Promise<SecureContext> {
  const known = contexts.get(settings) ?? new Map<string, Promise<SecureContext>>();
  const key = `${role} ${maxVersion} ${firstGroup}`;
  const ecdhCurve = firstGroup && [...new Set([firstGroup, 'X25519', ...NIST_GROUPS])].join(':');
  const make = async () => {
    const identity = role === 'proxy' ? {} : await identityOf(settings, context);
    return createSecureContext({ ca: await authorities(settings, role), maxVersion, ecdhCurve, ...identity });
  };
  const made = known.get(key) ?? make();
  contexts.set(settings, known.set(key, made));
  return made;
}

async function authorities({ ca, certificate, insecure }: TlsSettings, role: TlsRole): Promise<string[] | undefined> {
  if (role === 'host' && (insecure || certificate)) return [];
  if (!ca) return undefined;
  const bytes = await load(ca, 'ca');
  try {
    const first = new X509Certificate(bytes);
    const pem = bytes.includes('-----BEGIN') ? bytes.toString() : first.toString();
    return role === 'host' ? [pem] : [...rootCertificates, pem];
  } catch (cause) {
    const hint = 'It takes one or more certificates in PEM form, or one in DER form.';
    throw new EnmusterError('config', `${nameOf(ca, 'ca')} holds no certificate.`, { hint, cause });
  }
}

function identityOf(settings: TlsSettings, context: Context): Promise<Identity> {
  const identity = identities.get(settings) ?? loadIdentity(settings, context);
  identities.set(settings, identity);
  return identity;
}

async function loadIdentity(settings: TlsSettings, context: Context): Promise<Identity> {
  const source = settings.clientCertificate;
  if (!source) return {};
  const name = nameOf(source, 'clientCertificate');
  const bytes = await load(source, 'clientCertificate');
  const stored: Identity = bytes.includes('-----BEGIN')
    ? { cert: bytes, key: bytes }
    : { pfx: 'text' in source ? Buffer.from(source.text, 'base64') : bytes };
  let { passphrase } = settings;
  for (;;) {
    try {
      return await unlock(stored, passphrase ?? '');
    } catch (cause) {
      const reply = messageOf(cause);
      if (!/mac verify|bad decrypt|password/i.test(reply) && !bytes.includes('ENCRYPTED')) {
        const hint = 'It takes a PEM file with the certificate and its private key, or a PKCS#12 (.p12, .pfx) file.';
        throw new EnmusterError('config', `${name} is not a certificate with its key.`, { reply, hint, cause });
      }
      if (passphrase !== undefined || !context.prompter) {
        const problem = passphrase === undefined ? 'needs a passphrase' : 'does not open with this passphrase';
        throw new EnmusterError('config', `${name} ${problem}.`, { hint: 'Give it in "passphrase".', cause });
      }
      passphrase = await context.prompter.secret('Passphrase of the client certificate');
      context.conceal(passphrase);
    }
  }
}

async function unlock(stored: Identity, passphrase: string): Promise<Identity> {
  try {
    createSecureContext({ ...stored, passphrase, ca: [] });
    return { ...stored, passphrase };
  } catch (error) {
    if (!Buffer.isBuffer(stored.pfx) || !/unsupported/i.test(messageOf(error))) throw error;
    return unlock(await readLegacyPkcs12(stored.pfx, passphrase), '');
  }
}

/** OpenSSL 3 no longer reads the RC2 encryption that Windows and macOS export with. */
async function readLegacyPkcs12(bytes: Buffer, passphrase: string): Promise<Identity> {
  const { asn1, pkcs12, pki } = (await import('node-forge')).default;
  const { safeContents } = pkcs12.pkcs12FromAsn1(asn1.fromDer(bytes.toString('binary')), passphrase);
  const bags = safeContents.flatMap(({ safeBags }) => safeBags);
  const key = bags.find((bag) => bag.key)?.key;
  if (!key) throw new Error('An old-style PKCS#12 file can be read only with an RSA key.');
  const isOwn = (cert: { publicKey: unknown }) => (cert.publicKey as typeof key).n?.equals(key.n) ?? false;
  const chain = bags.flatMap(({ cert }) => (cert ? [cert] : [])).sort((a, b) => Number(isOwn(b)) - Number(isOwn(a)));
  return { key: pki.privateKeyToPem(key), cert: chain.map((cert) => pki.certificateToPem(cert)).join('') };
}

async function load(source: FileOrText, setting: string): Promise<Buffer> {
  if ('text' in source) return Buffer.from(source.text);
  return readFile(source.file).catch((cause) => {
    const details = { path: source.file, reply: messageOf(cause), cause };
    throw new EnmusterError('config', `${nameOf(source, setting)} could not be read.`, details);
  });
}

function nameOf(source: FileOrText, setting: string): string {
  return 'file' in source ? `The "${setting}" file ${source.file}` : `The "${setting}" setting`;
}
