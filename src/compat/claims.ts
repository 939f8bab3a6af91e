/** Works out a manifest for a site that another tool has deployed. */
import { createHash } from 'node:crypto';
import { algorithmOf, startBlobHash } from '../base/content.ts';
import type { Context } from '../base/context.ts';
import { nameOf } from '../base/paths.ts';
import type { Job } from '../deploy/options.ts';
import type { Entry, Manifest, ManifestEntry } from '../model/manifest.ts';
import type { Snapshot } from '../model/snapshot.ts';
import type { Modifier, Target } from '../model/target.ts';
import { openSource } from '../source/open.ts';
import type { Transport } from '../transport/transport.ts';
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

export const DIGEST_BY_LENGTH: Readonly<Record<number, string>> = {
  32: 'md5',
  40: 'sha1',
  64: 'sha256',
  128: 'sha512',
};

export function modifierFor({ source }: Target, sourcePath: string): Modifier | undefined {
  return source.modifiers.find(({ pattern }) => pattern.test(nameOf(sourcePath)));
}

/** The files of a commit under today's rules. No `modify` command runs. */
export async function claimsOfCommit(
  commit: string,
  { target, context }: Job,
): Promise<{ id?: string; claims: Claims }> {
  const modifiers = target.source.modifiers.map((each) => ({ ...each, modify: undefined, link: undefined }));
  const settings = { ...target.source, modifiers, include: [], includeIfPresent: [] };
  const quiet: Context = { ...context, warn: context.detail };
  const source = await openSource(settings, { rev: commit, readOnly: true }, quiet);
  try {
    const claims: Claims = new Map();
    for (const [path, { kind, id, size, mode, recipe, sourcePath = path }] of (await source.snapshot()).entries) {
      const isRewritten =
        recipe !== undefined || modifierFor(target, sourcePath)?.modify || path === target.revisionFile;
      if (kind === 'file') claims.set(path, isRewritten ? {} : { entry: { kind, id, size, mode } });
    }
    return { id: source.commit?.id, claims };
  } finally {
    await source.close();
  }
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

/**
 * Checks which claimed files exist, and hashes those that no entry describes. No entry gets a time, so the content is
 * compared before a file is replaced, and an edit made on the host still stops the push.
 */
export async function checkClaims(
  claims: Claims,
  transport: Transport,
  snapshot: Snapshot | undefined,
  context: Context,
): Promise<Manifest> {
  const paths = [...claims.keys()];
  const stats = await transport.stat(paths);
  const manifest = new Map<string, ManifestEntry>();
  const anyId = snapshot?.commit?.id ?? '';
  const unread: { path: string; size: number; algorithm: ReturnType<typeof algorithmOf>; digest?: string }[] = [];
  for (const [index, path] of paths.entries()) {
    const [stat, claim] = [stats[index], claims.get(path) as Claim];
    if (stat?.kind !== 'file') continue;
    // Neither tool sets the executable bit.
    const mode = (stat.mode ?? 0) & 0o100 && snapshot?.entries.get(path)?.mode === 'exec' ? 'exec' : 'plain';
    const { entry, digest, recorded } = claim;
    if (recorded?.mtime !== undefined && recorded.mtime === stat.mtime && recorded.size === stat.size)
      manifest.set(path, recorded);
    else if (entry) manifest.set(path, { ...entry, mode: entry.mode === 'exec' ? mode : entry.mode });
    else {
      manifest.set(path, { kind: 'file', doubt: 'unread', size: stat.size, mode });
      unread.push({ path, size: stat.size, algorithm: algorithmOf(snapshot?.entries.get(path)?.id ?? anyId), digest });
    }
  }

  const record = (path: string, id: string) =>
    manifest.set(path, { ...(manifest.get(path) as ManifestEntry), id, doubt: undefined });
  const hashable = unread.filter(({ digest }) => !digest);
  for (const [index, id] of ((await transport.hash?.(hashable)) ?? []).entries()) {
    if (id) record(hashable[index]?.path as string, id);
  }
  const left = unread.filter(({ path }) => !manifest.get(path)?.id);
  const downloads = left.map(({ path, size, algorithm, digest }) => ({
    path,
    async consume(chunks: AsyncIterable<Buffer>) {
      const [blob, check] = [
        startBlobHash(size, algorithm),
        digest && createHash(DIGEST_BY_LENGTH[digest.length] as string),
      ];
      for await (const chunk of chunks) for (const hash of [blob, check]) if (hash) hash.update(chunk);
      const id = blob.digest('hex');
      // What was deployed is then lost, so the id is one that no file has.
      record(path, check && check.digest('hex') !== digest ? '0'.repeat(id.length) : id);
    },
  }));
  for (const [index, found] of valuesOrThrow(await transport.download(downloads, context.signal)).entries()) {
    if (!found) manifest.delete(left[index]?.path as string);
  }
  return manifest;
}
