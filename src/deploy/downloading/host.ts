import { createWriteStream } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { together } from '../../base/concurrency.ts';
import { EnmusterError, messageOf } from '../../base/errors.ts';
import { foldersOf, foldPath } from '../../base/paths.ts';
import { valuesOf } from '../../remote/batches.ts';
import { walk } from '../../remote/walk.ts';
import type { PathTest } from '../../source/patterns.ts';
import type { RemoteStat } from '../../transport/transport.ts';
import { unmanagedPaths } from '../planning/path-rules.ts';
import { Progress } from '../transaction/progress.ts';
import type { Session } from '../transaction/session.ts';
import type { Skipped } from './results.ts';
import { isSafePath } from './safe-paths.ts';

/** A file on the host, and its path below the source. */
export interface Arrival {
  readonly path: string;
  readonly sourcePath: string;
  readonly stat: RemoteStat;
}

export interface HostView {
  readonly files: ReadonlyMap<string, RemoteStat>;
  /** The expected paths that the host proves to hold no file. */
  readonly gone: readonly string[];
  readonly skipped: readonly Skipped[];
}

/**
 * The host's files: those that it lists, if `list`, and the `expected` ones, since a listing may hide dot files.
 * Each is asked for by name, as a listing's times are too coarse to record.
 */
export async function viewHost(
  session: Session,
  isExcluded: PathTest,
  expected: Iterable<string>,
  list = true,
): Promise<HostView> {
  const { transport } = session;
  const isUnmanaged = unmanagedPaths(session);
  const isSpared: PathTest = (path, isFolder) => isUnmanaged(path) || isExcluded(path, isFolder);
  const known = new Set([...expected].filter((path) => !isSpared(path) && isSafePath(path)));
  const knownFolders = foldersOf(known);
  const skipped: Skipped[] = [];
  const passOver = (path: string, { kind }: RemoteStat): boolean => {
    if (isSpared(path, kind === 'folder') || (kind === 'link' && isSpared(path, true))) return true;
    // A name in another encoding has lost bytes in the listing, so the host would not find it again.
    const isUnsafe = !isSafePath(path) || (path.includes('\ufffd') && !known.has(path) && !knownFolders.has(path));
    if (isUnsafe) skipped.push({ path, reason: 'unsafe' });
    return isUnsafe;
  };
  const statAll = async (paths: string[]) =>
    (await transport.stat(paths, true)).map((stat, index) => [paths[index] as string, stat] as const);

  session.emit({ type: 'phase', phase: 'compare' });
  const [listed, asked] = await together([walk(transport, list ? [''] : [], passOver), statAll([...known])]);
  const fresh = [...listed].filter(([path]) => !known.has(path));
  const found = await statAll(fresh.filter(([, { kind }]) => kind === 'file').map(([path]) => path));

  const links = new Set([...listed, ...asked].filter(([, stat]) => stat?.kind === 'link').map(([path]) => path));
  for (const path of links) skipped.push({ path, reason: 'link' });
  const files = new Map<string, RemoteStat>();
  for (const [path, stat] of [...asked, ...found]) if (stat?.kind === 'file' && !links.has(path)) files.set(path, stat);
  const gone = asked.filter(([path]) => !files.has(path) && !links.has(path)).map(([path]) => path);
  return { files, gone, skipped };
}

/** Where case may not count, only the first of the names that differ by nothing else can be written. */
export function withoutTwins<T extends Arrival>(arrivals: readonly T[], skipped: Skipped[]): readonly T[] {
  if (process.platform === 'linux') return arrivals;
  const taken = new Set<string>();
  return arrivals.filter(({ path, sourcePath }) => {
    if (!taken.has(foldPath(sourcePath))) return taken.add(foldPath(sourcePath));
    skipped.push({ path, reason: 'blocked' });
    return false;
  });
}

export function unwritable(file: string, error: unknown): EnmusterError {
  if (error instanceof EnmusterError) return error;
  return new EnmusterError('local-file', `Can't write ${file}.`, {
    reply: messageOf(error),
    hint: 'Check the rights on that folder, and the free space.',
  });
}

export function isExecutable({ target }: Session, { mode = 0 }: RemoteStat): boolean {
  return target.source.permissions !== 'ignore' && (mode & 0o100) !== 0;
}

/** Downloads each file to its source path below `folder`, which must hold nothing else: then no link can be in the way. */
export async function fetchInto(session: Session, folder: string, arrivals: readonly Arrival[]): Promise<void> {
  if (arrivals.length === 0) return;
  session.emit({ type: 'phase', phase: 'download' });
  const progress = new Progress(
    session.emit,
    arrivals.map(({ stat }) => stat.size),
  );
  const changed = (path: string): EnmusterError =>
    new EnmusterError('download', `${path} changed on the host while it was being read, or arrived cut short.`, {
      path,
      hint: 'Try again. If the site writes to it all the time, add it to "exclude".',
    });

  const downloads = arrivals.map(({ path, sourcePath, stat }, index) => ({
    path,
    async consume(chunks: AsyncIterable<Buffer>) {
      const file = join(folder, sourcePath);
      let broken: unknown;
      async function* whole(): AsyncIterable<Buffer> {
        let size = 0;
        try {
          for await (const chunk of progress.count(index, chunks)) {
            size += chunk.length;
            if (size > stat.size) break;
            yield chunk;
          }
        } catch (error) {
          broken = error;
          throw error;
        }
        if (size !== stat.size) throw changed(path);
      }
      try {
        await mkdir(dirname(file), { recursive: true });
        await pipeline(whole(), createWriteStream(file, { mode: isExecutable(session, stat) ? 0o777 : 0o666 }));
      } catch (error) {
        throw error === broken ? error : unwritable(file, error);
      }
    },
  }));
  const missing = valuesOf(await session.transport.download(downloads, session.context.signal)).indexOf(false);
  if (missing !== -1) throw changed((arrivals[missing] as Arrival).path);
}
