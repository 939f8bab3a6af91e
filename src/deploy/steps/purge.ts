import { isTransient } from '../../base/errors.ts';
import { ancestorsOf, byDepth, foldersOf, foldPath, nameOf } from '../../base/paths.ts';
import { someOf } from '../../base/words.ts';
import type { SiteState } from '../../model/history.ts';
import { withinAny } from '../../plan/releases.ts';
import { requiredFailures, statAll } from '../../remote/batches.ts';
import { walk } from '../../remote/walk.ts';
import { subjectOf } from '../../transport/phases.ts';
import type { RemoteStat, Step } from '../../transport/transport.ts';
import { keptPaths, privatePaths } from '../planning/path-rules.ts';
import type { Locked, Session } from '../transaction/session.ts';
import { hasPhp } from '../visitor/php-files.ts';
import { refreshAgain } from './refresh.ts';

/** Empties the `purge` folders of all but deployed files and those under `keep`. What can't be removed is a warning. */
export async function purge(session: Locked, state: SiteState): Promise<undefined> {
  const { transport, target, context } = session;
  const folders = await realFolders(session, target.steps.purge ?? []);
  const [isPrivate, isKept] = [privatePaths(session), keptPaths(target)];
  const isShared = withinAny(target.source.shared?.map(({ path }) => path));
  const seeds = folders.some(isShared) ? (await session.source?.snapshot(state.manifest))?.seeds : undefined;
  // A rollback reads no source, so there a seed is known only by its name.
  const isSeed = (path: string): boolean => isShared(path) && nameOf(path) === '.htaccess';
  // A host that folds case may list a deployed file under another spelling.
  const ours = new Set([...state.manifest.keys(), ...(seeds?.keys() ?? [])].filter(withinAny(folders)).map(foldPath));
  const staying: string[] = [];
  const stays = (path: string, { kind }: RemoteStat): boolean =>
    (kind !== 'folder' && (ours.has(foldPath(path)) || isSeed(path) || path === state.maintenanceFile)) ||
    isPrivate(path) ||
    isKept(path, kind === 'folder');
  const found = [...(await walk(transport, folders, (path, stat) => stays(path, stat) && staying.push(path) > 0))];
  const needed = new Set([...folders, ...foldersOf(staying), ...foldersOf(folders)]);
  const inner = found.filter(([path, { kind }]) => kind === 'folder' && !needed.has(path) && !ours.has(foldPath(path)));
  const failures = await transport.apply([
    // These paths don't pass through the private folder, so first prove that the lock is ours.
    [{ op: 'mkdir', path: `${session.site.privateFolder.path}/stage` }],
    found.filter(([, { kind }]) => kind !== 'folder').map(([path]) => ({ op: 'remove', path, optional: true })),
    // The site may already be writing into one again.
    ...byDepth(inner.map(([path]) => path))
      .reverse()
      .map((paths) => paths.map((path): Step => ({ op: 'rmdir', path, optional: true }))),
  ]);
  const [fatal] = [...requiredFailures(failures), ...failures.filter(({ error }) => isTransient(error))];
  if (fatal) throw fatal.error;
  // PHP may have compiled one of these since the refresh that followed the switch.
  if (hasPhp(found.map(([path]) => path))) await refreshAgain(session, state);
  const refused = failures.filter(({ step }) => step.op === 'remove').map(({ step }) => subjectOf(step));
  if (refused.length > 0) {
    context.warn(
      `"purge" could not remove ${someOf(refused, 3)}, so visitors may get stale pages. If PHP runs as another user, make the folder writable for your group, or empty it in "remoteAfter".`,
    );
  }
}

/** Those that exist, with no link on the way but the ones into `shared/`. */
async function realFolders({ transport, target, context }: Session, folders: readonly string[]): Promise<string[]> {
  const wayTo = (folder: string): string[] => [...ancestorsOf(folder), folder];
  const found = await statAll(transport, [...new Set(folders.flatMap(wayTo))]);
  const shared = new Set(target.source.shared?.map(({ path }) => path));
  return [...new Set(folders)].filter((folder) => {
    const obstacle = wayTo(folder).find((path) => found.get(path)?.kind !== 'folder' && !shared.has(path));
    const kind = obstacle === undefined ? undefined : found.get(obstacle)?.kind;
    if (kind) context.warn(`"purge" leaves ${folder} alone, as ${obstacle} is a ${kind}. Name a real folder.`);
    return obstacle === undefined;
  });
}
