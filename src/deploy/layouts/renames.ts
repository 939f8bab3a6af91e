import { together } from '../../base/concurrency.ts';
import { EnmusterError } from '../../base/errors.ts';
import { foldPath } from '../../base/paths.ts';
import type { SiteState } from '../../model/history.ts';
import { manifestEntry } from '../../model/manifest.ts';
import type { SnapshotEntry } from '../../model/snapshot.ts';
import { pairMoves } from '../../plan/diff.ts';
import { wasInterrupted } from '../../plan/history.ts';
import { modeFor } from '../../plan/modes.ts';
import { bytesOf, type ChangeSummary, summarise } from '../../plan/summary.ts';
import type { Placement } from '../../plan/switch.ts';
import { backupSlot } from '../../remote/backups.ts';
import type { Finding, Inspection } from '../planning/check-host.ts';
import { type Arrival, ignoresMode, type Staged, stage } from '../switching/stage.ts';
import { carryOut, dropOwnBackup, layGroundwork, planFor, type Switched, transactionFor } from '../switching/switch.ts';
import { newRecord, type RecordFields } from '../transaction/record.ts';
import type { Session } from '../transaction/session.ts';
import { UploadsFailed } from '../transaction/signals.ts';
import { carryOutInPlace, NOT_STAGED } from './in-place.ts';

/** Inspected changes from a source, with the renames that spare uploads. */
export interface Delivery {
  readonly inspection: Inspection<SnapshotEntry>;
  /** New path to old path. */
  readonly moves: ReadonlyMap<string, string>;
  readonly summary: readonly ChangeSummary[];
}

export interface SendOptions {
  /** Free the lock with the switch: nothing more needs it. */
  readonly unlock?: boolean;
  /** Runs between staging and the switch, and returns the state as it leaves it. */
  beforeSwitch?(state: SiteState): Promise<SiteState>;
}

export function announce(session: Session, inspection: Inspection<SnapshotEntry>, withMoves = true): Delivery {
  const moves = pairMoves(inspection.findings, ({ occupant }) => withMoves && occupant === 'ours');
  const summary = summarise(inspection.findings, moves);
  session.emit({ type: 'plan', changes: summary, bytes: bytesOf(summary) });
  return { inspection, moves, summary };
}

/** Stages, switches and records. Needs the lock. */
export async function send(
  session: Session,
  current: SiteState,
  delivery: Delivery,
  fields: RecordFields,
  options: SendOptions = {},
): Promise<Switched> {
  const { site, target } = session;
  const { inspection, moves, summary } = delivery;
  const { findings } = inspection;
  await refuseFoldedTwins(session, current, findings);
  const record = newRecord(current, { ...fields, inPlace: target.inPlace || undefined }, summary, findings.length > 0);
  const arrivals = findings.filter(
    (finding): finding is Arrival =>
      !!finding.after && finding.after.kind !== 'folder' && !finding.sameContent && !moves.has(finding.path),
  );
  const isDirect = ({ after }: Arrival): boolean => target.inPlace && after.kind === 'file';

  session.emit({ type: 'phase', phase: 'stage' });
  const { untidy } = site.privateFolder;
  site.privateFolder.untidy = true;
  const [outcomes, groundwork] = await together([
    stage(
      session,
      arrivals.filter((arrival) => !isDirect(arrival)),
      untidy,
    ),
    layGroundwork(session, current, record, inspection, untidy),
  ]).catch((error: unknown) => {
    const isHarmless = error instanceof EnmusterError && error.kind === 'interrupted' && !wasInterrupted(current);
    throw isHarmless
      ? error.with({ hint: 'No live file was changed. The next push reuses what was uploaded.' })
      : error;
  });
  const failed = [...outcomes].filter((pair): pair is [string, EnmusterError] => pair[1] instanceof EnmusterError);
  if (failed.length > 0) throw new UploadsFailed(new Map(failed));

  const state = (await options.beforeSwitch?.(current)) ?? current;
  const liveAt = new Map(findings.map(({ path, live }) => [path, live]));
  const placements = findings.map((finding): Placement => {
    const { path, before, after, live, sameContent } = finding;
    if (!after || after.kind === 'folder') return { ...finding, after: after && manifestEntry(after) };
    if (sameContent) {
      const chmod =
        before?.mode === after.mode || live?.kind !== 'file' || ignoresMode(session, after)
          ? undefined
          : (modeFor(after, before, live.mode) ?? 0o644);
      return { ...finding, after: manifestEntry(after, before?.mtime), chmod };
    }
    const from = moves.get(path);
    if (from !== undefined) {
      return {
        ...finding,
        after: manifestEntry(after, liveAt.get(from)?.mtime),
        incoming: backupSlot(site.privateFolder, record.backup ?? '', from),
      };
    }
    const staged = outcomes.get(path) as Staged | undefined;
    return { ...finding, after: manifestEntry(after, staged?.stat.mtime), incoming: staged?.slot ?? NOT_STAGED };
  });
  const plan = planFor(session, state, record, placements, inspection);
  const needsLockAfter = groundwork.history.at(-1)?.expired || placements.some(({ chmod }) => chmod !== undefined);
  const unlock = options.unlock && !needsLockAfter;
  const transaction = { ...(await transactionFor(session, state, groundwork, plan)), unlock };
  const switched = target.inPlace
    ? await carryOutInPlace(session, state, transaction, arrivals.filter(isDirect))
    : await carryOut(session, state, transaction, inspection);
  await dropOwnBackup(session, groundwork);
  return switched;
}

/** Two names that differ only by case or accents' spelling would be one file on some hosts, and one would be lost. */
async function refuseFoldedTwins(
  { transport, site }: Session,
  { manifest }: SiteState,
  findings: readonly Finding[],
): Promise<void> {
  const added = findings.filter(({ before, after }) => after && !before).map(({ path }) => path);
  if (added.length === 0) return;
  const leaving = new Set(findings.filter(({ after }) => !after).map(({ path }) => path));
  const byFold = new Map<string, string>();
  for (const path of manifest.keys()) if (!leaving.has(path)) byFold.set(foldPath(path), path);
  const twins = added.flatMap((path) => {
    const twin = byFold.get(foldPath(path));
    byFold.set(foldPath(path), path);
    return twin === undefined ? [] : [twin, path];
  });
  if (twins.length === 0 || !(await transport.stat([`${site.privateFolder.stateDir}/STORE`]))[0]) return;
  throw new EnmusterError('config', 'The host ignores case in names, so it would take these paths for one file.', {
    paths: twins,
    hint: 'Rename or exclude one of each pair.',
  });
}
