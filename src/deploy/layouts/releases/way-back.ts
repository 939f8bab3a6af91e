import { together } from '../../../base/concurrency.ts';
import { EnmusterError, isTransient } from '../../../base/errors.ts';
import { foldersOf } from '../../../base/paths.ts';
import { someOf } from '../../../base/words.ts';
import type { DeployRecord, SiteState } from '../../../model/history.ts';
import { BEGINNING } from '../../../model/history.ts';
import type { Manifest } from '../../../model/manifest.ts';
import type { Release } from '../../../model/release.ts';
import { CURRENT, RELEASES } from '../../../model/release.ts';
import type { Change } from '../../../plan/diff.ts';
import { diff } from '../../../plan/diff.ts';
import type { Finding } from '../../../plan/occupant.ts';
import { withinAny } from '../../../plan/releases.ts';
import { summarise } from '../../../plan/summary.ts';
import { manifestAfter } from '../../../plan/switch.ts';
import { readJournals } from '../../../remote/backups.ts';
import { applyAll, statAll } from '../../../remote/batches.ts';
import { workFolder } from '../../../remote/garbage.ts';
import { inFolder } from '../../../transport/subfolder.ts';
import type { RemoteStat, Step, Transport } from '../../../transport/transport.ts';
import type { LiveRelease } from '../../planning/live-release.ts';
import { keptPaths, lingerOnReturn } from '../../planning/path-rules.ts';
import { hostTime } from '../../switching/new-times.ts';
import { clearStage } from '../../switching/stage.ts';
import { prepareBackup } from '../../switching/switch.ts';
import type { Goal, StagedVersion, WayBack } from '../../switching/version.ts';
import { pathsHolding, sameSizeAndTime } from '../../transaction/compare.ts';
import { uncertainIfBroken } from '../../transaction/locking.ts';
import { newRecord } from '../../transaction/record.ts';
import type { Locked, Session } from '../../transaction/session.ts';
import { makeFolders } from './draft.ts';
import { prepareFlip } from './flip.ts';
import { listRelease, occupantOf, surveyLive, watched, within } from './survey.ts';

