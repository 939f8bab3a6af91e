import type { Counts } from '../../model/history.ts';
import type { ChangeSummary } from '../protocol.ts';

const NUMBER = new Intl.NumberFormat('en');
const LIST = new Intl.ListFormat('en-GB');
const RELATIVE = new Intl.RelativeTimeFormat('en', { numeric: 'auto' });
const SPANS = Object.entries({ year: 31_536_000, month: 2_592_000, day: 86_400, hour: 3600, minute: 60 });

export const ACTIONS: Readonly<Record<ChangeSummary['action'], { label: string; count: keyof Counts }>> = {
  add: { label: 'New', count: 'added' },
  update: { label: 'Changed', count: 'updated' },
  move: { label: 'Moved', count: 'moved' },
  chmod: { label: 'Mode', count: 'chmodded' },
  delete: { label: 'Deleted', count: 'deleted' },
};

export const number = (count: number) => NUMBER.format(count);
export const several = (count: number, noun: string) => `${number(count)} ${noun}${count === 1 ? '' : 's'}`;
export const listed = (names: readonly string[]) => LIST.format(names);
export const short = (commit: string) => commit.slice(0, 7);
export const total = (counts: Counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);

export function size(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1) + 0.5) / 3), 4);
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}

export function duration(seconds: number): string {
  return seconds < 100 ? `${Math.max(0.1, Number(seconds.toFixed(1)))} s` : `${Math.round(seconds / 60)} min`;
}

export function ago(time: string): string {
  const seconds = (Date.now() - Date.parse(time)) / 1000;
  if (Number.isNaN(seconds)) return time;
  const [unit, span] = SPANS.find(([, length]) => seconds >= length) ?? [];
  return span ? RELATIVE.format(-Math.floor(seconds / span), unit as Intl.RelativeTimeFormatUnit) : 'just now';
}

/** Such as "2 new, 1 deleted". */
export function describeCounts(counts: Counts): string {
  return Object.values(ACTIONS)
    .filter(({ count }) => counts[count] > 0)
    .map(
      ({ label, count }) =>
        `${number(counts[count])} ${count === 'chmodded' ? 'with a new mode' : label.toLowerCase()}`,
    )
    .join(', ');
}

/** Spells out control characters and the marks that reorder text, with which one name could pass for another. */
export function plain(text: string): string {
  return text.replace(/(?!\t)[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    const code = character.charCodeAt(0);
    return code < 32 ? String.fromCharCode(0x2400 + code) : `\\u${code.toString(16).padStart(4, '0')}`;
  });
}
