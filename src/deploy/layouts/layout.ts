import type { DeployRecord, SiteState } from '../../model/history.ts';
import type { Delivery } from '../planning/delivery.ts';
import type { Goal, StagedVersion, WayBack } from '../switching/version.ts';
import type { RecordFields } from '../transaction/record.ts';
import type { Locked, Session } from '../transaction/session.ts';

/** How a version becomes live, and how that is undone. Nothing outside this folder asks which one is in use. */
export interface Layout {
  /** The source is still read during activation, so a build must stay as it is until then. */
  readonly readsSourceLate: boolean;
  /** The folder that holds the live version, if it is not the root. */
  readonly liveFolder?: string;
  /** Puts on the host all that can be there before anything is live. */
  stage(session: Locked, delivery: Delivery, fields: RecordFields): Promise<StagedVersion>;
  /** Writes nothing. */
  planWayBack(session: Session, state: SiteState, goal: Goal): Promise<WayBack>;
  /** The state as it really is after `pending` was cut short. Writes nothing. */
  recover(session: Session, state: SiteState, pending: DeployRecord): Promise<SiteState>;
}
