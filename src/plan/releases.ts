import { ancestorsOf, foldersOf } from '../base/paths.ts';
import type { DeployRecord, SiteState } from '../model/history.ts';
import type { Release } from '../model/release.ts';
import { previousId } from './history.ts';

/** Tells whether a path is one of these, or inside one. */
export function withinAny(paths: readonly string[] = []): (path: string) => boolean {
  const set = new Set(paths);
  return (path) => set.size > 0 && (set.has(path) || ancestorsOf(path).some((folder) => set.has(folder)));
}

/** Each path, or its outermost folder that holds none of `others`. */
export function outermost(paths: readonly string[], others: Iterable<string>): string[] {
  const mixed = foldersOf(others);
  return [...new Set(paths.map((path) => ancestorsOf(path).find((folder) => !mixed.has(folder)) ?? path))];
}

/** False for a deploy whose release has been pruned. */
export function hasItsRelease({ releases = [] }: SiteState, { release }: DeployRecord): boolean {
  return release === undefined || releases.some(({ folder }) => folder === release);
}

/** Of releases that run from the live one back: it, `older` others with a rollback's goal first, and any not ours. */
export function releasesToKeep(
  releases: readonly Release[],
  history: readonly DeployRecord[],
  older: number,
): Release[] {
  const goalId = previousId(history);
  const goal = history.find(({ id }) => id === goalId)?.release;
  const others = releases.slice(1).filter(({ foreign }) => !foreign);
  const ranked = others.toSorted((a, b) => Number(b.folder === goal) - Number(a.folder === goal));
  const pruned = new Set(ranked.slice(older));
  return releases.filter((release) => !pruned.has(release));
}
