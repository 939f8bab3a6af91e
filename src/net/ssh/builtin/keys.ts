import { createPrivateKey, createPublicKey, type KeyObject, sign } from 'node:crypto';
import ssh2 from 'ssh2';
import { EnmusterError, messageOf } from '../../../base/errors.ts';
import { Decoder, encode } from '../encoding.ts';
import { type PuttyKey, readPuttyKey } from './ppk.ts';

/** RSA keys sign with one of these; other types have their own. */
export type RsaHash = 'sha1' | 'sha256' | 'sha512';

export interface Signer {
  /** As SSH sends it. */
  readonly publicKey: Buffer;
  sign(data: Buffer, hash?: RsaHash): Promise<Buffer>;
}

/** A private key's text, which may still need its passphrase. */
export interface KeyText {
  readonly encrypted: boolean;
  /** Where the format shows it without the passphrase. */
  readonly publicKey?: Buffer;
  /** Why no passphrase would help. */
  readonly cannotOpen?: EnmusterError;
  /** `undefined` if the passphrase is wrong. */
  unlock(passphrase?: string): Signer | undefined;
}

const CURVES: Readonly<Record<string, readonly [name: string, hash: string]>> = {
  'P-256': ['nistp256', 'sha256'],
  'P-384': ['nistp384', 'sha384'],
  'P-521': ['nistp521', 'sha512'],
};
const OPENSSH_MAGIC = 'openssh-key-v1\0';
const SUPPORTED_TYPE = /^(ssh-(ed25519|rsa|dss)|ecdsa-sha2-nistp\d+)$/;

/** `label` names the key in errors, which never quote its text. */
export function readKeyText(text: string, label: string): KeyText {
  const unusable = (problem: string, hint = 'Give a private key in OpenSSH, PEM, PKCS#8 or PuTTY form.') =>
    new EnmusterError('config', `${label} ${problem}.`, { hint });
  const armour = findArmour(text);
  if (!armour) {
    if (text.includes('PuTTY-User-Key-File')) return fromPutty(text, unusable);
    if (publicKeyIn(text)) throw unusable('is a public key', 'Give the private key: the file without ".pub".');
    throw unusable('is not a private key in a known format');
  }
  const { kind, pem, body } = armour;
  let header: { encrypted: boolean; publicKey?: Buffer };
  try {
    header = kind === 'OPENSSH ' ? readOpenSshHeader(body) : { encrypted: pem.includes('ENCRYPTED') };
  } catch (error) {
    throw unusable(`can't be used: ${error instanceof RangeError ? 'it is damaged' : messageOf(error)}`);
  }
  return {
    ...header,
    unlock(passphrase) {
      let key: KeyObject;
      try {
        if (kind === 'OPENSSH ') return openSshSigner(pem, passphrase);
        key = createPrivateKey({ key: pem, passphrase });
      } catch (error) {
        if (header.encrypted && !/unsupported (cipher|kdf)/i.test(messageOf(error))) return undefined;
        throw unusable('is damaged, or in a form that is not supported').with({ reply: messageOf(error) });
      }
      const signer = pemSigner(key);
      if (!signer) throw unusable('is of a type that is not supported', 'Use an Ed25519, ECDSA or RSA key.');
      return signer;
    },
  };
}

function fromPutty(text: string, unusable: (problem: string, hint: string) => EnmusterError): KeyText {
  const hint =
    'Load it in PuTTYgen, and choose Conversions > Export OpenSSH key. Or run: puttygen KEY.ppk -O private-openssh-new -o KEY';
  const damaged = () => unusable('is a PuTTY key that is damaged, or of a kind that is not supported', hint);
  const attempt = <T>(work: () => T): T => {
    try {
      return work();
    } catch {
      throw damaged();
    }
  };
  const { encrypted, publicKey, canOpen, open }: PuttyKey = attempt(() => readPuttyKey(text));
  return {
    encrypted,
    publicKey,
    cannotOpen: canOpen
      ? undefined
      : unusable("is encrypted with PuTTY's Argon2, which needs Node 24.7 or later", hint),
    unlock(passphrase) {
      const key = attempt(() => open(passphrase));
      if (!key && !encrypted) throw damaged();
      return key && pemSigner(key);
    },
  };
}

