import * as zlib from 'node:zlib';
import type { Sums } from './sums.ts';

/** The table of the usual byte-by-byte CRC-32. */
const STEP = Int32Array.from({ length: 256 }, (_, byte) => ~zlib.crc32(Buffer.of(byte), 0xffffffff));
/** A key's high bits pick a word of the filter, and its lowest five a bit. */
const FILTER_SHIFT = 17;

/**
 * Finds a base's blocks in other bytes, at any offset. CRC-32 is the one sum that Node, PHP and Perl all work out at the
 * speed of C, and it can roll. One would match by chance too often, so a search looks for two blocks in a row.
 */
export class BlockIndex {
  readonly blockBytes: number;
  private readonly crcs: Int32Array;
  /** By the inverted CRC of a block and its successor, the first such block. */
  private readonly pairs = new Map<number, number>();
  /** Rules out most of the look-ups in `pairs`, and fits the processor's cache. */
  private readonly filter = new Int32Array(2 ** (32 - FILTER_SHIFT));
  /** What a byte contributes to the CRC once two blocks have followed it. */
  private readonly leaving: Int32Array;

  constructor({ blockBytes, crcs }: Sums) {
    this.blockBytes = blockBytes;
    this.crcs = new Int32Array(crcs.length / 4).map((_, block) => crcs.readInt32BE(4 * block));
    const shift = shifter(blockBytes);
    this.leaving = STEP.map((_, byte) => shift(shift(zlib.crc32(Buffer.of(byte)))));
    for (let block = this.crcs.length - 2; block >= 0; block--) {
      const key = ~(shift(this.crcs[block] as number) ^ (this.crcs[block + 1] as number));
      this.pairs.set(key, block);
      (this.filter[key >>> FILTER_SHIFT] as number) |= 1 << key;
    }
  }

  /** Whether this block of the base stands at `at`. */
  isAt(block: number, bytes: Buffer, at: number): boolean {
    return (zlib.crc32(bytes.subarray(at, at + this.blockBytes)) | 0) === this.crcs[block];
  }

  /** The first place from `start` on where two blocks stand, and the first of them. Two must fit there. */
  search(bytes: Buffer, start: number): { at: number; block: number } | undefined {
    const width = 2 * this.blockBytes;
    const window = Int32Array.of(~zlib.crc32(bytes.subarray(start, start + width)));
    for (let at = start; ; ) {
      const block = this.pairs.get(window[0] as number);
      if (block !== undefined && this.isAt(block, bytes, at)) return { at, block };
      if (at + width >= bytes.length) return undefined;
      at = roll(window, bytes, at, width, this.leaving, this.filter);
    }
  }
}

/** Moves the window on, to the next place that the filter lets through or to the end. Most time is spent here. */
function roll(
  window: Int32Array,
  bytes: Buffer,
  start: number,
  width: number,
  leaving: Int32Array,
  filter: Int32Array,
) {
  const last = bytes.length - width;
  let key = window[0] as number;
  let at = start;
  do {
    const arriving = STEP[(key ^ (bytes[at + width] as number)) & 255] as number;
    key = arriving ^ (key >>> 8) ^ (leaving[bytes[at++] as number] as number);
  } while (at < last && ((filter[key >>> FILTER_SHIFT] as number) & (1 << key)) === 0);
  window[0] = key;
  return at;
}

/** Gives `shift`, such that crc(A + B) = shift(crc(A)) ^ crc(B) for any B of this length. It is linear in its bits. */
function shifter(length: number): (crc: number) => number {
  const zeros = Buffer.alloc(length);
  const images = Array.from({ length: 32 }, (_, bit) => zlib.crc32(zeros, 2 ** bit) ^ zlib.crc32(zeros));
  return (crc) => images.reduce((sum, image, bit) => ((crc >>> bit) & 1 ? sum ^ image : sum), 0);
}
