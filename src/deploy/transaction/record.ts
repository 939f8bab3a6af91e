import type { DeployRecord, SiteState } from '../../model/history.ts';
import type { Target } from '../../model/target.ts';
import { currentId, nextId } from '../../plan/history.ts';
import { bytesOf, type ChangeSummary, count } from '../../plan/summary.ts';
import { newBackupName } from '../../remote/backups.ts';
import { whoAmI } from '../../remote/owner.ts';
import type { DeployResult } from '../results.ts';
import { saveState } from './locking.ts';
import type { Locked, Session } from './session.ts';

const SUBJECT_LENGTH = 100;

export type RecordFields = Pick<
  DeployRecord,
  'kind' | 'commit' | 'subject' | 'origins' | 'partial' | 'restored' | 'interrupted'
>;

/** The next entry for the history. It has a backup if it `touchesFiles`. */
export function newRecord(
  state: SiteState,
  fields: RecordFields,
  changes: readonly ChangeSummary[],
  touchesFiles: boolean,
): DeployRecord {
  const id = nextId(state.history);
  return {
    ...fields,
    id,
    subject: fields.subject?.slice(0, SUBJECT_LENGTH),
    time: new Date().toISOString(),
    who: whoAmI(),
    counts: count(changes),
    parent: currentId(state.history),
    base: fields.partial ? state.commit : undefined,
    release: state.releases?.[0]?.folder,
    backup: touchesFiles ? newBackupName(id) : undefined,
  };
}

export function hasFormerRecords({ formerDeployer }: Session, { notes }: SiteState): boolean {
  return formerDeployer?.recorded !== undefined && Object.keys(notes).length > 0;
}

/** Lets the former deployer bring its own records up to date. */
export async function updateFormerRecords(session: Locked, state: SiteState): Promise<SiteState> {
  if (!hasFormerRecords(session, state)) return state;
  const { transport, source, dryRun } = session;
  const notes = await session.formerDeployer?.recorded?.({
    transport,
    source,
    dryRun,
    state,
    commit: state.commit,
    notes: state.notes,
  });
  const isNews = notes && JSON.stringify(notes) !== JSON.stringify(state.notes);
  return isNews ? saveState(session, { ...state, notes }) : state;
}

export type ResultFields = Pick<DeployResult, 'outcome' | 'changes' | 'files'> & Partial<DeployResult>;

/** What a result says of a switch that was made. */
export function fieldsOf({
  state,
  seconds,
}: {
  state: SiteState;
  seconds: number;
}): Pick<DeployResult, 'id' | 'files' | 'switchSeconds'> {
  return { id: state.history.at(-1)?.id, files: state.manifest.size, switchSeconds: seconds };
}

/** `started` is a reading of `performance.now()`. */
export function resultOf(session: Session, started: number, fields: ResultFields): DeployResult {
  return {
    target: session.target.name,
    dryRun: session.dryRun,
    firstDeploy: false,
    counts: count(fields.changes),
    bytes: bytesOf(fields.changes),
    failed: [],
    upgrades: [],
    protocol: session.transport.capabilities.protocol,
    switchSeconds: 0,
    ...fields,
    seconds: secondsSince(started),
  };
}

export function secondsSince(started: number): number {
  return Math.round(performance.now() - started) / 1000;
}

export function purgedBy({ steps }: Target): DeployResult['purged'] {
  return steps.purge?.length ? steps.purge : undefined;
}
