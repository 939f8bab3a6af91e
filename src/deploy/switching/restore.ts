import { EnmusterError } from '../../base/errors.ts';
import { ancestorsOf, foldersOf } from '../../base/paths.ts';
import { files } from '../../base/words.ts';
import { BEGINNING, type DeployRecord, type JournalEntry, type SiteState } from '../../model/history.ts';
import { type Entry, type ManifestEntry, UNKNOWN_MODE } from '../../model/manifest.ts';
import type { Change } from '../../plan/diff.ts';
import { commitAt, currentId, deploysAfter } from '../../plan/history.ts';
import { modeFor } from '../../plan/modes.ts';
import { type ChangeSummary, massDeletion, summarise } from '../../plan/summary.ts';
import { HOST_FILE, type Placement } from '../../plan/switch.ts';
import { backupSlot, readJournals } from '../../remote/backups.ts';
import { matcher } from '../../source/patterns.ts';
import type { RemoteStat } from '../../transport/transport.ts';
import { confirmDeletion } from '../guards/confirm.ts';
import type { RollbackOptions } from '../options.ts';
import { type Finding, inspect, refuseEdits } from '../planning/check-host.ts';
import { holds } from '../transaction/compare.ts';
import { lock } from '../transaction/locking.ts';
import { newRecord } from '../transaction/record.ts';
import type { Session } from '../transaction/session.ts';
import { carryOut, dropOwnBackup, layGroundwork, planFor, type Switched, transactionFor } from './switch.ts';

export interface RestoreOptions extends RollbackOptions {
  /** Take back only the last, interrupted switch, even where an earlier one was interrupted too. */
  readonly undoing?: boolean;
  beforeSwitch?(state: SiteState, changes: readonly ChangeSummary[]): Promise<SiteState>;
}

/** A file in a backup. */
interface Kept extends JournalEntry {
  readonly slot: string;
  readonly stat?: RemoteStat;
}

/** Puts the site back as it was after deploy `id`, by renames alone. Takes the lock. */
export async function restore(
  session: Session,
  current: SiteState,
  id: string,
  options: RestoreOptions,
): Promise<Switched & { changes: readonly ChangeSummary[] }> {
  const { site, context, target, dryRun } = session;
  const undone = options.undoing ? current.history.slice(-1) : deploysAfter(current.history, id);
  if (typeof undone === 'string') {
    throw new EnmusterError('usage', `Can't go back to that point: ${undone}.`, {
      hint: 'Run `git enmuster history` to see what can be restored, or push the old commit with --rev.',
    });
  }
  if (!dryRun) await lock(session);
  const kept = await readBackups(session, undone);
  const { wanted, hostFiles } = rewind(kept);
  const isKept = matcher(target.keep);
  const changes = [...wanted].flatMap(([path, entry]): Change<ManifestEntry>[] => {
    const before = current.manifest.get(path);
    if (hostFiles.has(path)) return [{ path, before, after: HOST_FILE }];
    const sameContent = entry !== undefined && before?.id === entry.id && before.kind === entry.kind;
    if (before === entry || (sameContent && before.mode === entry.mode) || (isKept(path) && before && !options.undoing))
      return [];
    return [{ path, before, after: entry, sameContent }];
  });
  const inspection = await inspect(session, current.manifest, changes);
  const { findings } = inspection;
  refuseEdits(
    findings.filter(({ conflict }) => conflict),
    options.force,
  );

  const summary = summarise(findings).map((change) => ({ ...change, bytes: 0 }));
  const goal = current.history.find((record) => record.id === id);
  const restored = options.undoing ? currentId(current.history) : id;
  const commit = options.undoing ? current.commit : commitAt(goal);
  const record = newRecord(
    current,
    { kind: 'rollback', restored, commit, subject: goal?.subject },
    summary,
    findings.length > 0,
  );
  const placements = await place(session, findings, kept, record, { wanted, hostFiles });
  session.emit({ type: 'plan', changes: summary, bytes: 0 });
  const deleted = id === BEGINNING ? massDeletion(findings, new Map(), current.manifest.size) : undefined;
  if (deleted) await confirmDeletion(context, options, deleted, current.manifest.size);

  const plan = planFor(session, current, record, placements, inspection);
  if (dryRun) return { state: { ...current, commit, manifest: plan.manifest }, seconds: 0, changes: summary };
  const groundwork = await layGroundwork(session, current, record, inspection, false);
  const { untidy } = site.privateFolder;
  const state = (await options.beforeSwitch?.(current, summary)) ?? current;
  // Undoing one of two interrupted switches leaves the site between deploys still.
  const stillBetween = options.undoing && current.history.at(-2)?.interrupted;
  const history = groundwork.history.map((each) =>
    stillBetween && each.id === record.id ? { ...each, interrupted: true } : each,
  );
  const transaction = await transactionFor(session, state, { ...groundwork, history }, plan);
  const switched = await carryOut(session, state, transaction, options.undoing ? undefined : inspection);
  site.privateFolder.untidy = untidy;
  await dropOwnBackup(session, groundwork);
  return { ...switched, changes: summary };
}

