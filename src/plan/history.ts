import { BEGINNING, type DeployRecord, type SiteState } from '../model/history.ts';

const MAX_RECORDS = 50;

export function changedFiles({ counts }: DeployRecord): number {
  return Object.values(counts).reduce((sum, value) => sum + value, 0);
}

/** The id of the deploy that the site last stood at. */
export function currentId(history: readonly DeployRecord[]): string {
  const last = history.findLast(({ interrupted }) => !interrupted);
  return last?.restored ?? last?.id ?? BEGINNING;
}

/** The push or catchup that the site's files last came from. */
export function lastDeployOfSource(history: readonly DeployRecord[]): DeployRecord | undefined {
  let id = currentId(history);
  for (const record of history.toReversed()) {
    if (record.id !== id) continue;
    if (record.kind === 'push' || record.kind === 'catchup') return record;
    id = record.restored ?? record.parent;
  }
  return undefined;
}

export function nextId(history: readonly DeployRecord[]): string {
  return String(Number(history.at(-1)?.id ?? BEGINNING) + 1);
}

export function commitAt(record: DeployRecord | undefined): string | undefined {
  return record?.partial ? record.base : record?.commit;
}

export function hasDeployed(state: SiteState | undefined): boolean {
  return state?.history.some(({ interrupted }) => !interrupted) ?? false;
}

export function wasInterrupted({ pending, history }: SiteState): boolean {
  return Boolean(pending ?? history.at(-1)?.interrupted);
}

/** Whether the host's own files are still expected at our paths: no deploy has claimed them all yet. */
export function isTakingOver({ history }: SiteState): boolean {
  const current = Number(currentId(history));
  const past = history.filter(({ id }) => Number(id) <= current);
  const isClaim = ({ kind, partial, interrupted }: DeployRecord) => !interrupted && !(kind === 'catchup' && partial);
  // A long history forgets its oldest records.
  return current === Number(BEGINNING) || (past.length > 0 && !past.some(isClaim));
}

/** The switches that were cut short since the site last stood at a deploy. */
export function unfinished(history: readonly DeployRecord[]): DeployRecord[] {
  const settled = history.findLastIndex(({ interrupted }) => !interrupted);
  return history.slice(settled + 1).filter(({ kind }) => kind !== 'repair');
}

/** Where a plain `rollback` leads: out of an unfinished switch, else to the last version whose files differ. */
export function previousId(history: readonly DeployRecord[]): string | undefined {
  const cut = unfinished(history);
  const last = cut.findLast((record) => changedFiles(record) > 0) ?? cut.at(-1);
  return last ? (last.restored ?? currentId(history)) : versionBefore(history, currentId(history));
}

/** A repair, or a push that changed no file, made no new version. */
function versionBefore(history: readonly DeployRecord[], id: string): string | undefined {
  const index = history.findIndex((record) => record.id === id);
  const record = history[index];
  if (!record) return undefined;
  const work = [...unfinished(history.slice(0, index)), record].filter(({ kind }) => kind !== 'repair');
  const isVersion = record.kind === 'catchup' || work.some((each) => changedFiles(each) > 0);
  return isVersion ? record.parent : versionBefore(history.slice(0, index), record.parent);
}

/**
 * The deploys that going back to `id` must undo, oldest first; or why that can't be done. Those that a rollback has
 * undone already need no backup. A repair is undone only if nothing else would be, since what it replaced was damage.
 */
export function deploysAfter(history: readonly DeployRecord[], id: string): DeployRecord[] | string {
  const goal = history.find((record) => record.id === id);
  if (!goal && !(id === BEGINNING && history[0]?.id === '1')) return `the history has no deploy ${id}`;
  if (goal?.interrupted) return `deploy ${id} was cut short`;
  const passed: DeployRecord[] = [];
  for (let index = history.length - 1; index >= 0; index--) {
    const record = history[index] as DeployRecord;
    if (!record.interrupted && (record.id === id || record.restored === id)) break;
    const start = Number(record.restored) > Number(id) ? startOfDetour(history, index) : undefined;
    if (start === undefined) passed.unshift(record);
    else index = start + 1;
  }
  const undone = passed.every(({ kind }) => kind === 'repair')
    ? passed
    : passed.filter(({ kind }) => kind !== 'repair');
  const catchup = undone.find(({ kind }) => kind === 'catchup');
  if (catchup) return `deploy ${catchup.id} was a catchup, which keeps no backup`;
  const expired = undone.find((record) => record.expired);
  return expired ? `the backup of deploy ${expired.id} is no longer kept` : undone;
}

/** Where the rollback at `index` led, if nothing since has gone further back and so taken files from older backups. */
function startOfDetour(history: readonly DeployRecord[], index: number): number | undefined {
  const { restored, interrupted } = history[index] as DeployRecord;
  const start = history.findIndex(({ id }) => id === restored);
  const goesFurther = (record: DeployRecord): boolean => Number(record.restored) < Number(restored);
  return interrupted || start === -1 || history.slice(start + 1, index).some(goesFurther) ? undefined : start;
}

/** Gives up all backups but those of the newest `keep` deploys, and those that `keep` rollbacks in a row need. */
export function withBackupsOf(history: readonly DeployRecord[], keep: number): DeployRecord[] {
  const needed = new Set<DeployRecord>();
  for (
    let left = keep, id = previousId(history);
    left > 0 && id !== undefined;
    left--, id = versionBefore(history, id)
  ) {
    const undone = deploysAfter(history, id);
    if (typeof undone === 'string') break;
    for (const record of undone) needed.add(record);
  }
  let newer = 0;
  const records = history.toReversed().map((each) => {
    if (!each.backup || each.expired) return each;
    // An interrupted switch lives as long as the deploy that finished it, and a rollback pushes nothing out.
    const isOld = each.interrupted ? newer > keep || keep === 0 : newer >= keep;
    if (!each.interrupted && each.kind !== 'rollback') newer++;
    return isOld && !needed.has(each) ? { ...each, expired: true } : each;
  });
  return records.reverse();
}

/** Adds a record, and gives up the backups beyond `keep`, and the oldest records that nothing leads to. */
export function appended(history: readonly DeployRecord[], record: DeployRecord, keep: number): DeployRecord[] {
  const records = withBackupsOf([...history, record], keep);
  const current = currentId(records);
  const oldestNeeded = records.findIndex(({ id, backup, expired }) => (backup && !expired) || id === current) - 1;
  return records.slice(Math.max(0, Math.min(records.length - MAX_RECORDS, oldestNeeded)));
}
