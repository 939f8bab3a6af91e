import { ancestorsOf, foldersOf } from '../../base/paths.ts';
import type { DeployRecord, JournalEntry, SiteState } from '../../model/history.ts';
import type { ManifestEntry } from '../../model/manifest.ts';
import { hasSameContent } from '../../model/manifest.ts';
import type { Change } from '../../plan/diff.ts';
import { count, summarise } from '../../plan/summary.ts';
import { backupSlot, readJournals } from '../../remote/backups.ts';
import { statAll } from '../../remote/batches.ts';
import type { RemoteStat } from '../../transport/transport.ts';
import { pathsHolding, sameSizeAndTime } from '../transaction/compare.ts';
import type { Session } from '../transaction/session.ts';

/**
 * For a switch that was cut short: looks at each path in its journal, and returns a state that says what is really
 * there, with the switch in its history as interrupted. Any commit can then be planned against it. Writes nothing.
 * With `partialWrites`, a live file may have been cut short too.
 */
export async function recoverFiles(
  session: Session,
  state: SiteState,
  pending: DeployRecord,
  partialWrites = false,
): Promise<SiteState> {
  const { transport, site } = session;
  const [journal = []] = (await readJournals(transport, site.privateFolder, [pending])).values();
  const paths = await look(session, journal, pending);
  const { holdNew, holdOld } = await identify(session, paths, partialWrites);

  const manifest = new Map(state.manifest);
  const happened: Change[] = [];
  for (const each of paths) {
    const { path } = each;
    const before = manifest.get(path);
    const after = entryNow(each, before, { isNew: holdNew.has(path), isOld: holdOld.has(path), partialWrites });
    if (after === before) continue;
    if (after) manifest.set(path, after);
    else manifest.delete(path);
    happened.push({ path, before, after });
  }
  const folders = foldersOf(
    journal.map(({ path, before, after }) => ((after ?? before)?.kind === 'folder' ? `${path}/` : path)),
  );
  return {
    ...state,
    manifest,
    pending: undefined,
    sweep: [...new Set([...state.sweep, ...folders])],
    history: [...state.history, { ...pending, interrupted: true, counts: count(summarise(happened)) }],
  };
}

/** A path of the journal, as the host shows it now. */
interface PathInDoubt extends JournalEntry {
  readonly live?: RemoteStat;
  readonly backedUp: boolean;
}

async function look(
  { transport, site }: Session,
  journal: readonly JournalEntry[],
  { backup = '' }: DeployRecord,
): Promise<PathInDoubt[]> {
  const stats = new Map<string, RemoteStat | undefined>();
  const ask = async (paths: readonly string[]): Promise<void> => {
    const found = await statAll(transport, paths);
    for (const path of paths) stats.set(path, found.get(path));
  };
  const slotOf = (path: string): string => backupSlot(site.privateFolder, backup, path);
  // Where a link and a folder change places, what shows through the link is another path's file.
  const mayBeLinks = new Set(
    journal.filter(({ after, saved }) => saved || after?.kind === 'link').map(({ path }) => path),
  );
  const above = (path: string): string[] => ancestorsOf(path).filter((folder) => mayBeLinks.has(folder));
  const paths = journal.map(({ path }) => path);
  await ask([
    ...paths.filter((path) => above(path).length === 0),
    ...journal.filter(({ saved }) => saved).map(({ path }) => slotOf(path)),
  ]);
  await ask(
    paths.filter((path) => !stats.has(path) && above(path).every((folder) => stats.get(folder)?.kind !== 'link')),
  );
  return journal.map((entry) => ({
    ...entry,
    live: stats.get(entry.path),
    backedUp: Boolean(entry.saved && stats.get(slotOf(entry.path))),
  }));
}

/** Which paths hold the new file, and which the old? Content decides where size and time can't. */
async function identify(
  session: Session,
  paths: readonly PathInDoubt[],
  partialWrites: boolean,
): Promise<{ holdNew: Set<string>; holdOld: Set<string> }> {
  const looksOld = ({ found, live }: PathInDoubt): boolean => live !== undefined && sameSizeAndTime(found, live);
  const byContent = (entry?: ManifestEntry): ManifestEntry | undefined => entry && { ...entry, mtime: undefined };
  const asNew = paths
    // The host's own file is backed up before ours can take its place.
    .filter(({ saved, backedUp }) => saved !== 'host' || backedUp)
    .map((each) => {
      const { path, live, after } = each;
      if (!looksOld(each)) return { path, stat: live, entry: after };
      const couldBeNew = partialWrites || (live && sameSizeAndTime(after, live));
      return { path, stat: live, entry: couldBeNew ? byContent(after) : undefined };
    });
  const holdNew = await pathsHolding(session, asNew);
  const asOld = paths
    .filter(({ path, saved }) => saved === 'deployed' && !holdNew.has(path))
    .map(({ path, live, before }) => ({ path, stat: live, entry: partialWrites ? byContent(before) : before }));
  const holdOld = await pathsHolding(session, asOld);
  for (const each of paths) if (each.saved === 'host' && looksOld(each)) holdOld.add(each.path);
  return { holdNew, holdOld };
}

function entryNow(
  { before, after, saved, live, backedUp }: PathInDoubt,
  recorded: ManifestEntry | undefined,
  { isNew, isOld, partialWrites }: { isNew: boolean; isOld: boolean; partialWrites: boolean },
): ManifestEntry | undefined {
  if (!live) return undefined;
  const mayBePartial = partialWrites && saved && !isNew && !isOld;
  if (before && hasSameContent(before, after) && !mayBePartial) {
    // Only the mode tells the two apart, and not every host shows it.
    const mtime = isNew ? live.mtime : before.mtime;
    return { ...before, mtime, mode: before.mode === after?.mode ? before.mode : 'unknown' };
  }
  if (after && isNew) return { ...after, mtime: live.mtime };
  if (!after && (backedUp || !before)) return undefined;
  if (isOld) return recorded;
  if (live.kind === 'folder') return recorded?.kind === 'folder' ? recorded : undefined;
  if (partialWrites && after && (saved !== 'host' || backedUp)) {
    return { kind: 'file', doubt: 'unread', size: live.size, mode: 'unknown', mtime: live.mtime };
  }
  // Neither: someone has edited it since.
  return recorded && saved
    ? { kind: recorded.kind, doubt: 'edited', size: recorded.size, mode: recorded.mode }
    : recorded;
}
