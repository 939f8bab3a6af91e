import { ancestorsOf, foldersOf } from '../../base/paths.ts';
import type { DeployRecord, JournalEntry, SiteState } from '../../model/history.ts';
import { type ManifestEntry, UNKNOWN_ID, UNKNOWN_MODE } from '../../model/manifest.ts';
import type { Change } from '../../plan/diff.ts';
import { count, summarise } from '../../plan/summary.ts';
import { backupSlot, readJournals } from '../../remote/backups.ts';
import type { RemoteStat } from '../../transport/transport.ts';
import { holds, sameSizeAndTime } from '../transaction/compare.ts';
import type { Session } from '../transaction/session.ts';

const EDITED_ID = '0'.repeat(40);

/**
 * If a switch was cut short, looks at each path in its journal and returns a state that says what is really there,
 * with the switch in its history as interrupted. Any commit can then be planned against it. Writes nothing.
 */
export async function settle(session: Session, state: SiteState): Promise<SiteState> {
  const { pending } = state;
  if (!pending) return state;
  const { transport, site } = session;
  const [journal = []] = await readJournals(transport, site.privateFolder, [pending]);
  const sightings = await look(session, journal, pending);
  const [isNew, isOld] = await identify(session, sightings, pending);

  const manifest = new Map(state.manifest);
  const happened: Change[] = [];
  for (const [index, sighting] of sightings.entries()) {
    const { path } = sighting;
    const before = manifest.get(path);
    const after = verdict(sighting, before, { isNew: isNew[index], isOld: isOld[index], inPlace: pending.inPlace });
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

interface Sighting extends JournalEntry {
  readonly live?: RemoteStat;
  readonly backedUp: boolean;
}

async function look(
  { transport, site }: Session,
  journal: readonly JournalEntry[],
  { backup = '' }: DeployRecord,
): Promise<Sighting[]> {
  const stats = new Map<string, RemoteStat | undefined>();
  const ask = async (paths: readonly string[]): Promise<void> => {
    for (const [index, stat] of (await transport.stat(paths)).entries()) stats.set(paths[index] as string, stat);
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

/** For each path: does it hold the new file, and does it hold the old? Content decides where size and time can't. */
async function identify(
  session: Session,
  sightings: readonly Sighting[],
  { inPlace }: DeployRecord,
): Promise<[boolean[], boolean[]]> {
  const looksOld = ({ found, live }: Sighting): boolean => live !== undefined && sameSizeAndTime(found, live);
  const byContent = (entry?: ManifestEntry): ManifestEntry | undefined => entry && { ...entry, mtime: undefined };
  const asNew = sightings.map((sighting) => {
    const { path, live, after, saved, backedUp } = sighting;
    // The host's own file is backed up before ours can take its place.
    if (saved === 'host' && !backedUp) return { path, stat: live, entry: undefined };
    if (!looksOld(sighting)) return { path, stat: live, entry: after };
    const couldBeNew = inPlace || (live && sameSizeAndTime(after, live));
    return { path, stat: live, entry: couldBeNew ? byContent(after) : undefined };
  });
  const isNew = await holds(session, asNew);
  const asOld = sightings.map(({ path, live, before, saved }, index) => {
    const entry = isNew[index] || saved !== 'deployed' ? undefined : before;
    return { path, stat: live, entry: inPlace ? byContent(entry) : entry };
  });
  const isOld = await holds(session, asOld);
  return [isNew, sightings.map((each, index) => isOld[index] || (each.saved === 'host' && looksOld(each)))];
}

/** The manifest's entry for the path. */
function verdict(
  { before, after, saved, live, backedUp }: Sighting,
  recorded: ManifestEntry | undefined,
  { isNew, isOld, inPlace }: { isNew?: boolean; isOld?: boolean; inPlace?: boolean },
): ManifestEntry | undefined {
  if (!live) return undefined;
  const mayBePartial = inPlace && saved && !isNew && !isOld;
  if (after && before?.id === after.id && before.kind === after.kind && !mayBePartial) {
    // Only the mode tells the two apart, and not every host shows it.
    const mtime = isNew ? live.mtime : before.mtime;
    return { ...before, mtime, mode: before.mode === after.mode ? before.mode : UNKNOWN_MODE };
  }
  if (after && isNew) return { ...after, mtime: live.mtime };
  if (!after && (backedUp || !before)) return undefined;
  if (isOld) return recorded;
  if (live.kind === 'folder') return recorded?.kind === 'folder' ? recorded : undefined;
  if (inPlace && after && (saved !== 'host' || backedUp)) {
    return { kind: 'file', id: UNKNOWN_ID, size: live.size, mode: UNKNOWN_MODE, mtime: live.mtime };
  }
  // Neither: someone has edited it since, so it must match no source, and stop the push that would replace it.
  return recorded && saved ? { ...recorded, id: EDITED_ID, mtime: undefined, recipe: undefined } : recorded;
}
