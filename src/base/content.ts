import { createHash, type Hash } from 'node:crypto';

/** Bytes that can be read any number of times, also at once, so a retry is safe and memory stays flat. */
export interface Content {
  readonly size: number;
  /** Yields exactly the bytes from `start` to `size`, or throws an `EnmusterError`. Ending early frees all it holds. */
  open(start?: number): AsyncIterable<Buffer>;
}

export function contentOf(data: Buffer | string): Content {
  const bytes = typeof data === 'string' ? Buffer.from(data) : data;
  return {
    size: bytes.length,
    async *open(start = 0) {
      if (start < bytes.length) yield bytes.subarray(start);
    },
  };
}

export async function collect(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
  const parts: Buffer[] = [];
  for await (const chunk of chunks) parts.push(chunk);
  return parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts);
}

/** A content id is a Git blob id: the hex digest of `blob <size>\0` and the bytes. */
export type IdAlgorithm = 'sha1' | 'sha256';

export function algorithmOf(id: string): IdAlgorithm {
  return id.length === 64 ? 'sha256' : 'sha1';
}

export function blobHeader(size: number): string {
  return `blob ${size}\0`;
}

export function startBlobHash(size: number, algorithm: IdAlgorithm): Hash {
  return createHash(algorithm).update(blobHeader(size));
}

export async function blobId(
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
  size: number,
  algorithm: IdAlgorithm = 'sha1',
): Promise<string> {
  const hash = startBlobHash(size, algorithm);
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}
