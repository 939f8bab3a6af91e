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
  const fromScratch = currentId(history) === BEGINNING;
  return (
    fromScratch || history.every(({ kind, partial, interrupted }) => interrupted || (kind === 'catchup' && partial))
  );
}

/** Where a plain `rollback` leads: out of a half-done switch, else one deploy back. */
export function previousId(history: readonly DeployRecord[]): string | undefined {
  const settled = history.findLastIndex(({ interrupted }) => !interrupted);
  const halfDone = history.slice(settled + 1).findLast((record) => changedFiles(record) > 0);
  if (halfDone) return halfDone.restored ?? currentId(history);
  return history.find(({ id }) => id === currentId(history))?.parent;
}

/** The deploys after `id`, which going back to it undoes; or why that can't be done. */
export function deploysAfter(history: readonly DeployRecord[], id: string): DeployRecord[] | string {
  const index = history.findIndex((record) => record.id === id);
  if (index === -1 && !(id === BEGINNING && history[0]?.id === '1')) return `the history has no deploy ${id}`;
  if (history[index]?.interrupted) return `deploy ${id} was cut short`;
  const later = history.slice(index + 1);
  const catchup = later.find(({ kind }) => kind === 'catchup');
  if (catchup) return `deploy ${catchup.id} was a catchup, which keeps no backup`;
  const expired = later.find((record) => record.expired);
  return expired ? `the backup of deploy ${expired.id} is no longer kept` : later;
}

/** Adds a record, and gives up the backups beyond the newest `keep`. */
export function appended(history: readonly DeployRecord[], record: DeployRecord, keep: number): DeployRecord[] {
  let newer = 0;
  const records = [...history, record].reverse().map((each) => {
    if (!each.backup || each.expired) return each;
    // An interrupted switch lives as long as the deploy that finished it, and a rollback pushes nothing out.
    const expired = each.interrupted ? newer > keep || keep === 0 : newer >= keep;
    if (!each.interrupted && each.kind !== 'rollback') newer++;
    return expired ? { ...each, expired } : each;
  });
  const needed = records.findLastIndex(({ backup, expired }) => backup && !expired) + 2;
  return records.slice(0, Math.max(MAX_RECORDS, needed)).reverse();
}
