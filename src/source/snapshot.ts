import type { Content } from '../base/content.ts';
import { EnmusterError } from '../base/errors.ts';
import { ancestorsOf } from '../base/paths.ts';
import type { Entry, Manifest } from '../model/manifest.ts';
import type { SnapshotEntry } from '../model/snapshot.ts';
import type { LocalCache } from './cache.ts';
import { mapGivingWay } from './give-way.ts';
import { type Item, ownRecipe, PARALLEL_WORK } from './modifiers/item.ts';
import { traceLinks } from './modifiers/links.ts';
import { type Blob, type Derived, identityOf } from './payload.ts';

/** Stands for output that the host already has, and makes it only if it is read after all. */
function trusted(payload: Derived, { id, size }: Pick<Entry, 'id' | 'size'>, path: string): Blob {
  const open: Content['open'] = async function* (start) {
    const blob = await payload.make();
    if (blob.id === id) return yield* blob.open(start);
    throw new EnmusterError(
      'script',
      `${path} now comes out differently, though its source and its rule are the same.`,
      {
        path,
        hint: 'Push with --checksum, which runs every command again.',
      },
    );
  };
  return { id, size, open };
}

function entryOf(item: Item, content: Blob, recipe?: string): SnapshotEntry {
  const { kind, mode, modified } = item;
  return {
    kind,
    id: content.id,
    size: content.size,
    mode,
    content,
    modified,
    recipe,
    sourcePath: item.sourcePath === item.path ? undefined : item.sourcePath,
    untracked: item.untracked || undefined,
  };
}

function clash(first: string, second: string, what: string, path: string): EnmusterError {
  return new EnmusterError('config', `${first} and ${second} ${what} ${path}.`, {
    path,
    hint: 'Rename or exclude one of them, or change "modifiers" or "lowercase".',
  });
}

/** After renames, a path may stand where another needs a folder. */
function resolveFolderClashes(entries: Map<string, SnapshotEntry>): void {
  for (const [path, { sourcePath = path }] of entries) {
    for (const folder of ancestorsOf(path)) {
      const other = entries.get(folder);
      if (other?.kind === 'folder') entries.delete(folder);
      else if (other) throw clash(other.sourcePath ?? folder, sourcePath, 'need both a file and a folder at', folder);
    }
  }
}

/** Runs the commands that `deployed` can't vouch for. `rejected` holds what a `filter` left out. */
export async function buildEntries(
  items: readonly Item[],
  onHost: Manifest | undefined,
  afresh: boolean,
  verdicts: LocalCache,
  signal: AbortSignal,
): Promise<{ entries: Map<string, SnapshotEntry>; rejected: Item[] }> {
  const deployed = afresh ? undefined : onHost;
  const links = traceLinks(items, deployed);

  const isAccepted = async (item: Item, unchanged: boolean): Promise<boolean> => {
    if (!item.accepted || unchanged) return true;
    const recipe = identityOf(item.payload);
    if (verdicts.get(recipe) !== undefined) return false;
    const verdict = await item.accepted();
    if (verdict === 'rejected') verdicts.set(recipe, verdict);
    return verdict === 'accepted';
  };

  const derivedEntry = async (item: Item, payload: Derived): Promise<SnapshotEntry | undefined> => {
    const before = deployed?.get(item.path);
    const unchanged = before?.id !== undefined && ownRecipe(before) === payload.recipe;
    if (!(await isAccepted(item, unchanged))) return undefined;
    const traced = item.modifier?.modify ? links : undefined;
    const reusable = unchanged && !(await traced?.isStale(item));
    const blob = reusable ? trusted(payload, before, item.path) : await payload.make();
    return entryOf(item, blob, traced ? `${payload.recipe}.${traced.stamp}` : payload.recipe);
  };

  const made = await mapGivingWay(items, PARALLEL_WORK, signal, (item) => {
    if (item.modifier?.filter === '') return undefined;
    return 'recipe' in item.payload ? derivedEntry(item, item.payload) : entryOf(item, item.payload);
  });

  const entries = new Map<string, SnapshotEntry>();
  const rejected: Item[] = [];
  for (const [index, item] of items.entries()) {
    const { path, sourcePath } = item;
    const entry = made[index];
    const other = entry && entries.get(path);
    if (other && !(other.kind === 'folder' && entry.kind === 'folder')) {
      throw clash(other.sourcePath ?? path, sourcePath, 'would both be deployed as', path);
    }
    const known = item.isModeGuessed ? onHost?.get(path) : undefined;
    if (entry)
      entries.set(path, known?.kind === 'file' && known.mode !== 'unknown' ? { ...entry, mode: known.mode } : entry);
    else rejected.push(item);
  }
  if (items.some(({ path, sourcePath }) => path !== sourcePath)) resolveFolderClashes(entries);
  return { entries, rejected };
}
