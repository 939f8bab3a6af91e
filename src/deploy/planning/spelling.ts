import { childOf, foldersOf, foldPath, nameOf, parentOf } from '../../base/paths.ts';
import type { SiteState } from '../../model/history.ts';
import type { Change } from '../../plan/diff.ts';
import type { Transport } from '../../transport/transport.ts';

/**
 * A host that folds case takes `img/` for the `Img/` that it has, and keeps that name. Finds such folders among those
 * that the changes need, each with its path as the host spells it. It asks only about one that we deployed otherwise.
 */
export async function misspeltFolders(
  transport: Transport,
  { manifest, sweep }: SiteState,
  changes: readonly Change[],
): Promise<Map<string, string>> {
  if (manifest.size + sweep.length === 0) return new Map();
  const foldersIn = (entries: readonly (readonly [string, { kind: string }])[]) =>
    foldersOf(entries.map(([path, { kind }]) => (kind === 'folder' ? `${path}/` : path)));
  const needed = foldersIn(changes.flatMap(({ path, after }) => (after ? [[path, after] as const] : [])));
  if (needed.size === 0) return new Map();
  const others = new Set([...foldersIn([...manifest]), ...sweep].filter((path) => !needed.has(path)).map(foldPath));
  const suspects = [...needed].filter((path) => others.has(foldPath(path)));
  if (suspects.length === 0) return new Map();

  const stats = await transport.stat(suspects);
  const present = suspects.filter((_, index) => stats[index]?.kind === 'folder');
  const parents = [...new Set(present.map(parentOf))];
  const listings = new Map((await transport.list(parents)).map((entries, index) => [parents[index], entries ?? []]));
  return new Map(
    present.flatMap((path) => {
      const [name, parent] = [nameOf(path), parentOf(path)];
      const names = listings.get(parent)?.map((entry) => entry.name) ?? [];
      const found = names.includes(name) ? undefined : names.find((each) => foldPath(each) === foldPath(name));
      return found === undefined ? [] : [[path, childOf(parent, found)] as const];
    }),
  );
}

/** A host that folds case may list one of these paths under another spelling. Tells whether a listed one is such. */
export function respeltAmong(paths: Iterable<string>, listed: ReadonlyMap<string, unknown>): (path: string) => boolean {
  const unlisted = new Set([...paths].filter((path) => !listed.has(path)).map(foldPath));
  return (path) => unlisted.has(foldPath(path));
}
