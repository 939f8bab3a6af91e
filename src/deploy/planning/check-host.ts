import { EnmusterError } from '../../base/errors.ts';
import { ancestorsOf, foldersOf, foldPath, isWithin, parentOf, staysInside } from '../../base/paths.ts';
import { files } from '../../base/words.ts';
import { type Entry, type Manifest, manifestEntry, UNKNOWN_ID } from '../../model/manifest.ts';
import type { Change } from '../../plan/diff.ts';
import type { Occupant } from '../../plan/switch.ts';
import { walk } from '../../remote/walk.ts';
import type { RemoteStat } from '../../transport/transport.ts';
import { holds } from '../transaction/compare.ts';
import type { Session } from '../transaction/session.ts';

/** A change, and what the host has at its path. */
export interface Finding<E extends Entry = Entry> extends Change<E> {
  readonly occupant: Occupant;
  readonly live?: RemoteStat;
  /** Going ahead would take something of the host's own off the site. */
  readonly conflict?: boolean;
}

export interface Inspection<E extends Entry = Entry> {
  /** The changes, and a deletion for each file of the host's that stands where a folder must be. */
  readonly findings: readonly Finding<E>[];
  /** Folders that exist. */
  readonly folders: ReadonlySet<string>;
  readonly seen: ReadonlyMap<string, RemoteStat | undefined>;
}

export interface InspectOptions {
  readonly checksum?: boolean;
  /** Files of the host's own are expected at new paths, and will be replaced whatever they hold. */
  readonly takingOver?: boolean;
}

/** Looks at every path that the changes would touch, in at most two batches of `stat`. */
export async function inspect<E extends Entry>(
  session: Session,
  manifest: Manifest,
  changes: readonly Change<E>[],
  options: InspectOptions = {},
): Promise<Inspection<E>> {
  const seen = new Map<string, RemoteStat | undefined>();
  const ask = async (paths: readonly string[]): Promise<void> => {
    const unseen = [...new Set(paths)].filter((path) => path !== '' && !seen.has(path));
    for (const [index, stat] of (await session.transport.stat(unseen, true)).entries())
      seen.set(unseen[index] as string, stat);
  };
  // A link of the host's may stand for a folder; one of ours is about to make way.
  const isFolder = (path: string): boolean =>
    path === '' || seen.get(path)?.kind === 'folder' || (seen.get(path)?.kind === 'link' && !manifest.has(path));

  // One look at a new folder that is missing answers for all that will go in it.
  const deployedFolders = changes.length > 0 ? foldersOf(manifest.keys()) : new Set<string>();
  const probeOf = (path: string): string => ancestorsOf(path).find((folder) => !deployedFolders.has(folder)) ?? path;
  const probes = changes.map((change) => ({ ...change, probe: probeOf(change.path) }));
  await ask(probes.flatMap(({ probe, before }) => (before ? [probe] : [probe, parentOf(probe)])));
  const unsettled = probes.filter(({ path, probe }) =>
    seen.get(probe) ? probe !== path && isFolder(probe) : !isFolder(parentOf(probe)),
  );
  await ask(unsettled.flatMap(({ path }) => [...ancestorsOf(path), path]));

  const blockerOf = (path: string): string | undefined =>
    ancestorsOf(path).find((folder) => seen.has(folder) && !isFolder(folder));
  const deleted = new Set(changes.filter(({ after }) => !after).map(({ path }) => foldPath(path)));
  const blockers = new Set(changes.flatMap(({ path, after }) => (after && blockerOf(path)) ?? []));
  const obstacles = [...blockers].filter((path) => seen.get(path) && !deleted.has(foldPath(path)));
  const liveAt = (path: string): RemoteStat | undefined => (blockerOf(path) === undefined ? seen.get(path) : undefined);
  const findings = await judge(
    session,
    manifest,
    changes.map((change) => ({ ...change, live: liveAt(change.path) })),
    options,
  );

  const present = [...seen.keys()].filter(liveAt);
  return {
    findings: [
      ...obstacles.map(
        (path): Finding<E> => ({
          path,
          before: manifest.get(path),
          live: seen.get(path),
          occupant: 'host',
          conflict: true,
        }),
      ),
      ...findings,
    ],
    folders: new Set([...foldersOf(present), ...present.filter(isFolder)]),
    seen,
  };
}

