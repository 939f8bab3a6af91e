/** The bytes of the protocol, as docs/receiver-protocol.md specifies them. A parser gives `undefined` for bad input. */
import { createCipheriv, createDecipheriv, createHash, createHmac, type KeyObject } from 'node:crypto';
import { deflate, inflate } from '../../base/compress.ts';

export const PROTOCOL = 1;
const MAGIC = Buffer.from('ENMUSTER');
const TAG_BYTES = 16;
const EMPTY = Buffer.alloc(0);

export interface Frame {
  readonly version: number;
  readonly type: string;
  readonly body: Buffer;
}

export function uint32s(...numbers: number[]): Buffer {
  const bytes = Buffer.alloc(4 * numbers.length);
  for (const [index, number] of numbers.entries()) bytes.writeUInt32BE(number, 4 * index);
  return bytes;
}

export function sizeOf(parts: readonly Buffer[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0);
}

/** Each field behind its length. A field may come in parts, which spares copying it. */
export function fields(...values: (Buffer | readonly Buffer[])[]): Buffer[] {
  return values.flatMap((value) => {
    const parts = Buffer.isBuffer(value) ? [value] : value;
    return [uint32s(sizeOf(parts)), ...parts];
  });
}

export function splitFields(bytes: Buffer, count: number): Buffer[] | undefined {
  const values: Buffer[] = [];
  let at = 0;
  while (values.length < count && at + 4 <= bytes.length) {
    const end = at + 4 + bytes.readUInt32BE(at);
    values.push(bytes.subarray(at + 4, end));
    at = end;
  }
  return values.length === count && at === bytes.length ? values : undefined;
}

export function requestOf(type: 'H' | 'C', ...values: (Buffer | readonly Buffer[])[]): Buffer[] {
  return [MAGIC, Buffer.from([PROTOCOL, type.charCodeAt(0)]), ...fields(...values)];
}

/** Hosts put PHP's warnings before a reply, and advertisements behind it. */
export function findFrame(reply: Buffer): Frame | undefined {
  for (let at = reply.indexOf(MAGIC); at !== -1; at = reply.indexOf(MAGIC, at + 1)) {
    const start = at + MAGIC.length + 6;
    if (start > reply.length) break;
    const version = reply.readUInt8(start - 6);
    const type = reply.toString('latin1', start - 5, start - 4);
    const end = start + reply.readUInt32BE(start - 4);
    if (/[A-Z]/.test(type) && end <= reply.length) return { version, type, body: reply.subarray(start, end) };
  }
  return undefined;
}

export function derive(key: Buffer, purpose: string, salt: Buffer = EMPTY): Buffer {
  return createHmac('sha256', key).update(purpose).update(salt).digest();
}

/** AES-256-GCM. The last part is the tag. */
export function seal(key: Buffer, counter: number, plain: readonly Buffer[], header: Buffer = EMPTY): Buffer[] {
  const cipher = createCipheriv('aes-256-gcm', key, uint32s(0, 0, counter)).setAAD(header);
  const parts = plain.map((part) => cipher.update(part));
  cipher.final();
  return [...parts, cipher.getAuthTag()];
}

export function unseal(key: Buffer, counter: number, sealed: Buffer, header: Buffer = EMPTY): Buffer | undefined {
  try {
    const decipher = createDecipheriv('aes-256-gcm', key, uint32s(0, 0, counter), { authTagLength: TAG_BYTES });
    decipher.setAAD(header).setAuthTag(sealed.subarray(-TAG_BYTES));
    const plain = decipher.update(sealed.subarray(0, -TAG_BYTES));
    decipher.final();
    return plain;
  } catch {
    return undefined;
  }
}

/** The receiver sees `compressible` and then `stored` as one run of data. */
export async function pack(
  head: unknown,
  compressible: readonly Buffer[] = [],
  stored: readonly Buffer[] = [],
  level = 2,
): Promise<Buffer[]> {
  const size = sizeOf(compressible);
  // With room for all its output, zlib finishes in one turn of the thread pool.
  const options = { level, chunkSize: Math.max(size >> 1, 16_384) };
  const [json, data] = await Promise.all([
    deflate(Buffer.from(JSON.stringify(head)), { level: 1, chunkSize: 65_536 }),
    size > 0 ? deflate(Buffer.concat(compressible), options) : EMPTY,
  ]);
  return fields(json, data, stored);
}

export async function unpack(message: Buffer, limit: number): Promise<{ head: unknown; data: Buffer } | undefined> {
  const [json, deflated, stored] = splitFields(message, 3) ?? [];
  if (!json || !deflated || !stored) return undefined;
  try {
    const options = { maxOutputLength: limit, chunkSize: 262_144 };
    const head: unknown = JSON.parse(String(await inflate(json, options)));
    return { head, data: deflated.length > 0 ? Buffer.concat([await inflate(deflated, options), stored]) : stored };
  } catch {
    return undefined;
  }
}

/** As `receiverKey` holds it. */
export function fingerprintOf(publicKey: KeyObject): string {
  const der = publicKey.export({ type: 'spki', format: 'der' });
  return `SHA256:${createHash('sha256').update(der).digest('base64').replace(/=+$/, '')}`;
}
