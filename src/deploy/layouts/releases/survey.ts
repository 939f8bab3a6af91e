import { posix } from 'node:path';
import { inBackground, together } from '../../../base/concurrency.ts';
import { EnmusterError } from '../../../base/errors.ts';
import { ancestorsOf, foldersOf, nameOf, staysInside } from '../../../base/paths.ts';
import type { SiteState } from '../../../model/history.ts';
import type { Manifest } from '../../../model/manifest.ts';
import { CURRENT, SHARED } from '../../../model/release.ts';
import type { Change } from '../../../plan/diff.ts';
import type { Occupant } from '../../../plan/occupant.ts';
import { NOTHING } from '../../../plan/occupant.ts';
import { withinAny } from '../../../plan/releases.ts';
import { statAll, unlessRefused } from '../../../remote/batches.ts';
import { walk } from '../../../remote/walk.ts';
import { inFolder } from '../../../transport/subfolder.ts';
import type { RemoteStat, Transport } from '../../../transport/transport.ts';
import type { CheckedPlan } from '../../planning/check-host.ts';
import type { LiveRelease } from '../../planning/live-release.ts';
import { keptPaths, RECEIVER_NAME, unmanagedPaths } from '../../planning/path-rules.ts';
import { pathsHolding, sameSizeAndTime } from '../../transaction/compare.ts';
import type { Session } from '../../transaction/session.ts';

/** Everything in a release, by site path, in one batch unless it has folders that the manifest lacks. */
export async function listRelease(
  root: Transport,
  folder: string,
  manifest: Manifest,
  skip: (path: string) => boolean,
): Promise<Map<string, RemoteStat>> {
  return walk(inFolder(root, folder), [''], skip, [...foldersOf(manifest.keys())]);
}

/** A session whose site paths lie in this release. */
export function within<S extends Session>(session: S, folder: string): S {
  return { ...session, transport: inFolder(session.root, folder) };
}

export async function readCurrent({ root }: Session): Promise<LiveRelease['current']> {
  const [[stat], targets] = await together([root.stat([CURRENT]), root.readLinks?.([CURRENT]).catch(unlessRefused)]);
  if (!stat) return undefined;
  if (stat.kind === 'folder') return { kind: 'folder' };
  if (stat.kind === 'file') {
    throw new EnmusterError(
      'config',
      `The host has a file named ${CURRENT}, where the link to the live release goes.`,
      {
        hint: 'Move it away, or give "connection" another folder.',
      },
    );
  }
  const [target = ''] = targets ?? (await root.readLinks?.([CURRENT])) ?? [];
  // Capistrano, and Deployer at times, make absolute links.
  const folder = /^\/.*\/(releases\/[^/]+)\/?$/.exec(target)?.[1] ?? posix.normalize(target).replace(/\/$/, '');
  return { kind: 'link', target, folder: staysInside(folder) ? folder : undefined };
}

export interface Survey {
  readonly live: LiveRelease;
  /** The deployed paths that hold what was deployed. */
  readonly intact: ReadonlySet<string>;
  /** Whether a deployed path's content is not the source's to answer for. */
  isExempt(path: string): boolean;
}

