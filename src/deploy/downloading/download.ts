import { chmodSync, mkdirSync, renameSync, type Stats, statSync, unlinkSync } from 'node:fs';
import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { mapLimit, together } from '../../base/concurrency.ts';
import { algorithmOf, blobId } from '../../base/content.ts';
import { EnmusterError } from '../../base/errors.ts';
import type { Manifest } from '../../model/manifest.ts';
import { readChunks } from '../../source/payload.ts';
import { withSource } from '../flow/open-session.ts';
import { readState } from '../flow/read-state.ts';
import type { Job, WriteOptions } from '../options.ts';
import type { ChangeSummary } from '../results.ts';
import { idsOnHost, sameSizeAndTime } from '../transaction/compare.ts';
import type { SourceSession } from '../transaction/session.ts';
import { type Arrival, fetchInto, unwritable, viewHost, withoutTwins } from './host.ts';
import { type DownloadResult, downloadResult, type Skipped } from './results.ts';
import { lookAt } from './safe-paths.ts';
import { confirmRemovals, filesOf, findSourcePaths } from './source-paths.ts';
import { forLookingUp, Tracked, WorkTree } from './work-tree.ts';

export interface DownloadOptions extends WriteOptions {
  readonly onlyMissing?: boolean;
  /** Compare by content even where size and time are as deployed. */
  readonly checksum?: boolean;
}

/** A local file, as it was when it was judged. */
interface Local {
  readonly path: string;
  readonly sourcePath: string;
  readonly local: Stats;
}

interface Scene {
  readonly session: SourceSession;
  readonly root: string;
  /** Absent for a plain folder. */
  readonly workTree?: WorkTree;
  readonly tracked: Tracked;
  readonly manifest: Manifest;
  readonly skipped: Skipped[];
}

const PARALLEL_READS = 8;

/** Copies the host's differing files into the source's folder. It writes nothing to the host. */
export function download(job: Job, options: DownloadOptions = {}): Promise<DownloadResult> {
  const started = performance.now();
  const target = { ...job.target, source: forLookingUp(job.target.source) };
  return withSource({ ...job, target }, { dryRun: true }, async (readOnly) => {
    const session = { ...readOnly, dryRun: Boolean(options.dryRun) };
    const scene = await sceneOf(session);
    const { root, tracked, manifest, skipped } = scene;
    const view = await viewHost(session, await session.source.exclusions(), [
      ...filesOf(manifest),
      ...tracked.files.keys(),
    ]);
    const placed = await findSourcePaths(session, session.source, view, manifest, tracked);
    skipped.push(...placed.skipped);

    const missing: Arrival[] = [];
    const present: (Arrival & Local)[] = [];
    for (const arrival of withoutTwins(placed.arrivals, skipped)) {
      const local = lookAt(root, arrival.sourcePath);
      if (local === 'blocked') skipped.push({ path: arrival.path, reason: 'blocked' });
      else if (local !== 'absent') present.push({ ...arrival, local });
      else if (options.onlyMissing || !tracked.files.has(arrival.sourcePath)) missing.push(arrival);
      else skipped.push({ path: arrival.path, reason: 'uncommitted' });
    }
    const outdated = options.onlyMissing
      ? []
      : await expendable(scene, await differing(scene, present, options.checksum));
    const leaving = placed.removals.flatMap((removal) => {
      const local = lookAt(root, removal.sourcePath);
      return typeof local === 'string' || options.onlyMissing || !tracked.files.has(removal.sourcePath)
        ? []
        : { ...removal, local };
    });
    const removals = await expendable(scene, leaving);
    await confirmRemovals(session, options, removals, manifest);

    const arrivals = [...missing, ...outdated];
    const written = session.dryRun ? undefined : await install(scene, arrivals, removals);
    const changes = [
      ...arrivals.map(
        (one): ChangeSummary => ({
          action: 'local' in one ? 'update' : 'add',
          path: one.sourcePath,
          bytes: one.stat.size,
        }),
      ),
      ...removals.map(({ sourcePath }): ChangeSummary => ({ action: 'delete', path: sourcePath, bytes: 0 })),
    ];
    return downloadResult(
      session,
      started,
      changes.filter(({ path }) => written?.has(path) ?? true),
      skipped,
    );
  });
}