/** Going back is a flip to a release that is still there, once it is seen to be as it was. */
export async function planWayBack(session: Session, state: SiteState, goal: Goal): Promise<WayBack> {
  const { root, site, target } = session;
  const release = releaseAt(state, goal);
  const isKept = keptPaths(target);
  const { manifest, changes, lingering, staying } = await rewind(session, state, goal);
  const isBuilt = withinAny(release?.built);
  const links = [...manifest].filter(([, { kind }]) => kind === 'link');
  const shared = target.source.shared?.map(({ path }) => path) ?? [];
  const [survey, contents, [exists, ...atShared]] = await together([
    surveyLive(session, state, {
      touched: new Set(changes.map(({ path }) => path)),
      next: new Map([...state.manifest, ...links]),
    }),
    release && !release.foreign ? listRelease(root, release.folder, manifest, isBuilt) : undefined,
    release ? root.stat([release.folder, ...shared.map((path) => `${release.folder}/${path}`)]) : [],
  ]);
  const { intact } = survey;
  // Only a push moves files into shared/.
  const live = { ...survey.live, leftBehind: [...survey.live.leftBehind, ...survey.live.inherited.keys()] };
  const { current } = live;
  const isThere = current?.kind === 'folder' || (release ? current?.folder === release.folder : !current);

  const spoiled =
    release && contents && !isThere ? await spoiledPaths(within(session, release.folder), manifest, contents) : [];
  // What is missing or edited in the live release too is no loss that going back would cause.
  const isAsLive = (path: string): boolean => {
    const [there, here] = [contents?.get(path), live.contents.get(path)];
    return state.manifest.has(path) && (there && here ? sameSizeAndTime(there, here) : there === here);
  };
  const lost =
    exists || !release || isThere
      ? spoiled.filter((path) => !isBuilt(path) && !isKept(path) && !staying.has(path) && !isAsLive(path))
      : [release.folder];
  const changed = new Set(changes.map(({ path }) => path));
  const edits = [...state.manifest]
    .filter(([path]) => !intact.has(path) && !changed.has(path))
    .map(([path, before]) => ({ path, before, after: before }));
  const findings = [...changes, ...edits].map((change) => ({ ...change, occupant: occupantOf(survey, change) }));
  const checked = {
    state: { ...state, lingering },
    findings,
    folders: new Set<string>(),
    misspelt: new Map(),
    seen: watched(survey, goal.isUndo ? [] : changed),
    live,
  };
  const summary = summarise(changes).map((change) => ({ ...change, bytes: 0 }));

  async function stage(locked: Locked): Promise<StagedVersion> {
    const record = { ...newRecord(state, goal.fields, summary, !isThere), release: release?.folder };
    const { untidy } = site.privateFolder;
    const [backup] = await together([prepareBackup(locked, checked, record, untidy), untidy && clearStage(locked)]);
    if (isThere) return prepareFlip(locked, { ...checked, live: undefined }, backup, { manifest, journal: [] });
    site.privateFolder.untidy = true;
    if (!release) return prepareFlip(locked, checked, backup, { manifest, journal: changes, goal: 'none' });
    const isLinked = withinAny(links.map(([path]) => path));
    const carried = [
      ...live.carried,
      ...[...state.manifest.keys()].filter((path) => isKept(path) || staying.has(path)),
    ].filter((path) => !isLinked(path));
    const [renewed] = await together([
      release.foreign
        ? []
        : touchReturning(
            locked,
            release.folder,
            findings.filter(({ path }) => changed.has(path) && contents?.has(path)),
          ),
      carryBack(locked, carried, live, release.folder, contents, record),
    ]);
    const timed = manifestAfter(renewed, manifest);
    const journal = changes.map((change) => ({ ...change, after: timed.get(change.path) }));
    return prepareFlip(locked, checked, backup, { manifest: timed, journal, goal: release });
  }
  return {
    ...checked,
    goal,
    summary,
    lost,
    manifest,
    removesSite: !release,
    isToForeign: release?.foreign && (await holdsSite(root, release, state.manifest)),
    unshared: shared.filter(
      (path, index) => release && live.contents.get(path)?.kind === 'link' && atShared[index]?.kind !== 'link',
    ),
    stage: (locked) => uncertainIfBroken(stage(locked)),
  };
}

/** The folder that the receiver's install made is a foreign release too, with no site in it. */
async function holdsSite(root: Transport, { folder }: Release, manifest: Manifest): Promise<boolean> {
  const shallow = [...manifest.keys()].filter((path) => path.split('/').length <= 2).slice(0, 100);
  return (await statAll(inFolder(root, folder), shallow)).size > 0;
}

/** The goal's manifest, and the changes that lead there. Files that are `staying` would go, but linger. */
async function rewind({ root, site, target }: Session, state: SiteState, goal: Goal) {
  const isKept = keptPaths(target);
  const journals = await readJournals(root, site.privateFolder, goal.undone);
  const undoing = [...journals.values()]
    .flat()
    .reverse()
    .filter(({ path }) => !(isKept(path) && state.manifest.has(path)));
  const then = manifestAfter(
    undoing.map(({ path, before }) => ({ path, after: before })),
    state.manifest,
  );
  const all = diff(then, state.manifest);
  const way = goal.isUndo ? { state, changes: all } : lingerOnReturn(target, state, goal.id, all);
  const left = new Set(way.changes.map(({ path }) => path));
  const stays = all.filter(({ path, after }) => !after && !left.has(path));
  const staying = new Set(stays.map(({ path }) => path));
  return {
    manifest: manifestAfter(
      stays.map(({ path, before }) => ({ path, after: before })),
      then,
    ),
    changes: all.filter(({ path }) => !staying.has(path)),
    lingering: way.state.lingering,
    staying,
  };
}