/** The journals' entries, oldest first, each with what its backup still holds. */
async function readBackups({ transport, site }: Session, records: readonly DeployRecord[]): Promise<Kept[]> {
  const journals = await readJournals(transport, site.privateFolder, records);
  const entries = records.flatMap(({ backup = '' }, index) =>
    (journals[index] ?? []).map((entry) => ({ ...entry, slot: backupSlot(site.privateFolder, backup, entry.path) })),
  );
  const saved = entries.filter((entry) => entry.saved);
  const stats = new Map(
    (
      await transport.stat(
        saved.map(({ slot }) => slot),
        true,
      )
    ).map((stat, index) => [saved[index], stat]),
  );
  return entries.map((entry) => ({ ...entry, stat: stats.get(entry) }));
}

interface Rewound {
  /** Each path's entry before the first of the deploys touched it. */
  readonly wanted: ReadonlyMap<string, ManifestEntry | undefined>;
  /** The host's own files that stood at some of those paths. */
  readonly hostFiles: ReadonlyMap<string, Kept>;
}

function rewind(kept: readonly Kept[]): Rewound {
  const first = new Map<string, Kept>();
  for (const entry of kept) if (!first.has(entry.path)) first.set(entry.path, entry);
  const returning = [...first.values()].filter(({ before }) => before);
  const folders = foldersOf(returning.map(({ path }) => path));
  const leaves = new Set(returning.filter(({ before }) => before?.kind !== 'folder').map(({ path }) => path));
  const hostFiles = new Map<string, Kept>();
  for (const entry of kept) {
    const { path, saved, stat } = entry;
    if (saved !== 'host' || !stat || first.get(path)?.saved !== 'host' || hostFiles.has(path)) continue;
    // One that came later, where something older now returns, stays in its backup.
    const above = ancestorsOf(path);
    if ((stat.kind !== 'folder' && folders.has(path)) || above.some((folder) => leaves.has(folder))) continue;
    hostFiles.set(path, entry);
    for (const folder of above) folders.add(folder);
    if (stat.kind !== 'folder') leaves.add(path);
  }
  return { wanted: new Map([...first].map(([path, { before }]) => [path, before])), hostFiles };
}

/**
 * Finds each file's content. Nothing is ever copied, only renamed, so it is in one of the backups, or else live at
 * a path that this switch clears (it was moved there).
 */
async function place(
  session: Session,
  findings: readonly Finding<ManifestEntry>[],
  kept: readonly Kept[],
  record: DeployRecord,
  { wanted, hostFiles }: Rewound,
): Promise<Placement[]> {
  const key = ({ kind, id }: Entry): string => `${kind} ${id}`;
  const needed = new Set(findings.flatMap(({ after, sameContent }) => (after && !sameContent ? key(after) : [])));
  const stored = kept.filter(
    ({ saved, stat, before }) => saved === 'deployed' && stat && before && needed.has(key(before)),
  );
  const intact = await holds(
    session,
    stored.map(({ slot, stat, before }) => ({ path: slot, stat, entry: before })),
  );
  const leaving = findings.filter(({ occupant, sameContent }) => occupant === 'ours' && !sameContent);
  const pool = new Map<string, Kept[]>();
  for (const source of [
    ...stored.filter((_, index) => intact[index]),
    ...leaving.map(({ path, before, live }) => ({
      path,
      before,
      stat: live,
      slot: backupSlot(session.site.privateFolder, record.backup ?? '', path),
    })),
  ]) {
    const sources = pool.get(key(source.before as Entry)) ?? [];
    pool.set(key(source.before as Entry), sources);
    sources.push(source);
  }

  const lost: string[] = [];
  const placements = findings.map((finding): Placement => {
    const { path, before, after, live } = finding;
    const own = hostFiles.get(path);
    if (own)
      return { ...finding, after: wanted.get(path), incoming: own.slot, incomingIsFolder: own.stat?.kind === 'folder' };
    if (!after || after.kind === 'folder') return finding;
    const modeFrom = (entry: Entry | undefined, stat: RemoteStat | undefined): number | undefined =>
      entry?.mode === after.mode || after.mode === UNKNOWN_MODE || after.kind !== 'file'
        ? undefined
        : (modeFor(after, entry, stat?.mode) ?? 0o644);
    if (finding.sameContent)
      return { ...finding, after: { ...after, mtime: before?.mtime }, chmod: modeFrom(before, live) };
    const sources = pool.get(key(after)) ?? [];
    const [source] = sources.splice(
      Math.max(
        0,
        sources.findIndex((each) => each.path === path),
      ),
      1,
    );
    if (!source) lost.push(path);
    return {
      ...finding,
      after: { ...after, mtime: source?.stat?.mtime },
      incoming: source?.slot,
      chmod: modeFrom(source?.before, source?.stat),
    };
  });
  if (lost.length === 0) return placements;
  throw new EnmusterError(
    'state',
    `The backups no longer hold ${files(lost.length)} that this needs. Nothing was changed.`,
    {
      paths: lost,
      hint: 'Push the old commit instead, with --rev.',
    },
  );
}
