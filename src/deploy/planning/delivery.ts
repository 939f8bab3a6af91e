import type { SnapshotEntry } from '../../model/snapshot.ts';
import { pairMoves } from '../../plan/diff.ts';
import { groupGivenBy, nearestFolder } from '../../plan/groups.ts';
import type { Finding } from '../../plan/occupant.ts';
import type { ChangeSummary } from '../../plan/summary.ts';
import { bytesOf, summarise } from '../../plan/summary.ts';
import type { Session } from '../transaction/session.ts';
import type { CheckedPlan } from './check-host.ts';
import type { PushPlan } from './plan-push.ts';

/** A checked plan whose content comes from a source. */
export interface Delivery extends CheckedPlan<SnapshotEntry> {
  /** Renames that spare uploads: new path to old path. */
  readonly moves: ReadonlyMap<string, string>;
  readonly summary: readonly ChangeSummary[];
}

/** A change that needs content sent. */
export type Arrival = Finding<SnapshotEntry> & {
  readonly after: SnapshotEntry;
  /** The nearest folder above it that the host has. */
  readonly within?: ReturnType<typeof nearestFolder>;
};

export function planDelivery(checked: CheckedPlan<SnapshotEntry>, withMoves = true): Delivery {
  const { findings, seen } = checked;
  // A file that is moved keeps its group, where a new one would get its folder's.
  const fitsIn = ([to, from]: [string, string]) =>
    [undefined, seen.get(from)?.group].includes(groupGivenBy(nearestFolder(to, seen)?.stat));
  const pairs = pairMoves(findings, ({ occupant }) => withMoves && occupant.is === 'deployed');
  const moves = new Map([...pairs].filter(fitsIn));
  return { ...checked, moves, summary: summarise(checked.findings, moves) };
}

export function arrivalsOf({ findings, moves, seen }: Delivery): Arrival[] {
  return findings.flatMap(({ path, before, after, sameContent, occupant }) =>
    after && after.kind !== 'folder' && !sameContent && !moves.has(path)
      ? { path, before, after, sameContent, occupant, within: nearestFolder(path, seen) }
      : [],
  );
}

export function announce({ emit }: Session, { summary }: Pick<Delivery, 'summary'>): void {
  emit({ type: 'plan', changes: summary, bytes: bytesOf(summary) });
}

/** A push's delivery. Its state already owes the upgrade scripts that it brings. */
export interface CheckedPush extends Delivery, Pick<PushPlan, 'snapshot' | 'untracked' | 'partial' | 'hasWork'> {}