/** Caches of templates, and browsers, keep what they made of a file until its time is later. */
async function touchReturning(session: Locked, folder: string, findings: readonly Finding[]): Promise<Change[]> {
  const replacing = findings.filter(
    ({ after, occupant, sameContent }) => after?.kind === 'file' && occupant.stat && !sameContent,
  );
  const now = replacing.length > 0 ? await hostTime(session) : undefined;
  if (now === undefined) return [];
  const touched = replacing.map(({ path, after, occupant }) => ({
    path,
    after: after && { ...after, mtime: Math.max(now, (occupant.stat?.mtime ?? 0) + 1) },
  }));
  await applyAll(session.root, [
    touched.map(({ path, after }) => ({
      op: 'touch',
      path: `${folder}/${path}`,
      mtime: after?.mtime ?? now,
      optional: true,
    })),
  ]);
  return touched;
}

/** `undefined` for the time before there was any. */
function releaseAt({ releases = [], history }: SiteState, { id, undone, isUndo }: Goal): Release | undefined {
  if (isUndo) return releases[0]?.folder === undone[0]?.release ? releases[1] : releases[0];
  const folder = history.find((record) => record.id === id)?.release;
  const release = releases.find((each) => (folder === undefined ? each.foreign : each.folder === folder));
  if (release || id === BEGINNING) return release;
  throw new EnmusterError('usage', `Can't go back to that point: the release of deploy ${id} is no longer kept.`, {
    hint: 'Run `git enmuster history` to see what can be restored, or push the old commit with --rev.',
  });
}

async function spoiledPaths(
  session: Session,
  manifest: Manifest,
  contents: ReadonlyMap<string, RemoteStat>,
): Promise<string[]> {
  const intact = await pathsHolding(
    session,
    Array.from(manifest, ([path, entry]) => ({ path, entry, stat: contents.get(path) })),
  );
  return [...manifest.keys()].filter((path) => !intact.has(path));
}

/** The receiver, and files that linger or are under `keep`, belong to no version, so the older release gets them as they are now. */
async function carryBack(
  { root, site, context }: Locked,
  carried: readonly string[],
  live: LiveRelease,
  folder: string,
  contents: ReadonlyMap<string, RemoteStat> | undefined,
  { backup }: DeployRecord,
): Promise<void> {
  const paths = carried.filter((path) => {
    const stat = live.contents.get(path);
    return stat?.kind === 'file' && !sameSizeAndTime(contents?.get(path), stat);
  });
  if (paths.length === 0) return;
  const work = workFolder(site.privateFolder, `${RELEASES}/${backup}`);
  const copies = paths.map(
    (path, index): Step => ({
      op: 'copy',
      from: `${CURRENT}/${path}`,
      to: `${work}/${index}`,
      mayLink: true,
      optional: true,
    }),
  );
  const failures = await root.apply([
    [{ op: 'mkdir', path: work }],
    ...makeFolders(Array.from(foldersOf(paths), (path) => `${folder}/${path}`)),
    copies,
  ]);
  const fatal = failures.find(({ step, error }) => !step.optional || isTransient(error));
  if (fatal) throw fatal.error;
  const failed = new Set(failures.map(({ step }) => step));
  const missed = new Set(paths.filter((_, index) => failed.has(copies[index] as Step)));
  await applyAll(root, [
    paths.flatMap((path, index) =>
      missed.has(path) ? [] : { op: 'rename', from: `${work}/${index}`, to: `${folder}/${path}` },
    ),
  ]);
  // Going back is urgent, and the file stays where it is.
  if (missed.size > 0) {
    context.warn(
      `${someOf([...missed])} could not be copied to ${folder}. It stays in the release that was live, until that is pruned.`,
    );
  }
}
