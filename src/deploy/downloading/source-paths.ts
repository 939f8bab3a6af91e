import { files } from '../../base/words.ts';
import type { Manifest } from '../../model/manifest.ts';
import { massDeletion } from '../../plan/summary.ts';
import { modifierFor } from '../../source/rules.ts';
import type { Source } from '../../source/source.ts';
import { confirm } from '../guards/confirm.ts';
import type { WriteOptions } from '../options.ts';
import { pathsHolding } from '../transaction/compare.ts';
import type { Session } from '../transaction/session.ts';
import type { Arrival, HostView } from './host.ts';
import type { Skipped } from './results.ts';
import type { Tracked } from './work-tree.ts';

/** A deployed file that the host no longer has. */
export interface Removal {
  readonly path: string;
  readonly sourcePath: string;
}

export function filesOf(manifest: Manifest): string[] {
  return [...manifest].filter(([, { kind }]) => kind === 'file').map(([path]) => path);
}

/** Finds each of the host's files its place in the source. One that has none is reported, unless it is as deployed. */
export async function findSourcePaths(
  session: Session,
  source: Source,
  view: HostView,
  manifest: Manifest,
  tracked: Tracked,
): Promise<{ arrivals: Arrival[]; removals: Removal[]; skipped: Skipped[] }> {
  const writeBackPath = await source.writeBackPaths();
  const sourcePathOf = (path: string): string | undefined => {
    const sourcePath = path === session.target.revisionFile ? undefined : writeBackPath(path);
    // A recipe with no tracked file behind it is the output of a source that has since gone.
    const isOrphan =
      sourcePath !== undefined && source.commit && manifest.get(path)?.recipe && !tracked.files.has(sourcePath);
    return isOrphan ? undefined : sourcePath;
  };
  // Like an excluded file, one that a `filter` kept back is the host's own.
  const isFilteredOut = (path: string, sourcePath: string): boolean =>
    manifest.size > 0 &&
    !manifest.has(path) &&
    tracked.files.has(sourcePath) &&
    modifierFor(session.target.source, sourcePath)?.filter !== undefined;
  const skipped = view.skipped.filter(({ path }) => manifest.get(path)?.kind !== 'link');
  const arrivals: Arrival[] = [];
  const sourceless: Omit<Arrival, 'sourcePath'>[] = [];
  for (const [path, stat] of view.files) {
    const sourcePath = sourcePathOf(path);
    if (sourcePath !== undefined && isFilteredOut(path, sourcePath)) continue;
    if (sourcePath === undefined) sourceless.push({ path, stat });
    else if (tracked.blocks(sourcePath)) skipped.push({ path, reason: 'blocked' });
    else arrivals.push({ path, sourcePath, stat });
  }
  const asDeployed = await pathsHolding(
    session,
    sourceless.map((file) => ({ ...file, entry: manifest.get(file.path) })),
  );
  for (const { path } of sourceless) if (!asDeployed.has(path)) skipped.push({ path, reason: 'generated' });

  const removals: Removal[] = [];
  for (const path of view.gone.filter((each) => manifest.has(each))) {
    const sourcePath = sourcePathOf(path);
    if (sourcePath === undefined) skipped.push({ path, reason: 'generated' });
    else removals.push({ path, sourcePath });
  }
  return { arrivals, removals, skipped };
}

/** A host that has lost most of its files is more likely broken than edited. */
export async function confirmRemovals(
  { context, dryRun }: Session,
  options: WriteOptions,
  removals: readonly Removal[],
  manifest: Manifest,
): Promise<void> {
  const changes = removals.map(({ path }) => ({ path, before: manifest.get(path) }));
  if (options.yes || !massDeletion(changes, new Map(), manifest.size)) return;
  const statement = `The host lacks ${removals.length} of the ${files(manifest.size)} deployed, and this would delete them here too.`;
  if (dryRun) context.warn(`${statement} That needs a confirmation, or --yes.`);
  else
    await confirm(
      context,
      statement,
      'To put them back on the host, run `git enmuster verify --repair`. To go on, add --yes.',
    );
}
