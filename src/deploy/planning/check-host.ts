import { ancestorsOf, foldersOf, foldPath, isWithin, parentOf } from '../../base/paths.ts';
import type { SiteState } from '../../model/history.ts';
import type { ManifestEntry } from '../../model/manifest.ts';
import { type Manifest, manifestEntry } from '../../model/manifest.ts';
import type { Snapshot, SnapshotEntry } from '../../model/snapshot.ts';
import type { Change } from '../../plan/diff.ts';
import type { Finding, Occupant } from '../../plan/occupant.ts';
import { NOTHING } from '../../plan/occupant.ts';
import { statAll } from '../../remote/batches.ts';
import { walk } from '../../remote/walk.ts';
import { hasModes } from '../../transport/posix-host.ts';
import type { RemoteStat } from '../../transport/transport.ts';
import { pathsHolding } from '../transaction/compare.ts';
import type { Session } from '../transaction/session.ts';
import type { LiveRelease } from './live-release.ts';
import { misspeltFolders } from './spelling.ts';

/** Changes, each with what stands at its path now. */
export interface CheckedPlan<E extends ManifestEntry = ManifestEntry> {
  /** What the changes start from. */
  readonly state: SiteState;
  /** The changes, and a deletion for each file of the host's that stands where a folder must be. */
  readonly findings: readonly Finding<E>[];
  /** Folders that exist. */
  readonly folders: ReadonlySet<string>;
  /** Those that exist only because the host folds case, each with its path there. */
  readonly misspelt: ReadonlyMap<string, string>;
  /** Every path that was looked at. */
  readonly seen: ReadonlyMap<string, RemoteStat | undefined>;
  /** A deployed file was found missing. One is looked for even if the changes only add. */
  readonly lacksFiles?: boolean;
  /** With releases, if the plan needs a flip. */
  readonly live?: LiveRelease;
}

export interface SourcePlan {
  readonly state: SiteState;
  readonly changes: readonly Change<SnapshotEntry>[];
  readonly snapshot: Snapshot;
}

export interface CheckOptions {
  /** An edited file that the plan does not name is to stay as it is. */
  readonly keepEdits?: boolean;
  /** The version stays the same, so each of the host's own files that the plan does not name stays too. */
  readonly keepOwnFiles?: boolean;
  readonly checksum?: boolean;
}

/** Looks at every path that the changes would touch, in at most two batches of `stat`. */
export async function checkHost<E extends ManifestEntry>(
  session: Session,
  { state, changes }: { readonly state: SiteState; readonly changes: readonly Change<E>[] },
  options: CheckOptions = {},
): Promise<CheckedPlan<E>> {
  const { manifest } = state;
  // A folder tells which group a file in it should have, where the protocol shows that.
  const withGroups = hasModes(session.transport);
  const seen = new Map<string, RemoteStat | undefined>();
  const ask = async (paths: readonly string[]): Promise<void> => {
    const unseen = [...new Set(paths)].filter((path) => !seen.has(path) && (path !== '' || withGroups));
    const found = await statAll(session.transport, unseen, true);
    // A root that is missing will have been made by the time of the switch.
    for (const path of unseen) if (path !== '' || found.get(path)) seen.set(path, found.get(path));
  };
  // A link of the host's may stand for a folder; one of ours is about to make way.
  const isFolder = (path: string): boolean =>
    path === '' || seen.get(path)?.kind === 'folder' || (seen.get(path)?.kind === 'link' && !manifest.has(path));

  // One look at a new folder that is missing answers for all that will go in it.
  const deployedFolders = changes.length > 0 ? foldersOf(manifest.keys()) : new Set<string>();
  const probeOf = (path: string): string => ancestorsOf(path).find((folder) => !deployedFolders.has(folder)) ?? path;
  const probes = changes.map(({ path, before, after }) => ({ path, before, after, probe: probeOf(path) }));
  const onlyAdds = changes.length > 0 && changes.every(({ before }) => !before);
  const witnesses = onlyAdds ? [...manifest.keys()].slice(0, 1) : [];
  await ask(
    witnesses.concat(
      probes.flatMap(({ probe, before, after }) =>
        before && !(after && withGroups) ? [probe] : [probe, parentOf(probe)],
      ),
    ),
  );
  const lacksWitness = witnesses.some((path) => !seen.get(path));
  // The site may be writing to it, which is no reason to plan again.
  for (const path of witnesses) if (!probes.some(({ probe }) => isWithin(probe, path))) seen.delete(path);
  const unsettled = probes.filter(({ path, probe }) =>
    seen.get(probe) ? probe !== path && isFolder(probe) : !isFolder(parentOf(probe)),
  );
  await ask(unsettled.flatMap(({ path }) => [...ancestorsOf(path), path]));

  const blockerOf = (path: string): string | undefined =>
    ancestorsOf(path).find((folder) => seen.has(folder) && !isFolder(folder));
  const deleted = new Set(changes.filter(({ after }) => !after).map(({ path }) => foldPath(path)));
  const blockers = new Set(changes.flatMap(({ path, after }) => (after && blockerOf(path)) ?? []));
  const obstacles = [...blockers].flatMap((path): Finding<E>[] => {
    const [stat, before] = [seen.get(path), manifest.get(path)];
    if (!stat || deleted.has(foldPath(path))) return [];
    return [{ path, before, occupant: { is: before ? 'edited' : 'host-file', stat } }];
  });
  const statAt = (path: string): RemoteStat | undefined =>
    seen.get(path) && blockerOf(path) === undefined ? seen.get(path) : undefined;
  const present = [...seen.keys()].filter(statAt);
  return {
    state,
    findings: [...obstacles, ...(await identifyOccupants(session, manifest, changes, statAt, options))],
    lacksFiles: lacksWitness || changes.some(({ path, before }) => before && !statAt(path)),
    folders: new Set([...foldersOf(present), ...present.filter(isFolder)]),
    misspelt: await misspeltFolders(session.transport, state, changes),
    seen,
  };
}

