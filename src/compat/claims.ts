/** Works out a manifest for a site that another tool has deployed. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { mapLimit } from '../base/concurrency.ts';
import { algorithmOf, blobId, collect, type IdAlgorithm, startBlobHash } from '../base/content.ts';
import type { Context } from '../base/context.ts';
import { foldersOf, staysInside } from '../base/paths.ts';
import type { Job } from '../deploy/options.ts';
import type { Entry, ManifestEntry } from '../model/manifest.ts';
import type { Snapshot } from '../model/snapshot.ts';
import type { Target } from '../model/target.ts';
import { sitePathOf } from '../source/modifiers/item.ts';
import { openSource } from '../source/open.ts';
import { modifierFor } from '../source/rules.ts';
import type { Transport } from '../transport/transport.ts';
import { hasDigest, TEXT_BYTES, withEitherLineEnd } from './digests.ts';
import { valuesOrThrow } from './records.ts';

/** What a record says that a path holds. */
export interface Claim {
  /** Absent if only the host can tell: for an untracked file, or a command's output. */
  readonly entry?: Entry;
  /** A hex digest that the file must have, or else it was edited on the host. */
  readonly digest?: string;
  /** What our state says. It stands, and the file is not read, if size and time still agree. */
  readonly recorded?: ManifestEntry;
}

export type Claims = Map<string, Claim>;

/** A record that lists what was deployed. */
export interface Listing {
  /** By path below the source. */
  readonly digests: ReadonlyMap<string, string>;
  readonly folders?: readonly string[];
  /** When it was made, in milliseconds. */
  readonly time?: number;
}

/** The files of a commit under today's rules. No `modify` command runs. */
export async function claimsOfCommit(
  commit: string,
  { target, context }: Job,
): Promise<{ id?: string; claims: Claims }> {
  const modifiers = target.source.modifiers.map((each) => ({ ...each, modify: undefined, link: undefined }));
  const settings = { ...target.source, modifiers, include: [], includeIfPresent: [], fromDisk: [] };
  const quiet: Context = { ...context, warn: context.detail };
  const source = await openSource(settings, { rev: commit, readOnly: true }, quiet);
  try {
    const claims: Claims = new Map();
    for (const [path, { kind, id, size, mode, recipe, sourcePath = path }] of (await source.snapshot()).entries) {
      const isRewritten =
        recipe !== undefined || modifierFor(target.source, sourcePath)?.modify || path === target.revisionFile;
      if (kind === 'file') claims.set(path, isRewritten ? {} : { entry: { kind, id, size, mode } });
    }
    return { id: source.commit?.id, claims };
  } finally {
    await source.close();
  }
}

/** The digests are of the sources, so they say nothing of what a `modify` command made. */
export async function claimsOfListing(
  { digests, folders = [] }: Listing,
  snapshot: Snapshot | undefined,
  { source }: Target,
): Promise<Claims> {
  const bySource = new Map(
    [...(snapshot?.entries ?? [])].map(([path, entry]) => [entry.sourcePath ?? path, { path, entry }]),
  );
  const filled = foldersOf([...digests.keys(), ...folders]);
  // A folder that holds only excluded files is in no snapshot, and must stay all the same.
  const isOurs = (path: string) => snapshot?.entries.has(path) || !existsSync(join(source.path, path));
  const empty = folders.filter((path) => !filled.has(path) && isOurs(path));
  const claims: Claims = new Map(
    empty.map((path) => [path, { entry: { kind: 'folder', id: '', size: 0, mode: 'plain' } }]),
  );
  await mapLimit([...digests], 8, async ([sourcePath, digest]) => {
    const modifier = modifierFor(source, sourcePath);
    const current = bySource.get(sourcePath);
    const path = current?.path ?? sitePathOf(sourcePath, modifier, source);
    // creep lists the files that a filter held back too: one of that name on the host is not ours.
    if (!current && (modifier?.filter !== undefined || !staysInside(path))) return;
    if (modifier?.modify || current?.entry.recipe) return void claims.set(path, {});
    if (current?.entry.kind !== 'file') return void claims.set(path, { digest });
    const { kind, id, size, mode, content } = current.entry;
    claims.set(
      path,
      (await hasDigest(content.open(), size, digest)) ? { entry: { kind, id, size, mode } } : { digest },
    );
  });
  return claims;
}

