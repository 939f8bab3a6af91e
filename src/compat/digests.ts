/** Compares content with another tool's digests, whichever line ends each has. */
import { createHash } from 'node:crypto';

const DIGEST_BY_LENGTH: Readonly<Record<number, string>> = {
  32: 'md5',
  40: 'sha1',
  64: 'sha256',
  128: 'sha512',
};

/** A larger file is compared only as it is. ftp-deployment draws the same line. */
export const TEXT_BYTES = 5_000_000;

export function isDigest(value: unknown): value is string {
  return typeof value === 'string' && /^[\da-f]+$/i.test(value) && value.length in DIGEST_BY_LENGTH;
}

/** The same text with LF and with CRLF; nothing for binary data. */
export function withEitherLineEnd(bytes: Buffer): Buffer[] {
  if (bytes.includes(0)) return [];
  return ['\n', '\r\n'].map((end) => Buffer.from(bytes.toString('latin1').replace(/\r?\n/g, end), 'latin1'));
}

export async function hasDigest(chunks: AsyncIterable<Buffer>, size: number, digest: string): Promise<boolean> {
  const start = () => createHash(DIGEST_BY_LENGTH[digest.length] as string);
  const [hash, parts] = [start(), [] as Buffer[]];
  for await (const chunk of chunks) {
    hash.update(chunk);
    if (size <= TEXT_BYTES) parts.push(chunk);
  }
  if (hash.digest('hex') === digest) return true;
  return (
    parts.length > 0 &&
    withEitherLineEnd(Buffer.concat(parts)).some((form) => start().update(form).digest('hex') === digest)
  );
}