async function sceneOf(session: SourceSession): Promise<Scene> {
  const { source, target, context } = session;
  if (statSync(target.source.path, { throwIfNoEntry: false })?.isFile()) {
    throw new EnmusterError('usage', "The source is an archive, which can't take files.", {
      hint: 'Use `git enmuster snapshot` to copy the site into a new repository.',
    });
  }
  const workTree = source.repository && new WorkTree(source.repository, context);
  const [state, tracked] = await together([readState(session), workTree?.tracked('HEAD') ?? new Tracked(new Map())]);
  if (session.site.privateFolder.rival) context.warn('The target is locked, so a deploy may be changing it.');
  const root = workTree?.root ?? target.source.path;
  return { session, root, workTree, tracked, manifest: state?.manifest ?? new Map(), skipped: [] };
}

async function hasId({ root }: Scene, { sourcePath, local }: Local, id: string | undefined): Promise<boolean> {
  if (!id) return false;
  return (await blobId(readChunks(join(root, sourcePath), local.size), local.size, algorithmOf(id))) === id;
}

/** The files whose bytes on the host are neither the local ones nor the committed ones, which may have other line ends. */
async function differing<T extends Arrival & Local>(scene: Scene, files: readonly T[], checksum = false): Promise<T[]> {
  const { session, manifest, tracked } = scene;
  const ids = new Map<T, string | undefined>();
  for (const file of checksum ? [] : files) {
    const deployed = manifest.get(file.path);
    if (deployed?.id && sameSizeAndTime(deployed, file.stat)) ids.set(file, deployed.id);
  }
  const doubtful = files.filter(
    (file) => !ids.has(file) && [file.local.size, tracked.files.get(file.sourcePath)?.size].includes(file.stat.size),
  );
  const algorithm = algorithmOf(session.source.commit?.id ?? '');
  const found = await idsOnHost(
    session,
    doubtful.map(({ path, stat }) => ({ path, stat, algorithm })),
  );
  for (const file of doubtful) ids.set(file, found.get(file.path));
  const same = await mapLimit(files, PARALLEL_READS, async (file) => {
    const id = ids.get(file);
    return id !== undefined && (id === tracked.files.get(file.sourcePath)?.id || hasId(scene, file, id));
  });
  return files.filter((_, index) => !same[index]);
}

/** The files that hold no work of the user's: they are as committed or, in a plain folder, as deployed. */
async function expendable<T extends Local>(scene: Scene, files: readonly T[]): Promise<T[]> {
  const { workTree, tracked, manifest, skipped } = scene;
  const ids = await workTree?.idsIfAdded(files.map(({ sourcePath }) => sourcePath));
  const safe = await mapLimit(files, PARALLEL_READS, async (file, index) => {
    const kept = workTree ? tracked.files.get(file.sourcePath)?.id : manifest.get(file.path)?.id;
    return kept !== undefined && (ids?.[index] === kept || hasId(scene, file, kept));
  });
  for (const [index, { path }] of files.entries()) if (!safe[index]) skipped.push({ path, reason: 'uncommitted' });
  return files.filter((_, index) => safe[index]);
}

/** Fetches everything before any file changes. Returns the paths that it wrote or removed. */
async function install(
  scene: Scene,
  arrivals: readonly (Arrival & Partial<Local>)[],
  removals: readonly Local[],
): Promise<Set<string>> {
  const { session, root, skipped } = scene;
  const done = new Set<string>();
  if (arrivals.length + removals.length === 0) return done;
  // The download took a while, and the user may have saved a file since.
  const isAsJudged = ({ path, sourcePath, local }: Pick<Local, 'path' | 'sourcePath'> & Partial<Local>): boolean => {
    const now = lookAt(root, sourcePath);
    const same =
      typeof now === 'string' ? now === 'absent' && !local : now.ctimeMs === local?.ctimeMs && now.size === local.size;
    if (same) done.add(sourcePath);
    else skipped.push({ path, reason: now === 'blocked' ? 'blocked' : 'uncommitted' });
    return same;
  };
  let stage: string | undefined;
  try {
    await mkdir(root, { recursive: true });
    stage = await mkdtemp(join(root, '.enmuster-download-'));
    await fetchInto(session, stage, arrivals);
    for (const removal of removals) if (isAsJudged(removal)) unlinkSync(join(root, removal.sourcePath));
    for (const arrival of arrivals) {
      if (!isAsJudged(arrival)) continue;
      const [from, to] = [join(stage, arrival.sourcePath), join(root, arrival.sourcePath)];
      if (arrival.local) chmodSync(from, arrival.local.mode & 0o777);
      mkdirSync(dirname(to), { recursive: true });
      renameSync(from, to);
    }
    return done;
  } catch (error) {
    throw unwritable(`into ${root}`, error);
  } finally {
    if (stage) await rm(stage, { recursive: true, force: true });
  }
}
