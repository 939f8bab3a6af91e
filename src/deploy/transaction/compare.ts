import { algorithmOf, blobId, type IdAlgorithm } from '../../base/content.ts';
import type { ManifestEntry } from '../../model/manifest.ts';
import { valuesOf } from '../../remote/batches.ts';
import type { RemoteStat } from '../../transport/transport.ts';
import { Progress } from './progress.ts';
import type { Session } from './session.ts';

export interface Comparison {
  readonly path: string;
  readonly stat: RemoteStat | undefined;
  readonly entry: ManifestEntry | undefined;
}

export function sameSizeAndTime(a: { size: number; mtime?: number } | undefined, b: RemoteStat): boolean {
  return a?.size === b.size && a.mtime !== undefined && a.mtime === b.mtime;
}

/**
 * The paths at which the host holds the entry. Equal size and time are proof unless `checksum`; where only the
 * time differs, the content decides, so that a touched or restored file is no alarm.
 */
export async function pathsHolding(
  session: Session,
  comparisons: readonly Comparison[],
  checksum = false,
): Promise<Set<string>> {
  const holding = new Set<string>();
  const doubtful: (HostFile & { id: string })[] = [];
  for (const { path, stat, entry } of comparisons) {
    if (!stat || !entry) continue;
    const fits = entry.kind === 'folder' ? stat.kind !== 'file' : stat.kind === entry.kind && stat.size === entry.size;
    if (!fits) continue;
    // FTP shows a link, but not where it leads.
    const hasNoContent = entry.kind === 'folder' || (stat.kind === 'link' && !session.transport.readLinks);
    if (hasNoContent || (!checksum && sameSizeAndTime(entry, stat))) holding.add(path);
    else if (entry.id) doubtful.push({ path, stat, id: entry.id, algorithm: algorithmOf(entry.id) });
  }
  const ids = await idsOnHost(session, doubtful);
  for (const { path, id } of doubtful) if (ids.get(path) === id) holding.add(path);
  return holding;
}

export interface HostFile {
  readonly path: string;
  readonly stat: RemoteStat;
  readonly algorithm: IdAlgorithm;
}

/** Content ids by path: worked out on the host where it can, else from a download. None for a file that has gone. */
export async function idsOnHost(
  session: Session,
  wanted: readonly HostFile[],
): Promise<Map<string, string | undefined>> {
  if (wanted.length === 0) return new Map();
  const { transport, context } = session;
  session.emit({ type: 'phase', phase: 'compare' });
  const ids = new Map<string, string | undefined>();
  const links = wanted.filter(({ stat }) => stat.kind === 'link');
  const targets = links.length > 0 ? await transport.readLinks?.(links.map(({ path }) => path)) : [];
  for (const [index, link] of links.entries()) {
    const target = Buffer.from(targets?.[index] ?? '');
    ids.set(link.path, await blobId([target], target.length, link.algorithm));
  }
  const plain = wanted.filter(({ stat }) => stat.kind === 'file');
  const hashed =
    plain.length > 0 ? await transport.hash?.(plain.map(({ path, algorithm }) => ({ path, algorithm }))) : [];
  for (const [index, file] of plain.entries()) ids.set(file.path, hashed?.[index]);
  const rest = plain.filter((file) => ids.get(file.path) === undefined);
  const progress = new Progress(
    session.emit,
    rest.map(({ stat }) => stat.size),
  );
  const downloads = rest.map((file, index) => ({
    path: file.path,
    async consume(chunks: AsyncIterable<Buffer>) {
      ids.set(file.path, await blobId(progress.count(index, chunks), file.stat.size, file.algorithm));
    },
  }));
  valuesOf(await transport.download(downloads, context.signal));
  return ids;
}
