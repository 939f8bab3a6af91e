import type { Answers } from '../guards/approve.ts';
import { approve } from '../guards/approve.ts';
import { ON_DELIVERY } from '../guards/index.ts';
import { layoutFor } from '../layouts/index.ts';
import type { Delivery } from '../planning/delivery.ts';
import type { StagedVersion } from '../switching/version.ts';
import type { RecordFields } from '../transaction/record.ts';
import type { Locked } from '../transaction/session.ts';

/** Puts a delivery on the host, by the target's layout, with nothing of it live yet. */
export async function stageDelivery(
  session: Locked,
  delivery: Delivery,
  fields: RecordFields,
  answers: Answers,
): Promise<StagedVersion> {
  await approve(session, ON_DELIVERY, delivery, answers);
  return layoutFor(session.target).stage(session, delivery, fields);
}
