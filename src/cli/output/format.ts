import type { ChangeSummary, Counts } from '../../deploy/results.ts';
import { type Line, type Style, styled } from './line.ts';

const ACTIONS: Readonly<Record<ChangeSummary['action'], { count: keyof Counts; style: Style }>> = {
  add: { count: 'added', style: 'green' },
  update: { count: 'updated', style: 'yellow' },
  move: { count: 'moved', style: 'cyan' },
  chmod: { count: 'chmodded', style: 'cyan' },
  delete: { count: 'deleted', style: 'red' },
};

/** With commas. `Intl` would do it, but is slow to start. */
export function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',');
}

export function counted(count: number, noun: string): string {
  return `${grouped(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function size(bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB'];
  let [value, unit] = [bytes, 0];
  for (; value >= 999.5 && unit < units.length - 1; unit++) value /= 1000;
  return `${value.toFixed(unit > 0 && value < 99.95 ? 1 : 0)} ${units[unit]}`;
}

export function duration(seconds: number): string {
  const whole = Math.round(seconds);
  if (whole < 60) return `${seconds < 10 ? Number(seconds.toFixed(1)) || 0.1 : whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor((whole % 3600) / 60)} min`;
}

/** In the reader's time zone, to the minute. */
export function localTime(iso: string): string {
  const time = new Date(iso);
  if (Number.isNaN(time.getTime())) return iso;
  return new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 16).replace('T', ' ');
}

export function shortId(commit: string): string {
  return commit.slice(0, 7);
}

export function countsOf(changes: readonly ChangeSummary[]): Counts {
  const counts = { added: 0, updated: 0, deleted: 0, moved: 0, chmodded: 0 };
  for (const { action } of changes) counts[ACTIONS[action].count]++;
  return counts;
}

/** "3 added, 2 deleted", or for what is still to come "3 to add, 2 to delete". Empty if all are zero. */
export function describeCounts(
  counts: Counts,
  tense: 'done' | 'planned',
  changes: readonly ChangeSummary[] = [],
): string {
  const replaced = changes.filter(({ replaces }) => replaces).length;
  const shown = { ...counts, added: counts.added - replaced, replaced };
  return Object.entries({ ...ACTIONS, replace: { count: 'replaced' as const } })
    .filter(([, { count }]) => shown[count] > 0)
    .map(([action, { count }]) => `${grouped(shown[count])} ${tense === 'done' ? count : `to ${action}`}`)
    .join(', ');
}

/** A list that has to be cut shows deletions and the host's own files first: they are what a person most wants to catch. */
export function changeLines(changes: readonly ChangeSummary[], limit = Number.POSITIVE_INFINITY): Line[] {
  const weight = ({ action, replaces }: ChangeSummary) => Number(action === 'delete' || replaces !== undefined);
  const shown =
    changes.length > limit + 1 ? changes.toSorted((a, b) => weight(b) - weight(a)).slice(0, limit) : changes;
  const lines: Line[] = shown.map(({ action, path, from, replaces }) => [
    '  ',
    replaces ? styled('red', 'replace') : styled(ACTIONS[action].style, action.padEnd(7)),
    ` ${from === undefined ? '' : `${from} -> `}${path}`,
    replaces ? ` (the host's ${replaces > 1 ? `folder, with ${grouped(replaces)} files` : 'own'})` : '',
  ]);
  const more = changes.length - shown.length;
  return more > 0 ? [...lines, [styled('dim', `  and ${grouped(more)} more (-v lists them all)`)]] : lines;
}
