/** What becomes of the files in the live release that no push sent. */
import { ancestorsOf, foldersOf, nameOf } from '../../../base/paths.ts';
import type { SiteState } from '../../../model/history.ts';
import type { Manifest } from '../../../model/manifest.ts';
import type { Release, SharedPath } from '../../../model/release.ts';
import { CURRENT, SHARED } from '../../../model/release.ts';
import type { Snapshot } from '../../../model/snapshot.ts';
import type { Target } from '../../../model/target.ts';
import { withinAny } from '../../../plan/releases.ts';
import { statAll } from '../../../remote/batches.ts';
import { walk } from '../../../remote/walk.ts';
import type { PathTest } from '../../../source/patterns.ts';
import { inFolder } from '../../../transport/subfolder.ts';
import type { RemoteStat } from '../../../transport/transport.ts';
import type { CheckOptions } from '../../planning/check-host.ts';
import type { LiveRelease } from '../../planning/live-release.ts';
import { keptPaths, RECEIVER_NAME, unmanagedPaths } from '../../planning/path-rules.ts';
import { sameSizeAndTime } from '../../transaction/compare.ts';
import type { Session } from '../../transaction/session.ts';

/** What is to follow the live release. */
export interface Intent extends CheckOptions {
  /** The paths that the plan replaces or deletes. */
  readonly touched: ReadonlySet<string>;
  /** Its links tell which paths are shared: a push of some paths, `clean` or a repair adds none for a new setting. */
  readonly next: Manifest;
  readonly seeds?: Snapshot['seeds'];
}

interface Seen extends Pick<LiveRelease, 'current' | 'contents' | 'lacking'> {
  readonly intact: ReadonlySet<string>;
  readonly linked: readonly SharedPath[];
  /** Listed, but out of reach. */
  readonly garbled: readonly string[];
}

type Heirlooms = Map<string, { from: string; stat: RemoteStat }>;

/** What `remoteBefore` made, but for what `keep` or `shared` claims, and the folders on the way there. */
export function builtPaths(target: Target, release: Release | undefined): PathTest {
  const shared = target.source.shared?.map(({ path }) => path) ?? [];
  const [isBuilt, isShared, isKept] = [withinAny(release?.built), withinAny(shared), keptPaths(target)];
  const ways = foldersOf([...shared, ...target.keep.map((pattern) => pattern.replace(/^\/|\/$/g, ''))]);
  return (path, isFolder) => isBuilt(path) && !isShared(path) && !isKept(path, isFolder) && !ways.has(path);
}

export async function sortOwnFiles(
  session: Session,
  state: SiteState,
  intent: Intent,
  seen: Seen,
): Promise<Pick<LiveRelease, 'carried' | 'folders' | 'leftBehind' | 'inherited'>> {
  const { root, target } = session;
  const { contents, intact, current } = seen;
  const linked = seen.linked.map(({ path }) => path);
  const isShared = withinAny(linked);
  const isLacking = withinAny(seen.lacking.map(({ path }) => path));
  const isClaimed = claimedPaths(target, state);
  const [isUnmanaged, isPurged] = [unmanagedPaths(session), withinAny(target.steps.purge)];
  const keepsAll = intent.keepOwnFiles && current?.kind === 'link' && current.folder === state.releases?.[0]?.folder;
  const [carried, leftBehind]: [string[], string[]] = [[], []];
  const heirlooms = await leftInOlderReleases(session, state, linked);
  for (const [path, stat] of contents) {
    if (stat.kind === 'folder') continue;
    if (isShared(path)) {
      // A file often leaves the source in the very commit that shares it.
      const isSpare = intact.has(path) && (!isLacking(path) || intent.seeds?.has(path) || stat.kind === 'link');
      if (isSpare) continue;
      if (stat.kind === 'file') heirlooms.set(path, { from: `${CURRENT}/${path}`, stat });
      else if (isLacking(path)) leftBehind.push(path);
    } else if (state.manifest.has(path) || intent.touched.has(path)) continue;
    else if (isClaimed(path) || RECEIVER_NAME.test(nameOf(path))) carried.push(path);
    else if (!isUnmanaged(path) && !isPurged(path)) (keepsAll ? carried : leftBehind).push(path);
  }
  const taken = await statAll(inFolder(root, SHARED), [...heirlooms.keys()]);
  const inherited = new Map<string, { from: string; mayLink: boolean }>();
  for (const [path, { from, stat }] of heirlooms) {
    const there = taken.get(path);
    if (!there) inherited.set(path, { from, mayLink: !intact.has(path) });
    else if (from.startsWith(`${CURRENT}/`) && !sameSizeAndTime(there, stat)) leftBehind.push(path);
  }
  return {
    carried,
    folders: ownFolders(target, state, contents).filter((path) => !isShared(path)),
    leftBehind: [...leftBehind, ...seen.garbled.filter((path) => !isPurged(path))].sort(),
    inherited,
  };
}

/** Under `keep`, untracked, or waiting for the link that `shared` asks for. */
function claimedPaths(target: Target, { untracked = [] }: SiteState): PathTest {
  const isNamed = withinAny([...untracked, ...(target.source.shared?.map(({ path }) => path) ?? [])]);
  const isKept = keptPaths(target);
  return (path, isFolder) => isNamed(path) || isKept(path, isFolder);
}

/** Those that the site may expect to write into: the claimed, the purged, and any that was made and is still empty. */
function ownFolders(target: Target, state: SiteState, contents: LiveRelease['contents']): string[] {
  const [isClaimed, isBuilt] = [claimedPaths(target, state), withinAny(state.releases?.[0]?.built)];
  const { purge = [] } = target.steps;
  const isPurged = withinAny(purge);
  const leaves = [...contents].filter(([, { kind }]) => kind !== 'folder').map(([path]) => path);
  const filled = foldersOf([...leaves, ...state.manifest.keys()]);
  const isEmpty = (path: string): boolean => !filled.has(path) && !state.manifest.has(path) && !isPurged(path);
  return [...contents]
    .filter(([path, { kind }]) => kind === 'folder' && !/(^|\/)\.enmuster/.test(path))
    .map(([path]) => path)
    .filter((path) => isClaimed(path, true) || (!isBuilt(path) && (purge.includes(path) || isEmpty(path))));
}

/** So that sharing a folder also rescues what earlier pushes left behind, once. The newest copy wins. */
async function leftInOlderReleases(
  { root }: Session,
  { releases = [], manifest }: SiteState,
  shared: readonly string[],
): Promise<Heirlooms> {
  const found: Heirlooms = new Map();
  const isShared = withinAny(shared);
  const isLinked = (path: string): boolean =>
    [path, ...ancestorsOf(path)].some((each) => manifest.get(each)?.kind === 'link');
  const isNewlyShared = (path: string): boolean => isShared(path) && !isLinked(path) && !manifest.has(path);
  for (const { folder, leftBehind } of releases.slice(1).reverse()) {
    const release = inFolder(root, folder);
    const paths = new Set([...leftBehind, ...shared.filter(withinAny(leftBehind))]);
    const tops = await statAll(release, [...paths].filter(isNewlyShared));
    const folders = [...tops].filter(([, { kind }]) => kind === 'folder').map(([path]) => path);
    for (const [path, stat] of [...tops, ...(await walk(release, folders))]) {
      if (stat.kind === 'file') found.set(path, { from: `${folder}/${path}`, stat });
    }
  }
  return found;
}
