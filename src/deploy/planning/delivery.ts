import type { SnapshotEntry } from '../../model/snapshot.ts';
import { pairMoves } from '../../plan/diff.ts';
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
export type Arrival = Finding<SnapshotEntry> & { readonly after: SnapshotEntry };

export function planDelivery(checked: CheckedPlan<SnapshotEntry>, withMoves = true): Delivery {
  const moves = pairMoves(checked.findings, ({ occupant }) => withMoves && occupant.is === 'deployed');
  return { ...checked, moves, summary: summarise(checked.findings, moves) };
}

export function arrivalsOf({ findings, moves }: Delivery): Arrival[] {
  return findings.filter(
    (finding): finding is Arrival =>
      !!finding.after && finding.after.kind !== 'folder' && !finding.sameContent && !moves.has(finding.path),
  );
}

export function announce({ emit }: Session, { summary }: Pick<Delivery, 'summary'>): void {
  emit({ type: 'plan', changes: summary, bytes: bytesOf(summary) });
}

/** A push's delivery. Its state already owes the upgrade scripts that it brings. */
export interface CheckedPush extends Delivery, Pick<PushPlan, 'snapshot' | 'partial' | 'hasWork'> {}
