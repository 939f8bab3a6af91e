import { ancestorsOf, childOf, isWithin } from '../../base/paths.ts';
import type { SiteState } from '../../model/history.ts';
import type { Snapshot } from '../../model/snapshot.ts';
import type { Change } from '../../plan/diff.ts';
import { akinTo } from '../../plan/likeness.ts';
import { outermost } from '../../plan/releases.ts';
import type { SourceSession } from '../transaction/session.ts';
import { lingerRule } from './path-rules.ts';

/** A folder of settings holds fewer. */
const FILES_OF_A_BUILD = 20;

/**
 * The deletions that are no such thing: Git now ignores those paths, which is how one says that each installation has
 * its own. They stay on the host, and are no longer ours.
 */
export async function nowIgnored(
  session: SourceSession,
  state: SiteState,
  snapshot: Snapshot,
  changes: readonly Change[],
): Promise<string[]> {
  const { source, target } = session;
  const lingers = lingerRule(target).matches;
  const leaving = changes.flatMap(({ path, before, after }) =>
    after || before?.kind === 'folder' || lingers(path) ? [] : path,
  );
  if (leaving.length === 0 || !source.repository) return [];
  const nameInGit = await formerNames(session, state);
  const ignored = await source.gitIgnored(leaving.map(nameInGit));
  const paths = leaving.filter((path) => ignored.has(nameInGit(path)));
  if (paths.length === 0) return [];
  const isBuilt = await committedBuild(session, snapshot, changes, paths);
  return paths.filter((path) => !isBuilt(path));
}

export function disowning(state: SiteState, paths: ReadonlySet<string>): SiteState {
  if (paths.size === 0) return state;
  const manifest = new Map([...state.manifest].filter(([path]) => !paths.has(path)));
  const untracked = state.releases && [
    ...new Set([...(state.untracked ?? []), ...outermost([...paths], manifest.keys())]),
  ];
  return { ...state, manifest, untracked };
}

/** Git's rules speak of a file by its name before `rename` or `lowercase`, which only the live commit still knows. */
async function formerNames(
  { source, target, context }: SourceSession,
  { commit: rev, manifest }: SiteState,
): Promise<(path: string) => string> {
  const renames = target.source.lowercase || target.source.modifiers.some(({ rename }) => rename !== undefined);
  if (!renames || !rev || !(await source.repository?.hasCommit(rev))) return (path) => path;
  const { openSource } = await import('../../source/open.ts');
  const live = await openSource(target.source, { rev, readOnly: true }, { ...context, warn: context.detail });
  // Today's settings may not fit that commit.
  const then = await live.snapshot(manifest).catch(() => undefined);
  await live.close();
  return (path) => then?.entries.get(path)?.sourcePath ?? path;
}

/** A `dist/` or `vendor/` that is ignored, yet committed with `git add -f`, loses files with every release. */
async function committedBuild(
  { source }: SourceSession,
  { entries }: Snapshot,
  changes: readonly Change[],
  leaving: readonly string[],
): Promise<(path: string) => boolean> {
  const sent = changes.filter(({ after }) => after);
  const above = (path: string): string[] => ['', ...ancestorsOf(path)];
  const probeIn = (folder: string): string => childOf(folder, 'any-file');
  const [tracked, probes] = [[...entries.keys()], [...new Set(leaving.flatMap(above))]];
  const ignored = await source.gitIgnored([...sent.map(({ path }) => path), ...probes.map(probeIn)]);
  const forced = sent.filter(({ path }) => ignored.has(path));
  const hasSuccessor = akinTo(forced.flatMap(({ path, before }) => (before ? [] : path)));
  const builds = new Set(
    probes.filter(
      (folder) =>
        ignored.has(probeIn(folder)) &&
        forced.some(({ path }) => isWithin(path, folder)) &&
        (folder === '' || tracked.filter((path) => isWithin(path, folder)).length > FILES_OF_A_BUILD),
    ),
  );
  return (path) => hasSuccessor(path) || above(path).some((folder) => builds.has(folder));
}