async function judge<E extends Entry>(
  session: Session,
  manifest: Manifest,
  sightings: readonly (Change<E> & { live?: RemoteStat })[],
  { checksum, takingOver }: InspectOptions,
): Promise<Finding<E>[]> {
  const asDeployed = sightings.map(({ path, live, before, sameContent }) => ({
    path,
    stat: live,
    entry: sameContent ? undefined : before,
  }));
  const isOurs = await holds(session, asDeployed, checksum);
  const asWanted = sightings.map(({ path, live, before, after, sameContent }, index) => {
    const matters = after && !isOurs[index] && !sameContent && (before || !takingOver);
    return { path, stat: live, entry: matters ? manifestEntry(after) : undefined };
  });
  const isWanted = await holds(session, asWanted);
  const deletions = sightings.filter(({ after }) => !after);
  const twins = new Map(deletions.map(({ path, live }) => [foldPath(path), live]));
  const leaving = new Set(deletions.map(({ path }) => path));
  const inTheWay = sightings.filter(({ live, after }) => live?.kind === 'folder' && after && after.kind !== 'folder');
  const contents = [
    ...(await walk(
      session.transport,
      inTheWay.map(({ path }) => path),
    )),
  ];
  const staying = contents.filter(([path, { kind }]) => kind !== 'folder' && !leaving.has(path)).map(([path]) => path);
  const crowded = foldersOf(staying);

  const findings = sightings.map((sighting, index): Finding<E> => {
    const { path, live, before, after, sameContent } = sighting;
    if (!live) return { ...sighting, sameContent: false, occupant: 'none' };
    if (after?.kind === 'folder' && (live.kind === 'folder' || (live.kind === 'link' && !before))) {
      return { ...sighting, occupant: 'none' };
    }
    if (live.kind === 'folder' && after) {
      const conflict = crowded.has(path);
      return { ...sighting, sameContent: false, occupant: conflict ? 'host' : 'emptied', conflict };
    }
    if (!after && before && (before.kind === 'folder') !== (live.kind === 'folder'))
      return { ...sighting, occupant: 'none' };
    if (sameContent || isOurs[index] || (before?.id === UNKNOWN_ID && before.kind === 'file'))
      return { ...sighting, occupant: 'ours' };
    // A host that folds case shows the file that is being deleted under its new name too.
    const twin = after && !before && twins.size > 0 ? twins.get(foldPath(path)) : undefined;
    if (twin && twin.size === live.size && twin.mtime === live.mtime) return { ...sighting, occupant: 'emptied' };
    return { ...sighting, occupant: 'host', conflict: !isWanted[index] };
  });
  // Deployed files that we leave alone go into the backup with their folder, and so out of the manifest.
  const swallowed = staying.filter(
    (path) => manifest.has(path) && inTheWay.some((folder) => isWithin(path, folder.path)),
  );
  return [
    ...findings,
    ...swallowed.map((path): Finding<E> => ({ path, before: manifest.get(path), occupant: 'none' })),
  ];
}

/** Whether the host still shows what the inspection saw. */
export async function isUnchanged({ transport }: Session, { seen }: Inspection): Promise<boolean> {
  const paths = [...seen.keys()].filter((path) => seen.get(path)?.kind !== 'folder');
  const stats = await transport.stat(paths);
  return paths.every((path, index) => {
    const [then, now] = [seen.get(path), stats[index]];
    return then?.kind === now?.kind && then?.size === now?.size && then?.mtime === now?.mtime;
  });
}

export function refuseEdits(conflicts: readonly Finding[], force: boolean | undefined): void {
  if (conflicts.length === 0 || force) return;
  const were = conflicts.length === 1 ? 'was' : 'were';
  throw new EnmusterError(
    'edited',
    `${files(conflicts.length)} ${were} changed or added on the host. Nothing was changed.`,
    {
      paths: conflicts.map(({ path }) => path),
      hint: "Run `git enmuster pull` to bring the host's changes home, or add --force to go ahead and keep them in the backup.",
    },
  );
}

/** A `stateDir` outside the site's folder outlives it. */
export async function refuseMissingRoot({ target, transport }: Session, { seen }: Inspection): Promise<void> {
  if (staysInside(target.stateDir) || [...seen.values()].some(Boolean) || (await transport.stat(['']))[0]) return;
  throw new EnmusterError('state', "The site's folder is gone from the host, though its deploy state is still there.", {
    hint: 'Run `git enmuster verify --repair` to put the deployed files back, then push.',
  });
}
