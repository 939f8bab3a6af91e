/** PuTTY's key files, versions 2 and 3, as the appendix of its manual describes them. */
import crypto, { createDecipheriv, createHash, createHmac, createPrivateKey, type KeyObject } from 'node:crypto';
import { Decoder, encode } from '../encoding.ts';

export interface PuttyKey {
  readonly encrypted: boolean;
  readonly publicKey: Buffer;
  /** False for version 3's Argon2, on a Node that lacks it. */
  readonly canOpen: boolean;
  /** `undefined` if the file's checksum fails, as it does with a wrong passphrase. */
  open(passphrase?: string): KeyObject | undefined;
}

type Argon2 = (algorithm: string, parameters: Record<string, unknown>) => Buffer;

/** Node has it from 24.7. */
const argon2 = (crypto as { argon2Sync?: Argon2 }).argon2Sync;
const CURVE_BYTES: Readonly<Record<string, number>> = { nistp256: 32, nistp384: 48, nistp521: 66 };

/** Throws a `RangeError` if the text is damaged. Its line ends may have become spaces. */
export function readPuttyKey(written: string): PuttyKey {
  // Spaces at the end of the comment count for the checksum, unless every line has gained some.
  const lineEnd = /^.*\S[ \t]+[\r\n]/.test(written) ? /[ \t]*(\r\n?|\n)/g : /\r\n?|(\\r)?\\n/g;
  const text = written.replace(lineEnd, '\n');
  const parts =
    /PuTTY-User-Key-File-([23]): (\S+)\s+Encryption: (none|aes256-cbc)\s+Comment: ?(.*?)(?:\r?\n| )Public-Lines: \d+\s([^:]*?)\s(?:Key-Derivation: .*?)?Private-Lines: \d+\s([^:]*?)\sPrivate-MAC: ([\da-f]+)/s.exec(
      text,
    );
  if (!parts) throw new RangeError();
  const [, version, type = '', encryption = '', comment = '', publicText = '', privateText = '', mac] = parts;
  const publicKey = Buffer.from(publicText, 'base64');
  const encrypted = encryption !== 'none';
  const header = (name: string) => new RegExp(`${name}: (\\S+)`).exec(text)?.[1] ?? '';

  function keysFrom(passphrase: string): { cipherKey: Buffer; iv: Buffer; macKey: Buffer } {
    const sha1 = (prefix: string) => createHash('sha1').update(prefix).update(passphrase).digest();
    if (version === '2') {
      const cipherKey = Buffer.concat([sha1('\0\0\0\0'), sha1('\0\0\0\x01')]).subarray(0, 32);
      return { cipherKey, iv: Buffer.alloc(16), macKey: sha1('putty-private-key-file-mac-key') };
    }
    const parameters = () => ({
      message: passphrase,
      nonce: Buffer.from(header('Argon2-Salt'), 'hex'),
      memory: Number(header('Argon2-Memory')),
      passes: Number(header('Argon2-Passes')),
      parallelism: Number(header('Argon2-Parallelism')),
      tagLength: 80,
    });
    const bytes = (encrypted && argon2?.(header('Key-Derivation').toLowerCase(), parameters())) || Buffer.alloc(0);
    return { cipherKey: bytes.subarray(0, 32), iv: bytes.subarray(32, 48), macKey: bytes.subarray(48) };
  }

  return {
    encrypted,
    publicKey,
    canOpen: !encrypted || version === '2' || argon2 !== undefined,
    open(passphrase = '') {
      const { cipherKey, iv, macKey } = keysFrom(encrypted ? passphrase : '');
      const stored = Buffer.from(privateText, 'base64');
      const secret = encrypted
        ? createDecipheriv('aes-256-cbc', cipherKey, iv).setAutoPadding(false).update(stored)
        : stored;
      const check = createHmac(version === '2' ? 'sha1' : 'sha256', macKey);
      if (check.update(encode([type, encryption, comment, publicKey, secret])).digest('hex') !== mac) return undefined;
      return createPrivateKey({ key: asJwk(new Decoder(publicKey), new Decoder(secret)), format: 'jwk' });
    },
  };
}

function asJwk(open: Decoder, secret: Decoder): crypto.JsonWebKey {
  const type = open.text();
  const integer = (from: Decoder) => BigInt(`0x0${from.bytes().toString('hex')}`);
  const base64 = (value: bigint, bytes = Math.ceil(value.toString(16).length / 2)) =>
    Buffer.from(value.toString(16).padStart(bytes * 2, '0'), 'hex').toString('base64url');
  if (type === 'ssh-ed25519') {
    // PuTTY stores the seed as a little-endian number, and older versions drop its high zeros.
    const d = Buffer.concat([secret.bytes()], 32).toString('base64url');
    return { kty: 'OKP', crv: 'Ed25519', x: open.bytes().toString('base64url'), d };
  }
  if (type === 'ssh-rsa') {
    const [e, n] = [integer(open), integer(open)];
    const [d, p, q, qi] = [integer(secret), integer(secret), integer(secret), integer(secret)];
    const numbers = Object.entries({ e, n, d, p, q, qi, dp: d % (p - 1n), dq: d % (q - 1n) });
    return { kty: 'RSA', ...Object.fromEntries(numbers.map(([name, value]) => [name, base64(value)])) };
  }
  const curve = open.text();
  const size = CURVE_BYTES[curve];
  if (!size) throw new Error(`keys of the type ${type} are not supported`);
  const point = open.bytes();
  const [x, y] = [1, 1 + size].map((start) => point.toString('base64url', start, start + size));
  return { kty: 'EC', crv: curve.replace('nistp', 'P-'), x, y, d: base64(integer(secret), size) };
}
