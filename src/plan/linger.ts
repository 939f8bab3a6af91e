import type { Lingering, SiteState } from '../model/history.ts';
import type { Change } from './diff.ts';
import { displaced } from './diff.ts';
import { nextId } from './history.ts';

const DAY_MS = 86_400_000;

export interface LingerRule {
  matches(path: string): boolean;
  readonly days: number;
}

/** The files that are on the host only because they linger. */
export function lingeringIn({ lingering = [], manifest }: SiteState): Lingering[] {
  return lingering.filter(({ path }) => manifest.has(path));
}

export function lingersUntil({ since }: Lingering, days: number): Date {
  return new Date(Date.parse(since) + days * DAY_MS);
}

/** The changes, without the deletions of files whose time is not up. */
export function withoutLingering<C extends Change>(
  changes: C[],
  state: SiteState,
  rule: LingerRule,
  now = new Date(),
): C[] {
  const waiting = new Set(
    lingeringIn(state)
      .filter((each) => lingersUntil(each, rule.days) > now)
      .map(({ path }) => path),
  );
  if (waiting.size === 0) return changes;
  const mayLinger = lingerTest(changes, rule);
  return changes.filter((change) => !(waiting.has(change.path) && mayLinger(change)));
}

/** Turns the deletions that the rule covers into lingering files. One that `isWanted` is alive again. */
export function startLingering<C extends Change>(
  changes: C[],
  state: SiteState,
  rule: LingerRule,
  isWanted: (file: Lingering) => boolean,
  now = new Date(),
): { changes: C[]; lingering?: Lingering[]; isNews: boolean } {
  const before = lingeringIn(state);
  const still = before.filter((file) => !isWanted(file));
  const known = new Set(still.map(({ path }) => path));
  const mayLinger = lingerTest(changes, rule);
  const starting = new Set(changes.filter((change) => !known.has(change.path) && mayLinger(change)));
  const leftAt = nextId(state.history);
  const lingering = [...still, ...Array.from(starting, ({ path }) => ({ path, since: now.toISOString(), leftAt }))];
  return {
    changes: changes.filter((change) => !starting.has(change)),
    lingering: lingering.length > 0 ? lingering : undefined,
    isNews: starting.size > 0 || still.length < before.length,
  };
}

/** A file that stands in a new one's way can't wait. */
function lingerTest(changes: readonly Change[], rule: LingerRule): (change: Change) => boolean {
  let inTheWay: Set<string> | undefined;
  return ({ path, before, after }) => {
    if (after || before?.kind !== 'file' || rule.days === 0 || !rule.matches(path)) return false;
    inTheWay ??= displaced(changes);
    return !inTheWay.has(path);
  };
}