/** Reads the whole live release. `touched` are the paths that the plan replaces or deletes. */
export async function surveyLive(
  session: Session,
  state: SiteState,
  touched: ReadonlySet<string>,
  checksum?: boolean,
): Promise<Survey> {
  const { root, target } = session;
  const { manifest } = state;
  const shared = target.source.shared ?? [];
  const isBuilt = withinAny(state.releases?.[0]?.built);
  const listing = inBackground(listRelease(root, CURRENT, manifest, (path) => isBuilt(path) && !manifest.has(path)));
  const [current, sharedNow] = await together([
    readCurrent(session),
    statAll(
      root,
      shared.map(({ path }) => `${SHARED}/${path}`),
    ),
  ]);
  const contents = await listing.catch(async (error: unknown) => {
    // The receiver refuses to list a link that leads nowhere.
    if (current?.kind !== 'link' || !current.folder || (await root.stat([current.folder]))[0]) throw error;
    return new Map<string, RemoteStat>();
  });
  const comparisons = [...manifest]
    .filter(([path]) => !isBuilt(path))
    .map(([path, entry]) => ({ path, entry, stat: contents.get(path) }));
  const intact = await pathsHolding(session, comparisons, checksum);

  const [isShared, isKept, isUnmanaged] = [
    withinAny(shared.map(({ path }) => path)),
    keptPaths(target),
    unmanagedPaths(session),
  ];
  const isUntracked = withinAny(state.untracked);
  const isPurged = withinAny(target.steps.purge);
  const [carried, leftBehind]: [string[], string[]] = [[], []];
  const heirlooms = await leftInOlderReleases(session, state, isShared);
  for (const [path, stat] of contents) {
    if (stat.kind === 'folder' || intact.has(path) || isBuilt(path)) continue;
    if (isShared(path)) {
      if (stat.kind === 'file') heirlooms.set(path, { from: `${CURRENT}/${path}`, stat });
      else if (!sharedNow.has(`${SHARED}/${path}`)) leftBehind.push(path);
    } else if (manifest.has(path) || touched.has(path)) continue;
    else if (isKept(path) || isUntracked(path) || RECEIVER_NAME.test(nameOf(path))) carried.push(path);
    else if (!isUnmanaged(path) && !isPurged(path)) leftBehind.push(path);
  }
  const inherited = new Map<string, string>();
  const taken = await statAll(inFolder(root, SHARED), [...heirlooms.keys()]);
  for (const [path, { from, stat }] of heirlooms) {
    const there = taken.get(path);
    if (!there) inherited.set(path, from);
    else if (from.startsWith(`${CURRENT}/`) && !sameSizeAndTime(there, stat)) leftBehind.push(path);
  }
  const lacking = shared.filter(({ path }) => !sharedNow.has(`${SHARED}/${path}`));
  return {
    live: { current, contents, carried, leftBehind: leftBehind.sort(), inherited, lacking },
    intact,
    isExempt: (path) => isBuilt(path) || isShared(path) || isKept(path),
  };
}

/** So that sharing a folder also rescues what earlier pushes left behind, once. The newest copy wins. */
async function leftInOlderReleases(
  { root }: Session,
  { releases = [], manifest }: SiteState,
  isShared: (path: string) => boolean,
): Promise<Map<string, { from: string; stat: RemoteStat }>> {
  const found = new Map<string, { from: string; stat: RemoteStat }>();
  const isLinked = (path: string): boolean =>
    [path, ...ancestorsOf(path)].some((each) => manifest.get(each)?.kind === 'link');
  const isNewlyShared = (path: string): boolean => isShared(path) && !isLinked(path);
  for (const { folder, leftBehind } of releases.slice(1).reverse()) {
    const release = inFolder(root, folder);
    const tops = await statAll(release, leftBehind.filter(isNewlyShared));
    const folders = [...tops].filter(([, { kind }]) => kind === 'folder').map(([path]) => path);
    for (const [path, stat] of [...tops, ...(await walk(release, folders))]) {
      if (stat.kind === 'file') found.set(path, { from: `${folder}/${path}`, stat });
    }
  }
  return found;
}

export function occupantOf({ live, intact, isExempt }: Survey, { path, before }: Change): Occupant {
  const stat = live.contents.get(path);
  if (!stat) return NOTHING;
  if (intact.has(path)) return { is: 'deployed', stat };
  // What a folder holds is left behind, or inherited, file by file.
  if (stat.kind === 'folder' || isExempt(path)) return { is: 'vacated', stat };
  return { is: before ? 'edited' : 'host-file', stat };
}

/** The paths to look at once more before the flip. */
export function watched({ live }: Survey, paths: Iterable<string>): CheckedPlan['seen'] {
  const seen = new Map<string, RemoteStat | undefined>();
  for (const path of paths) if (live.contents.has(path)) seen.set(path, live.contents.get(path));
  return seen;
}
