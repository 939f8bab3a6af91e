import { type Content, contentOf } from '../../base/content.ts';
import type { Piece } from '../../transport/patch.ts';
import { BlockIndex } from './block-index.ts';
import type { Sums } from './sums.ts';

/** A content, as pieces of a base and bytes that the base lacks. Sums can mislead, so the result must be checked. */
export interface Delta {
  readonly pieces: readonly Piece[];
  readonly fresh: Content;
}

export interface MatchLimits {
  /** It gives up past this many fresh bytes, */
  readonly freshBytes: number;
  /** or when this many have gone by with no match at all. */
  readonly patienceBytes: number;
  /** Up to this many fresh bytes are kept in memory. More are read again from the content. */
  readonly heldBytes: number;
  readonly signal?: AbortSignal;
}

/** Reads the content once. Undefined if it gave up. */
export async function findDelta(content: Content, sums: Sums, limits: MatchLimits): Promise<Delta | undefined> {
  const matcher = new Matcher(new BlockIndex(sums), limits.heldBytes);
  for await (const chunk of content.open()) {
    matcher.take(chunk);
    const most = matcher.hasMatched ? limits.freshBytes : Math.min(limits.freshBytes, limits.patienceBytes);
    if (matcher.freshBytes > most || limits.signal?.aborted) return undefined;
  }
  matcher.end();
  const { pieces, held, freshBytes } = matcher;
  if (freshBytes > limits.freshBytes) return undefined;
  return { pieces, fresh: held ? contentOf(Buffer.concat(held)) : freshIn(content, pieces, freshBytes) };
}

class Matcher {
  readonly pieces: { length: number; base?: number }[] = [];
  /** The fresh bytes, until they are too many. */
  held: Buffer[] | undefined = [];
  freshBytes = 0;
  hasMatched = false;
  /** Less than two blocks, which can't be judged before more arrives. */
  private rest: Buffer = Buffer.of();
  /** While the content follows the base, the block that should come next. */
  private expected: number | undefined = 0;

  constructor(
    private readonly index: BlockIndex,
    private readonly heldBytes: number,
  ) {}

  take(chunk: Buffer): void {
    // Only the seam is copied. What is left of it lies in the chunk, unless that is shorter than two blocks.
    const head = chunk.subarray(0, 2 * this.index.blockBytes);
    this.rest = this.consume(Buffer.concat([this.rest, head]));
    if (head.length < chunk.length) this.rest = this.consume(chunk.subarray(head.length - this.rest.length));
  }

  end(): void {
    this.addFresh(this.rest);
  }

  /** Returns the rest. */
  private consume(bytes: Buffer): Buffer {
    const { index } = this;
    const { blockBytes } = index;
    let at = 0;
    while (bytes.length - at >= (this.expected === undefined ? 2 : 1) * blockBytes) {
      if (this.expected === undefined) {
        const found = index.search(bytes, at);
        const end = found?.at ?? bytes.length - 2 * blockBytes + 1;
        this.addFresh(bytes.subarray(at, end));
        [at, this.expected] = [end, found?.block];
      } else if (index.isAt(this.expected, bytes, at)) {
        this.addBlock(this.expected++);
        at += blockBytes;
      } else this.expected = undefined;
    }
    return bytes.subarray(at);
  }

  private addBlock(block: number): void {
    const length = this.index.blockBytes;
    const last = this.pieces.at(-1);
    if (last?.base !== undefined && last.base + last.length === block * length) last.length += length;
    else this.pieces.push({ base: block * length, length });
    this.hasMatched = true;
  }

  private addFresh(bytes: Buffer): void {
    if (bytes.length === 0) return;
    const last = this.pieces.at(-1);
    if (last && last.base === undefined) last.length += bytes.length;
    else this.pieces.push({ length: bytes.length });
    this.freshBytes += bytes.length;
    if (this.freshBytes > this.heldBytes) this.held = undefined;
    // A copy, or the whole chunk would stay in memory.
    this.held?.push(Buffer.from(bytes));
  }
}

function freshIn(content: Content, pieces: readonly Piece[], size: number): Content {
  return {
    size,
    async *open(start = 0) {
      const ranges = freshRanges(pieces, start);
      let [range, position] = [ranges.next().value, 0];
      for await (const chunk of range ? content.open() : []) {
        const end = position + chunk.length;
        while (range && range.start < end) {
          yield chunk.subarray(Math.max(0, range.start - position), range.end - position);
          if (range.end > end) break;
          range = ranges.next().value;
        }
        if (!range) return;
        position = end;
      }
    },
  };
}

/** Where the fresh bytes lie in the content, without the first `skip` of them. */
function* freshRanges(pieces: readonly Piece[], skip: number): Generator<{ start: number; end: number }, undefined> {
  let [position, left] = [0, skip];
  for (const { base, length } of pieces) {
    if (base === undefined && length > left) yield { start: position + left, end: position + length };
    if (base === undefined) left = Math.max(0, left - length);
    position += length;
  }
}
