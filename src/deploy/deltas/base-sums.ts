import { mapLimit } from '../../base/concurrency.ts';
import type { Session } from '../transaction/session.ts';
import type { Base } from './bases.ts';
import { inDoubt } from './doubt.ts';
import { blockBytesFor, type Sums, sumsFrom, sumsOf } from './sums.ts';
import type { SumsCache } from './sums-cache.ts';

const PARALLEL_READS = 2;

export interface BaseSums {
  readonly sums: Sums;
  readonly origin: 'the cache' | 'Git' | 'the host';
}

/** Each base's sums, from the cheapest place that has them. The host is asked once, and only for the rest. */
export async function sumsOfBases(
  session: Session,
  cache: SumsCache,
  bases: readonly (Base & { readonly mayBeInGit: boolean })[],
): Promise<(BaseSums | undefined)[]> {
  const { transport, context, source } = session;
  const found = await mapLimit(
    bases,
    PARALLEL_READS,
    async ({ entry, size, mayBeInGit }): Promise<BaseSums | undefined> => {
      if (!entry?.id) return undefined;
      const cached = await cache.get(entry.id, size);
      if (cached) return { sums: cached, origin: 'the cache' };
      const blob = mayBeInGit && !entry.recipe ? source?.repository?.localBlob(entry.id, size) : undefined;
      const sums = blob && (await sumsOf(blob, size).catch(inDoubt));
      return sums && { sums, origin: 'Git' };
    },
  );
  const lacking = bases.flatMap(({ path, size }, index) => (found[index] ? [] : { path, size, index }));
  if (lacking.length === 0) return found;
  const wishes = lacking.map(({ path, size }) => ({ path, blockBytes: blockBytesFor(size) }));
  const answers = await transport.blockSums?.(wishes, context.signal).catch(inDoubt);
  for (const [position, { size, index }] of lacking.entries()) {
    const sums = sumsFrom(answers?.[position], size);
    found[index] = sums && { sums, origin: 'the host' };
  }
  return found;
}
