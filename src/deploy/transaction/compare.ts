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
 * Whether each path on the host holds its entry. Equal size and time are proof unless `checksum`; where only the
 * time differs, the content decides, so that a touched or restored file is no alarm.
 */
export async function holds(
  session: Session,
  comparisons: readonly Comparison[],
  checksum = false,
): Promise<boolean[]> {
  const doubtful: (HostFile & { index: number })[] = [];
  const answers = comparisons.map(({ path, stat, entry }, index) => {
    if (!stat || !entry) return false;
    if (entry.kind === 'folder') return stat.kind !== 'file';
    if (stat.kind !== entry.kind || stat.size !== entry.size) return false;
    // FTP shows a link, but not where it leads.
    if (stat.kind === 'link' && !session.transport.readLinks) return true;
    if (!checksum && sameSizeAndTime(entry, stat)) return true;
    doubtful.push({ path, stat, algorithm: algorithmOf(entry.id), index });
    return false;
  });
  const ids = await idsOnHost(session, doubtful);
  for (const [position, { index }] of doubtful.entries())
    answers[index] = ids[position] === comparisons[index]?.entry?.id;
  return answers;
}

export interface HostFile {
  readonly path: string;
  readonly stat: RemoteStat;
  readonly algorithm: IdAlgorithm;
}

/** Content ids: worked out on the host where it can, else from a download. `undefined` for a file that has gone. */
export async function idsOnHost(session: Session, wanted: readonly HostFile[]): Promise<(string | undefined)[]> {
  if (wanted.length === 0) return [];
  const { transport, context } = session;
  session.emit({ type: 'phase', phase: 'compare' });
  const ids = new Map<HostFile, string | undefined>();
  const links = wanted.filter(({ stat }) => stat.kind === 'link');
  const targets = links.length > 0 ? await transport.readLinks?.(links.map(({ path }) => path)) : [];
  for (const [index, link] of links.entries()) {
    const target = Buffer.from(targets?.[index] ?? '');
    ids.set(link, await blobId([target], target.length, link.algorithm));
  }
  const plain = wanted.filter(({ stat }) => stat.kind === 'file');
  const hashed =
    plain.length > 0 ? await transport.hash?.(plain.map(({ path, algorithm }) => ({ path, algorithm }))) : [];
  for (const [index, file] of plain.entries()) ids.set(file, hashed?.[index]);
  const rest = plain.filter((file) => ids.get(file) === undefined);
  const progress = new Progress(
    session.emit,
    rest.map(({ stat }) => stat.size),
  );
  const downloads = rest.map((file, index) => ({
    path: file.path,
    async consume(chunks: AsyncIterable<Buffer>) {
      ids.set(file, await blobId(progress.count(index, chunks), file.stat.size, file.algorithm));
    },
  }));
  valuesOf(await transport.download(downloads, context.signal));
  return wanted.map((file) => ids.get(file));
}
