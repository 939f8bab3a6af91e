import * as zlib from 'node:zlib';

/** The CRC-32 of each whole block of a content, as `Transport.blockSums` gives them: four bytes each, big-endian. */
export interface Sums {
  readonly blockBytes: number;
  readonly crcs: Buffer;
}

/** The square root balances what the sums cost against what one edit does, and keeps both small. */
export function blockBytesFor(size: number): number {
  let bytes = 512;
  while (bytes * bytes < size) bytes *= 2;
  return bytes;
}

/** Undefined unless there is a sum for each block of a content of this size. */
export function sumsFrom(crcs: Buffer | undefined, size: number): Sums | undefined {
  const blockBytes = blockBytesFor(size);
  return crcs?.length === 4 * Math.floor(size / blockBytes) ? { blockBytes, crcs } : undefined;
}

/** Passes a whole content on, and tells `done` its sums once all of it has gone by. */
export async function* summing(
  chunks: AsyncIterable<Buffer>,
  size: number,
  done: (sums: Sums) => void,
): AsyncIterable<Buffer> {
  const blockBytes = blockBytesFor(size);
  const crcs = Buffer.alloc(4 * Math.floor(size / blockBytes));
  let [position, crc] = [0, 0];
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length && position + chunk.length <= size; ) {
      const part = chunk.subarray(at, at + blockBytes - ((position + at) % blockBytes));
      crc = zlib.crc32(part, crc);
      at += part.length;
      if ((position + at) % blockBytes > 0) continue;
      crcs.writeUInt32BE(crc, 4 * ((position + at) / blockBytes - 1));
      crc = 0;
    }
    position += chunk.length;
    yield chunk;
  }
  if (position === size) done({ blockBytes, crcs });
}

/** Undefined if the content turns out to have another size. */
export async function sumsOf(chunks: AsyncIterable<Buffer>, size: number): Promise<Sums | undefined> {
  let found: Sums | undefined;
  const keep = (sums: Sums): void => {
    found = sums;
  };
  for await (const _ of summing(chunks, size, keep));
  return found;
}
