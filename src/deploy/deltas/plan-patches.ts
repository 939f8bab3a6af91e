import type { Content } from '../../base/content.ts';
import { throwIfAborted } from '../../base/errors.ts';
import { patchOf } from '../../transport/patch.ts';
import type { Arrival } from '../planning/delivery.ts';
import type { Session } from '../transaction/session.ts';
import { type BaseSums, sumsOfBases } from './base-sums.ts';
import { type Base, extensionOf } from './bases.ts';
import { inDoubt } from './doubt.ts';
import { findDelta } from './match.ts';
import type { SumsCache } from './sums-cache.ts';

const MB = 1024 * 1024;
/** The host copies and hashes all of the file, which a smaller saving would not pay for. */
const MOST_FRESH_SHARE = 0.8;
/** A file that has no match in its first quarter, or in this much if that is more, was made anew. */
const PATIENCE_BYTES = 4 * MB;
/** Of all the patches together. */
const HELD_BYTES = 16 * MB;
/** Sums are got for about this much at a time, so that few are got for a type of file that is then given up. */
const ROUND_BYTES = 32 * MB;
const HOPELESS = { files: 3, bytes: 16 * MB };

export interface Pair {
  readonly arrival: Arrival;
  readonly base: Base;
}

export interface Patch {
  readonly content: Content;
  readonly sumsFrom: BaseSums['origin'];
}

/** Works out patches, where they pay. It learns which types of file gain nothing, such as photos that were all resized. */
export class PatchPlanner {
  private room = HELD_BYTES;
  private readonly record = new Map<string, { files: number; bytes: number } | 'gains'>();

  constructor(
    private readonly session: Session,
    private readonly cache: SumsCache,
  ) {}

  async plan<P extends Pair>(pairs: readonly P[]): Promise<Map<P, Patch>> {
    const patches = new Map<P, Patch>();
    for (const whole of inRounds(pairs)) {
      const round = whole.filter((pair) => !this.isHopeless(pair));
      const bases = round.map(({ arrival, base }) => ({ ...base, mayBeInGit: !arrival.after.untracked }));
      for (const [index, found] of (await sumsOfBases(this.session, this.cache, bases)).entries()) {
        const pair = round[index] as P;
        if (!found || this.isHopeless(pair)) continue;
        const content = await this.patchFor(pair, found);
        throwIfAborted(this.session.context.signal);
        this.learn(pair, content !== undefined);
        if (content) patches.set(pair, { content, sumsFrom: found.origin });
      }
    }
    return patches;
  }

  private async patchFor({ arrival, base }: Pair, { sums }: BaseSums): Promise<Content | undefined> {
    const { id, size, content } = arrival.after;
    const { transport, context } = this.session;
    // A file that has changed will change again, and its sums then spare reading this version.
    const tapped = this.cache.learning(id, content);
    const freshBytes = size * MOST_FRESH_SHARE;
    const patienceBytes = Math.max(0, size - base.size) + Math.max(PATIENCE_BYTES, size / 4);
    const limits = { freshBytes, patienceBytes, heldBytes: this.room, signal: context.signal };
    const delta = await findDelta(tapped, sums, limits).catch(inDoubt);
    const { fileBytes = 0, pieceBytes = 0 } = transport.capabilities.deltas ?? {};
    if (!delta || delta.fresh.size + fileBytes + pieceBytes * delta.pieces.length > freshBytes) return undefined;
    if (delta.fresh.size <= this.room) this.room -= delta.fresh.size;
    return patchOf(delta.pieces, delta.fresh);
  }

  private isHopeless({ arrival }: Pair): boolean {
    const known = this.record.get(extensionOf(arrival.path));
    return typeof known === 'object' && known.files >= HOPELESS.files && known.bytes >= HOPELESS.bytes;
  }

  private learn({ arrival: { path, after } }: Pair, gains: boolean): void {
    const known = this.record.get(extensionOf(path)) ?? { files: 0, bytes: 0 };
    const isWorthIt = gains || known === 'gains';
    this.record.set(
      extensionOf(path),
      isWorthIt ? 'gains' : { files: known.files + 1, bytes: known.bytes + after.size },
    );
  }
}

function* inRounds<P extends Pair>(pairs: readonly P[]): Generator<P[]> {
  let [round, bytes]: [P[], number] = [[], 0];
  for (const pair of pairs) {
    round.push(pair);
    bytes += pair.base.size;
    if (bytes < ROUND_BYTES && pair !== pairs.at(-1)) continue;
    yield round;
    [round, bytes] = [[], 0];
  }
}
