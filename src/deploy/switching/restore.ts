import { together } from '../../base/concurrency.ts';
import { ancestorsOf, foldersOf } from '../../base/paths.ts';
import type { DeployRecord, JournalEntry, SiteState } from '../../model/history.ts';
import type { ManifestEntry } from '../../model/manifest.ts';
import { hasSameContent } from '../../model/manifest.ts';
import type { Target } from '../../model/target.ts';
import type { Change } from '../../plan/diff.ts';
import { modeFor } from '../../plan/modes.ts';
import type { Finding } from '../../plan/occupant.ts';
import { summarise } from '../../plan/summary.ts';
import type { Placement } from '../../plan/switch.ts';
import { backupSlot, readJournals } from '../../remote/backups.ts';
import { statAll } from '../../remote/batches.ts';
import type { RemoteStat } from '../../transport/transport.ts';
import { checkHost } from '../planning/check-host.ts';
import { keptPaths, lingerOnReturn } from '../planning/path-rules.ts';
import { pathsHolding } from '../transaction/compare.ts';
import { newRecord } from '../transaction/record.ts';
import type { Locked, Session } from '../transaction/session.ts';
import { giveNewTimes, type Returning } from './new-times.ts';
import { carryOut, dropOwnBackup, orderSwitch, prepareBackup, transactionFor } from './switch.ts';
import type { Goal, StagedVersion, WayBack } from './version.ts';

/** A file in a backup. */
interface Kept extends JournalEntry {
  readonly slot: string;
  readonly stat?: RemoteStat;
}

/** Plans the way back to the goal by renames alone. */
export async function planRestore(session: Session, state: SiteState, goal: Goal): Promise<WayBack> {
  const kept = await readBackups(session, goal.undone);
  const rewound = rewind(kept);
  const changes = changesTo(session.target, state, goal, rewound);
  const checked = await checkHost(
    session,
    goal.isUndo ? { state, changes } : lingerOnReturn(session.target, state, goal.id, changes),
  );
  const summary = summarise(checked.findings).map((change) => ({ ...change, bytes: 0 }));
  const record = newRecord(state, goal.fields, summary, checked.findings.length > 0);
  const { placements, returning, lost } = await findSources(session, checked.findings, kept, record, rewound);
  const plan = orderSwitch(session, checked, record, placements);

  async function stage(locked: Locked): Promise<StagedVersion> {
    const { untidy } = locked.site.privateFolder;
    // A file that one deploy deleted comes back as any cache last saw it.
    const mayBeCached = returning.filter(
      ({ placement, isLive }) => placement.occupant.stat !== undefined || (goal.undone.length > 1 && !isLive),
    );
    const [backup, renewed] = await together([
      prepareBackup(locked, checked, record, false),
      giveNewTimes(locked, mayBeCached),
    ]);
    const final = orderSwitch(
      locked,
      checked,
      record,
      placements.map((each) => renewed.get(each) ?? each),
    );
    // Undoing one of two interrupted switches leaves the site between deploys still.
    const stillBetween = goal.isUndo && state.history.at(-2)?.interrupted;
    const history = backup.history.map((each) =>
      stillBetween && each.id === record.id ? { ...each, interrupted: true } : each,
    );
    return {
      async activate(current) {
        const transaction = await transactionFor(locked, current, { ...backup, history }, final);
        const live = await carryOut(locked, current, transaction, goal.isUndo ? undefined : checked);
        locked.site.privateFolder.untidy = untidy;
        await dropOwnBackup(locked, backup);
        return live;
      },
    };
  }
  return { ...checked, goal, summary, lost, manifest: plan.manifest, stage };
}

function changesTo(target: Target, { manifest }: SiteState, goal: Goal, { wanted, hostFiles }: Rewound): Change[] {
  const isKept = keptPaths(target);
  return [...wanted].flatMap(([path, after]): Change[] => {
    const before = manifest.get(path);
    const size = hostFiles.get(path)?.stat?.size;
    if (size !== undefined) return [{ path, before, after: { kind: 'file', doubt: 'unread', size, mode: 'plain' } }];
    const sameContent = hasSameContent(before, after);
    const isSame = before === after || (sameContent && before?.mode === after?.mode);
    return isSame || (isKept(path) && before && !goal.isUndo) ? [] : [{ path, before, after, sameContent }];
  });
}

