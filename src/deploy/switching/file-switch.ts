import { together } from '../../base/concurrency.ts';
import { EnmusterError } from '../../base/errors.ts';
import type { DeployRecord } from '../../model/history.ts';
import { manifestEntry } from '../../model/manifest.ts';
import { wasInterrupted } from '../../plan/history.ts';
import { modeFor } from '../../plan/modes.ts';
import type { Incoming, Placement, SwitchPlan } from '../../plan/switch.ts';
import { backupSlot } from '../../remote/backups.ts';
import type { Outcome } from '../../transport/transport.ts';
import type { Arrival, Delivery } from '../planning/delivery.ts';
import type { Locked, Session } from '../transaction/session.ts';
import { UploadsFailed } from '../transaction/signals.ts';
import type { StagedFile } from './stage.ts';
import { ignoresMode, stageFiles } from './stage.ts';
import type { BackupPlan } from './switch.ts';
import { orderSwitch, prepareBackup } from './switch.ts';

/** A version that goes live file by file, ready but for the switch. */
export interface FileSwitch {
  readonly backup: BackupPlan;
  readonly plan: SwitchPlan;
}

/** Stages these arrivals and orders the switch. The delivery's other arrivals are left to be uploaded during it. */
export async function prepareFileSwitch(
  session: Locked,
  delivery: Delivery,
  record: DeployRecord,
  arrivals: readonly Arrival[],
): Promise<FileSwitch> {
  const { privateFolder } = session.site;
  session.emit({ type: 'phase', phase: 'stage' });
  const { untidy } = privateFolder;
  privateFolder.untidy = true;
  const [outcomes, backup] = await together([
    stageFiles(session, arrivals, untidy, delivery),
    prepareBackup(session, delivery, record, untidy),
  ]).catch((error: unknown) => {
    const isHarmless =
      error instanceof EnmusterError && error.kind === 'interrupted' && !wasInterrupted(delivery.state);
    throw isHarmless
      ? error.with({ hint: 'No live file was changed. The next push reuses what was uploaded.' })
      : error;
  });
  const placements = placementsOf(session, delivery, record, stagedOrThrow(outcomes));
  return { backup, plan: orderSwitch(session, delivery, record, placements) };
}

export function stagedOrThrow(outcomes: ReadonlyMap<string, Outcome<StagedFile>>): ReadonlyMap<string, StagedFile> {
  const failed = [...outcomes].filter((pair): pair is [string, EnmusterError] => pair[1] instanceof EnmusterError);
  if (failed.length > 0) throw new UploadsFailed(new Map(failed));
  return outcomes as ReadonlyMap<string, StagedFile>;
}

function placementsOf(
  session: Session,
  { findings, moves }: Delivery,
  { backup = '' }: DeployRecord,
  staged: ReadonlyMap<string, StagedFile>,
): Placement[] {
  const occupants = new Map(findings.map(({ path, occupant }) => [path, occupant]));
  return findings.map((finding): Placement => {
    const { path, before, after, occupant, sameContent } = finding;
    if (!after || after.kind === 'folder') return { ...finding, after: after && manifestEntry(after) };
    if (sameContent) {
      const keepsMode = before?.mode === after.mode || occupant.stat?.kind !== 'file' || ignoresMode(session, after);
      const chmod = keepsMode
        ? undefined
        : (modeFor(after, before, occupant.stat?.mode, session.target.fileMode) ?? 0o644);
      return { ...finding, after: manifestEntry(after, before?.mtime), chmod };
    }
    const from = moves.get(path);
    const file =
      from === undefined
        ? staged.get(path)
        : { slot: backupSlot(session.site.privateFolder, backup, from), stat: occupants.get(from)?.stat };
    const incoming: Incoming = file ? { by: 'rename', from: file.slot } : { by: 'upload' };
    return { path, before, after: manifestEntry(after, file?.stat?.mtime), sameContent, occupant, incoming };
  });
}

/** The lock goes with the switch only if no refused mode may need recording, and no backup removing. */
export function canUnlock({ backup, plan }: FileSwitch): boolean {
  return !backup.history.at(-1)?.expired && !plan.phases.some(({ steps }) => steps.some(({ op }) => op === 'chmod'));
}