/** The key in a `.pub` file. */
export function publicKeyIn(text: string): Buffer | undefined {
  const base64 = /^\s*(?:ssh|ecdsa|sk)-\S+ (AAAA\S+)/.exec(text)?.[1];
  return base64 === undefined ? undefined : Buffer.from(base64, 'base64');
}

/** Rebuilds the lines, since CI variables often turn line ends into spaces or `\n`. */
function findArmour(text: string): { kind: string; pem: string; body: Buffer } | undefined {
  const found = /-----BEGIN ((?:\w+ )?)PRIVATE KEY-----(.*?)-----END \1PRIVATE KEY-----/s.exec(text);
  if (!found) return undefined;
  const [, kind = '', inside = ''] = found;
  const [headers = '', base64 = ''] =
    /^\s*((?:[\w-]+: \S+\s+)*)(.*)$/s.exec(inside.replace(/\\[rn]/g, '\n'))?.slice(1) ?? [];
  const headerLines = headers.match(/[\w-]+: \S+/g)?.concat('') ?? [];
  const lines = [...headerLines, ...(base64.replace(/\s/g, '').match(/.{1,64}/g) ?? [])];
  const pem = [`-----BEGIN ${kind}PRIVATE KEY-----`, ...lines, `-----END ${kind}PRIVATE KEY-----`].join('\n');
  return { kind, pem, body: Buffer.from(base64, 'base64') };
}

function readOpenSshHeader(body: Buffer): { encrypted: boolean; publicKey: Buffer } {
  if (body.toString('latin1', 0, OPENSSH_MAGIC.length) !== OPENSSH_MAGIC) throw new RangeError();
  const fields = new Decoder(body, OPENSSH_MAGIC.length);
  const [cipher, , , , publicKey] = [fields.text(), fields.text(), fields.bytes(), fields.uint32(), fields.bytes()];
  fields.bytes();
  const type = new Decoder(publicKey).text();
  if (!SUPPORTED_TYPE.test(type)) throw new Error(`keys of the type ${type} are not supported`);
  return { encrypted: cipher !== 'none', publicKey };
}

function openSshSigner(pem: string, passphrase?: string): Signer {
  const parsed = ssh2.utils.parseKey(pem, passphrase);
  if (parsed instanceof Error) throw parsed;
  return {
    publicKey: parsed.getPublicSSH(),
    async sign(data, hash) {
      const signature: Buffer | Error = parsed.sign(data, hash);
      if (signature instanceof Error) throw signature;
      return signature;
    },
  };
}

/** ssh2 reads no PKCS#8, so Node reads all that is PEM. */
function pemSigner(key: KeyObject): Signer | undefined {
  if (!['ed25519', 'rsa', 'ec'].includes(key.asymmetricKeyType ?? '')) return undefined;
  const { kty, crv = '', x, y, e, n } = createPublicKey(key).export({ format: 'jwk' });
  const bytes = (base64 = '') => Buffer.from(base64, 'base64url');
  const integer = (value: Buffer) => ((value[0] ?? 0) >= 0x80 ? Buffer.concat([Buffer.of(0), value]) : value);
  const signer = (fields: (string | Buffer)[], ownHash?: string): Signer => ({
    publicKey: encode(fields),
    sign: async (data, hash) => sign(ownHash ?? hash, data, key),
  });
  if (kty === 'OKP') return signer(['ssh-ed25519', bytes(x)]);
  if (kty === 'RSA') return signer(['ssh-rsa', integer(bytes(e)), integer(bytes(n))]);
  const [curve, hash] = CURVES[crv] ?? [];
  if (!curve) return undefined;
  return signer([`ecdsa-sha2-${curve}`, curve, Buffer.concat([Buffer.of(4), bytes(x), bytes(y)])], hash);
}
