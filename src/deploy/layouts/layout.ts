import type { DeployRecord, SiteState } from '../../model/history.ts';
import type { SnapshotEntry } from '../../model/snapshot.ts';
import type { Target } from '../../model/target.ts';
import type { Transport } from '../../transport/transport.ts';
import type { CheckedPlan, CheckOptions, SourcePlan } from '../planning/check-host.ts';
import type { Delivery } from '../planning/delivery.ts';
import type { Goal, StagedVersion, WayBack } from '../switching/version.ts';
import type { RecordFields } from '../transaction/record.ts';
import type { Locked, Session } from '../transaction/session.ts';

/** How a version becomes live, and how that is undone. Nothing outside this folder asks which one is in use. */
export interface Layout {
  /** The source is still read during activation, so a build must stay as it is until then. */
  readonly readsSourceLate: boolean;
  /** The host as the live version sees it, if that does not lie in the root. */
  view?(root: Transport, target: Target): Transport;
  /** Throws if the route can't serve this layout. */
  requireSupport?(session: Session): void;
  /** Finds what stands in the plan's way on the host. Writes nothing. */
  check(session: Session, plan: SourcePlan, options?: CheckOptions): Promise<CheckedPlan<SnapshotEntry>>;
  /** Puts on the host all that can be there before anything is live. */
  stage(session: Locked, delivery: Delivery, fields: RecordFields): Promise<StagedVersion>;
  /** Writes nothing. */
  planWayBack(session: Session, state: SiteState, goal: Goal): Promise<WayBack>;
  /** The state as it really is after `pending` was cut short. Writes nothing. */
  recover(session: Session, state: SiteState, pending: DeployRecord): Promise<SiteState>;
}