/** The journals' entries, oldest first, each with what its backup still holds. */
async function readBackups({ transport, site }: Session, records: readonly DeployRecord[]): Promise<Kept[]> {
  const journals = await readJournals(transport, site.privateFolder, records);
  const entries = [...journals].flatMap(([backup, journal]) =>
    journal.map((entry) => ({ ...entry, slot: backupSlot(site.privateFolder, backup, entry.path) })),
  );
  const slots = entries.filter(({ saved }) => saved).map(({ slot }) => slot);
  const stats = await statAll(transport, slots, true);
  return entries.map((entry) => ({ ...entry, stat: stats.get(entry.slot) }));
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
 * Finds each file's content. It is in one of the backups, or else live at
 * a path that this switch clears (it was moved there).
 */
async function findSources(
  session: Session,
  findings: readonly Finding[],
  kept: readonly Kept[],
  { backup = '' }: DeployRecord,
  { wanted, hostFiles }: Rewound,
): Promise<{ placements: Placement[]; returning: Returning[]; lost: string[] }> {
  const key = (entry?: ManifestEntry): string => `${entry?.kind} ${entry?.id ?? entry?.doubt}`;
  const needed = new Set(findings.flatMap(({ after, sameContent }) => (after && !sameContent ? key(after) : [])));
  const stored = kept.filter(({ saved, before }) => saved === 'deployed' && needed.has(key(before)));
  const intact = await pathsHolding(
    session,
    stored.map(({ slot, stat, before }) => ({ path: slot, stat, entry: before })),
  );
  const leaving = findings
    .filter(({ occupant, sameContent }) => occupant.is === 'deployed' && !sameContent)
    .map(({ path, before, occupant }) => ({
      path,
      before,
      stat: occupant.stat,
      slot: backupSlot(session.site.privateFolder, backup, path),
    }));
  const pool = new Map<string, Kept[]>();
  for (const source of [...stored.filter(({ slot }) => intact.has(slot)), ...leaving]) {
    const sources = pool.get(key(source.before)) ?? [];
    pool.set(key(source.before), sources);
    sources.push(source);
  }

  const lost: string[] = [];
  const sourceOf = new Map<string, Kept>(hostFiles);
  const placements = findings.map((finding): Placement => {
    const { path, before, after, occupant } = finding;
    const own = hostFiles.get(path);
    if (own) {
      const incoming = { by: 'rename', from: own.slot, isFolder: own.stat?.kind === 'folder' } as const;
      return { ...finding, after: wanted.get(path), incoming };
    }
    if (!after || after.kind === 'folder') return finding;
    const modeFrom = (entry: ManifestEntry | undefined, stat: RemoteStat | undefined): number | undefined =>
      entry?.mode === after.mode || after.mode === 'unknown' || after.kind !== 'file'
        ? undefined
        : (modeFor(after, entry, stat?.mode) ?? 0o644);
    if (finding.sameContent) {
      return { ...finding, after: { ...after, mtime: before?.mtime }, chmod: modeFrom(before, occupant.stat) };
    }
    const sources = pool.get(key(after)) ?? [];
    const samePath = sources.findIndex((each) => each.path === path);
    const [source] = sources.splice(Math.max(0, samePath), 1);
    if (source) sourceOf.set(path, source);
    else lost.push(path);
    return {
      ...finding,
      after: { ...after, mtime: source?.stat?.mtime },
      incoming: source && { by: 'rename', from: source.slot },
      chmod: modeFrom(source?.before, source?.stat),
    };
  });
  const live = new Set<Kept>(leaving);
  const returning = placements.flatMap((placement): Returning[] => {
    const source = sourceOf.get(placement.path);
    if (source?.stat?.kind !== 'file') return [];
    const isLive = live.has(source);
    return [{ placement, path: isLive ? source.path : source.slot, stat: source.stat, isLive }];
  });
  return { placements, returning, lost };
}
