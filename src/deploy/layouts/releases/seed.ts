import { foldersOf } from '../../../base/paths.ts';
import { SHARED } from '../../../model/release.ts';
import type { SnapshotEntry } from '../../../model/snapshot.ts';
import { NOTHING } from '../../../plan/occupant.ts';
import { withinAny } from '../../../plan/releases.ts';
import { withSetgidOf } from '../../../transport/posix-host.ts';
import type { RemoteStat, Step } from '../../../transport/transport.ts';
import type { Arrival } from '../../planning/delivery.ts';
import type { LiveRelease } from '../../planning/live-release.ts';
import { folderModeSteps } from '../../switching/access.ts';
import type { StagedFile } from '../../switching/stage.ts';
import type { Session } from '../../transaction/session.ts';
import type { Draft } from './draft.ts';
import { makeFolders } from './draft.ts';

/** The source's files for the shared paths that `shared/` lacks, by their path from the target's root. */
export function seedsFor({ seeds = new Map(), lacking, inherited }: LiveRelease): Arrival[] {
  const isLacking = withinAny(lacking.map(({ path }) => path));
  return [...seeds]
    .filter(([path, { kind }]) => kind !== 'folder' && isLacking(path) && !inherited.has(path))
    .map(([path, after]) => ({ path: `${SHARED_MARK}${path}`, after, occupant: NOTHING }));
}

/** No site path starts like this, so a seed is never taken for the link of the same name. */
const SHARED_MARK = `/${SHARED}/`;

/** Puts each shared path together in the private folder, so that it appears whole or not at all. */
export function seedingSteps(
  session: Session,
  { work, live }: Draft,
  staged: ReadonlyMap<string, StagedFile>,
  root: RemoteStat | undefined,
): Step[][] {
  const { seeds = new Map<string, SnapshotEntry>(), lacking, inherited } = live;
  const isLacking = withinAny(lacking.map(({ path }) => path));
  const sent = seedsFor(live).map(({ path }) => ({
    path: path.slice(SHARED_MARK.length),
    from: staged.get(path)?.slot ?? '',
  }));
  const ownFolders = [...live.contents].filter(([path, { kind }]) => kind === 'folder' && isLacking(path));
  const emptyFolders = [
    ...ownFolders.map(([path]) => path),
    ...lacking.filter(({ isFolder }) => isFolder).map(({ path }) => path),
    ...[...seeds].filter(([path, { kind }]) => kind === 'folder' && isLacking(path)).map(([path]) => path),
  ];
  const leaves = [...sent.map(({ path }) => path), ...inherited.keys()];
  const folders = foldersOf([...leaves, ...emptyFolders.map((path) => `${path}/`)]);
  const exists = (path: string): boolean => folders.has(path) || leaves.includes(path);
  for (const { path } of lacking.filter((each) => !exists(each.path))) {
    session.context.warn(
      `Neither ${SHARED}/ nor the source has ${path}, so its link leads nowhere. Put it at ${SHARED}/${path} on the host, or write "${path}/" if it is a folder.`,
    );
  }
  const units = [
    ...lacking.map(({ path }) => path).filter(exists),
    ...[...inherited.keys()].filter((path) => !isLacking(path)),
  ];
  if (units.length === 0) return [];
  const draft = `${work}/${SHARED}`;
  const drafted = makeFolders([draft, ...Array.from(folders, (path) => `${draft}/${path}`)]);
  return [
    ...drafted,
    ...makeFolders(Array.from(foldersOf(units), (path) => `${SHARED}/${path}`)),
    folderModeSteps(session, drafted.flat(), new Map([['', root]])),
    [
      ...sent.map(({ path, from }): Step => ({ op: 'rename', from, to: `${draft}/${path}` })),
      ...Array.from(inherited, ([path, origin]): Step => ({ op: 'copy', ...origin, to: `${draft}/${path}` })),
    ],
    // Someone may have opened them to PHP.
    ownFolders.flatMap(([path, stat]): Step[] =>
      stat.mode === undefined
        ? []
        : [{ op: 'chmod', path: `${draft}/${path}`, mode: withSetgidOf(stat, stat.mode), optional: true }],
    ),
    units.map((path) => ({ op: 'rename', from: `${draft}/${path}`, to: `${SHARED}/${path}` })),
  ];
}
