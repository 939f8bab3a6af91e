import { mapLimit } from '../../base/concurrency.ts';
import type { Manifest } from '../../model/manifest.ts';
import { digest, identityOf, once } from '../payload.ts';
import { type Item, ownRecipe, PARALLEL_WORK } from './item.ts';

/**
 * Decides which `modify` outputs a change to another file has made stale, by way of `link` commands.
 *
 * An output's recipe ends in a stamp: a digest of all files that have a `link` rule. An equal stamp needs no command.
 * If the stamp fits those files as the manifest has them, only the ones changed since are asked for their dependents.
 * Otherwise, as after a push of only some paths, we can't tell what changed, and ask them all.
 */
export function traceLinks(items: readonly Item[], deployed: Manifest | undefined) {
  const linking = items.filter((item) => item.dependents);
  if (linking.length === 0) return undefined;
  const byPath = new Map(linking.map((item) => [item.sourcePath, item]));
  const now = (item: Item): string => identityOf(item.payload);
  const before = (item: Item): string | undefined => ownRecipe(deployed?.get(item.path));
  const stampOf = (recipeOf: (item: Item) => string | undefined): string =>
    digest(linking.flatMap((item) => recipeOf(item) ?? []).sort()).slice(0, 16);
  const [stamp, deployedStamp] = [stampOf(now), stampOf(before)];

  const dependentsOf = async (changed: readonly Item[]): Promise<Set<string>> => {
    const reached = new Set<string>();
    for (let wave = changed; wave.length > 0; ) {
      const lists = await mapLimit(wave, PARALLEL_WORK, async (item) => (await item.dependents?.()) ?? []);
      const fresh = [...new Set(lists.flat())].filter((path) => !reached.has(path));
      for (const path of fresh) reached.add(path);
      wave = fresh.flatMap((path) => byPath.get(path) ?? []);
    }
    return reached;
  };
  const ofChanged = once(() => dependentsOf(linking.filter((item) => before(item) !== now(item))));
  const ofAll = once(() => dependentsOf(linking));

  return {
    stamp,
    async isStale(item: Item): Promise<boolean> {
      const built = deployed?.get(item.path)?.recipe?.split('.')[1];
      if (built === stamp) return false;
      return (await (built === deployedStamp ? ofChanged() : ofAll())).has(item.sourcePath);
    },
  };
}
