import type { Manifest } from '../../model/manifest.ts';
import { statAll } from '../../remote/batches.ts';
import { walk } from '../../remote/walk.ts';
import type { RemoteStat } from '../../transport/transport.ts';
import { pathsHolding } from '../transaction/compare.ts';
import type { SourceSession } from '../transaction/session.ts';
import { keptPaths, unmanagedPaths } from './path-rules.ts';

/** Tells the paths that comparing and cleaning pass over: ours, and those under `exclude` or `keep`. */
async function sparedPaths(session: SourceSession): Promise<(path: string, isFolder?: boolean) => boolean> {
  const [isExcluded, isKept, isUnmanaged] = [
    await session.source.exclusions(),
    keptPaths(session.target),
    unmanagedPaths(session),
  ];
  return (path, isFolder) => isUnmanaged(path) || isExcluded(path, isFolder) || isKept(path, isFolder);
}

/** The files and links that the host lists, apart from the spared ones. */
export async function filesOnHost(
  session: SourceSession,
  onSpared?: (path: string) => void,
): Promise<Map<string, RemoteStat>> {
  const isSpared = await sparedPaths(session);
  const found = await walk(session.transport, [''], (path, { kind }) => {
    const spared = isSpared(path, kind === 'folder');
    if (spared) onSpared?.(path);
    return spared;
  });
  return new Map([...found].filter(([, { kind }]) => kind !== 'folder'));
}

/** The deployed paths that the host lacks, and those that hold something else. */
export async function differences(
  session: SourceSession,
  manifest: Manifest,
  checksum?: boolean,
): Promise<{ checked: number; missing: string[]; changed: string[] }> {
  const isSpared = await sparedPaths(session);
  const entries = [...manifest].filter(([path, { kind }]) => !isSpared(path, kind === 'folder'));
  const stats = await statAll(
    session.transport,
    entries.map(([path]) => path),
  );
  const comparisons = entries.map(([path, entry]) => ({ path, entry, stat: stats.get(path) }));
  const held = await pathsHolding(session, comparisons, checksum);
  const wrong = comparisons.filter(
    ({ path, entry }) => !held.has(path) || (entry.kind === 'file' && entry.doubt === 'unread'),
  );
  const pathsOf = (exists: boolean): string[] =>
    wrong
      .filter(({ stat }) => Boolean(stat) === exists)
      .map(({ path }) => path)
      .sort();
  return { checked: entries.length, missing: pathsOf(false), changed: pathsOf(true) };
}