async function identifyOccupants<E extends ManifestEntry>(
  session: Session,
  manifest: Manifest,
  changes: readonly Change<E>[],
  statAt: (path: string) => RemoteStat | undefined,
  { checksum }: CheckOptions,
): Promise<Finding<E>[]> {
  const rewritten = changes.filter(({ path, sameContent }) => !sameContent && statAt(path));
  const asDeployed = await pathsHolding(
    session,
    rewritten.map(({ path, before }) => ({ path, stat: statAt(path), entry: before })),
    checksum,
  );
  const asWanted = await pathsHolding(
    session,
    rewritten
      .filter(({ path }) => !asDeployed.has(path))
      .map(({ path, after }) => ({ path, stat: statAt(path), entry: after && manifestEntry(after) })),
  );
  const leaving = new Set(changes.filter(({ after }) => !after).map(({ path }) => path));
  const twins = new Map(Array.from(leaving, (path) => [foldPath(path), statAt(path)]));
  const inTheWay = changes.filter(
    ({ path, after }) => statAt(path)?.kind === 'folder' && after && after.kind !== 'folder',
  );
  const contents = await walk(
    session.transport,
    inTheWay.map(({ path }) => path),
  );
  const staying = [...contents]
    .filter(([path, { kind }]) => kind !== 'folder' && !leaving.has(path))
    .map(([path]) => path);

  const occupantOf = ({ path, before, after, sameContent }: Change<E>): Occupant => {
    const stat = statAt(path);
    if (!stat) return NOTHING;
    const isFolder = stat.kind === 'folder';
    if (after?.kind === 'folder' && (isFolder || (stat.kind === 'link' && !before))) return { is: 'untouched', stat };
    if (isFolder && after) {
      const files = staying.filter((each) => isWithin(each, path)).length;
      return files > 0 ? { is: 'host-folder', stat, files } : { is: 'vacated', stat };
    }
    if (!after && before && (before.kind === 'folder') !== isFolder) return { is: 'untouched', stat };
    const isUnread = before?.doubt === 'unread' && before.kind === 'file';
    if (sameContent || asDeployed.has(path) || isUnread) return { is: 'deployed', stat };
    // A host that folds case shows the file that is being deleted under its new name too.
    const twin = after && !before && twins.size > 0 ? twins.get(foldPath(path)) : undefined;
    if (twin && twin.size === stat.size && twin.mtime === stat.mtime) return { is: 'vacated', stat };
    return { is: asWanted.has(path) ? 'identical' : before ? 'edited' : 'host-file', stat };
  };
  const findings = changes.map((change): Finding<E> => {
    const occupant = occupantOf(change);
    const isThere = occupant.is === 'deployed' || occupant.is === 'untouched';
    const { path, before, after, sameContent } = change;
    return { path, before, after, occupant, sameContent: sameContent && isThere };
  });
  // Deployed files that we leave alone go into the backup with their folder, and so out of the manifest.
  const swallowed = staying.filter((path) => manifest.has(path));
  return [
    ...findings,
    ...swallowed.map((path): Finding<E> => ({ path, before: manifest.get(path), occupant: NOTHING })),
  ];
}

/** Whether the host still shows what the check saw. */
export async function isUnchanged({ transport }: Session, { seen }: Pick<CheckedPlan, 'seen'>): Promise<boolean> {
  const paths = [...seen.keys()].filter((path) => seen.get(path)?.kind !== 'folder');
  const found = await statAll(transport, paths);
  return paths.every((path) => {
    const [then, now] = [seen.get(path), found.get(path)];
    return then?.kind === now?.kind && then?.size === now?.size && then?.mtime === now?.mtime;
  });
}