/** The files of a snapshot that pass a test, to be read from the host. */
export function claimsToRead(
  snapshot: Snapshot | undefined,
  test: (path: string, untracked: boolean) => boolean = () => true,
): Claims {
  const files = [...(snapshot?.entries ?? [])].filter(
    ([path, { kind, untracked }]) => kind === 'file' && test(path, untracked === true),
  );
  return new Map(files.map(([path]) => [path, {}]));
}

interface Unread extends Claim {
  readonly path: string;
  readonly size: number;
  readonly mode: Entry['mode'];
  readonly algorithm: IdAlgorithm;
}

/** What a file on the host is, given its bytes. */
async function identify(
  { entry, digest, size, mode, algorithm }: Unread,
  chunks: AsyncIterable<Buffer>,
): Promise<ManifestEntry> {
  const file = { kind: 'file', size, mode } as const;
  if (entry) {
    const bytes = await collect(chunks);
    const ids = await Promise.all(withEitherLineEnd(bytes).map((form) => blobId([form], form.length, algorithm)));
    return ids.includes(entry.id) ? { ...file, id: await blobId([bytes], size, algorithm) } : { ...entry, mode };
  }
  if (digest === undefined) return { ...file, id: await blobId(chunks, size, algorithm) };
  const blob = startBlobHash(size, algorithm);
  const passing = async function* () {
    for await (const chunk of chunks) {
      blob.update(chunk);
      yield chunk;
    }
  };
  return (await hasDigest(passing(), size, digest))
    ? { ...file, id: blob.digest('hex') }
    : { ...file, doubt: 'edited' };
}

/**
 * Checks which claimed files exist, and hashes those that no entry describes. No entry gets a time, so the content is
 * compared before a file is replaced, and an edit made on the host still stops the push. `absent` holds the files that
 * are described and not there.
 */
export async function checkClaims(
  claims: Claims,
  transport: Transport,
  snapshot: Snapshot | undefined,
  context: Context,
): Promise<{ manifest: Map<string, ManifestEntry>; absent: Map<string, Entry> }> {
  const stats = await transport.stat([...claims.keys()]);
  const manifest = new Map<string, ManifestEntry>();
  const absent = new Map<string, Entry>();
  const unread: Unread[] = [];
  for (const [index, [path, claim]] of [...claims].entries()) {
    const [stat, { entry, recorded }] = [stats[index], claim];
    if (entry?.kind === 'folder') {
      if (stat?.kind === 'folder') manifest.set(path, entry);
      continue;
    }
    if (entry && !stat) absent.set(path, entry);
    if (stat?.kind !== 'file') continue;
    const { size } = stat;
    const wanted = snapshot?.entries.get(path);
    // None of these tools sets the executable bit.
    const seen = (stat.mode ?? 0) & 0o100 && wanted?.mode === 'exec' ? 'exec' : 'plain';
    const mode = entry && entry.mode !== 'exec' ? entry.mode : seen;
    // A clone with core.autocrlf, or a transfer in ASCII mode, has changed the line ends and so the size.
    const mayBeConverted =
      entry && size !== entry.size && Math.max(size, entry.size) <= Math.min(2 * size, 2 * entry.size, TEXT_BYTES);
    if (recorded?.mtime !== undefined && recorded.mtime === stat.mtime && recorded.size === size)
      manifest.set(path, recorded);
    else if (entry && !mayBeConverted) manifest.set(path, { ...entry, mode });
    else
      unread.push({
        ...claim,
        path,
        size,
        mode,
        algorithm: algorithmOf(entry?.id ?? wanted?.id ?? snapshot?.commit?.id ?? ''),
      });
  }

  const hashable = unread.filter(({ entry, digest }) => !entry && !digest);
  const ids = (await transport.hash?.(hashable.map(({ path, algorithm }) => ({ path, algorithm })))) ?? [];
  for (const [index, { path, size, mode }] of hashable.entries()) {
    const id = ids[index];
    if (id) manifest.set(path, { kind: 'file', id, size, mode });
  }
  const left = unread.filter(({ path }) => !manifest.has(path));
  const downloads = left.map((file) => ({
    path: file.path,
    consume: async (chunks: AsyncIterable<Buffer>) => void manifest.set(file.path, await identify(file, chunks)),
  }));
  for (const [index, found] of valuesOrThrow(await transport.download(downloads, context.signal)).entries()) {
    if (!found) manifest.delete(left[index]?.path as string);
  }
  return { manifest, absent };
}
