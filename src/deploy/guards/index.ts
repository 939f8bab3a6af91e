import type { SiteState } from '../../model/history.ts';
import type { CheckedPush, Delivery } from '../planning/delivery.ts';
import type { PushPlan } from '../planning/plan-push.ts';
import type { Strays } from '../planning/strays.ts';
import type { WayBack } from '../switching/version.ts';
import { lastCopies } from './backups.ts';
import { builtFromOtherCommit, goingBack, uncommittedEdits, unknownLiveCommit } from './commit.ts';
import { deletionByClean, deletionByPush, deletionByRollback, editsBeforeClean, sparedByClean } from './deletion.ts';
import { filesInStateDir, foldedTwins, unfitLinks, unfitNames } from './fit.ts';
import type { Guard } from './guard.ts';
import { heldBackBefore } from './held-back.ts';
import { editsBeforePush, editsBeforeRollback, foldersInTheWay, takeOver, untrackedFiles } from './host-files.ts';
import { hostScripts } from './host-scripts.ts';
import { leftBehind, loginsLeftOut, secretsGoingOut } from './privacy.ts';
import { otherProject } from './project.ts';
import { receiverLockOut, scriptsWithoutReceiver } from './receiver.ts';
import {
  filesLeftBehind,
  firstRelease,
  foreignRelease,
  missingLink,
  phpStaysBehind,
  releasesElsewhere,
  sharedLater,
} from './releases.ts';
import { incompleteBackups, initOnlyOnce, lostWhileLingering, missingFiles, missingRoot } from './state.ts';

/** The guards of each operation, in the order of their checkpoints. Within a list, the first refusal wins. */

/** Before a push is planned. */
export const ON_STORED_STATE: readonly Guard<SiteState | undefined>[] = [initOnlyOnce];

/** What the host can't take at all. `status` runs these too. */
export const ON_ANY_PLAN: readonly Guard<PushPlan>[] = [filesInStateDir, unfitNames, unfitLinks];

/** Before the host is looked at or locked, even if there is nothing to do. */
export const ON_PLAN: readonly Guard<PushPlan>[] = [
  ...ON_ANY_PLAN,
  otherProject,
  heldBackBefore,
  builtFromOtherCommit,
  unknownLiveCommit,
  goingBack,
  uncommittedEdits,
  loginsLeftOut,
  leftBehind,
  secretsGoingOut,
  untrackedFiles,
  deletionByPush,
];

/** In place of those, where flow/settled.ts knows that there is nothing to do. The others have had their say. */
export const ON_SETTLED: readonly Guard<PushPlan>[] = [uncommittedEdits];

/** Once it is known what stands at each path. */
export const ON_CHECKED_PUSH: readonly Guard<CheckedPush>[] = [
  missingRoot,
  foreignRelease,
  releasesElsewhere,
  missingLink,
  firstRelease,
  foldersInTheWay,
  takeOver,
  editsBeforePush,
  missingFiles,
  filesLeftBehind,
  phpStaysBehind,
  hostScripts,
  scriptsWithoutReceiver,
  receiverLockOut,
  lastCopies('push'),
];

/** Under the lock, before anything is sent by a push or a repair. */
export const ON_DELIVERY: readonly Guard<Delivery>[] = [foldedTwins];

/** Even if `clean` takes nothing. */
export const ON_STRAYS: readonly Guard<Strays>[] = [sparedByClean];

export const ON_CLEAN: readonly Guard<Delivery>[] = [
  foreignRelease,
  editsBeforeClean,
  filesLeftBehind,
  phpStaysBehind,
  deletionByClean,
  lastCopies('clean'),
];

export const ON_REPAIR: readonly Guard<Delivery>[] = [
  missingLink,
  filesLeftBehind,
  phpStaysBehind,
  lastCopies('repair'),
];

export const ON_WAY_BACK: readonly Guard<WayBack>[] = [
  foreignRelease,
  editsBeforeRollback,
  incompleteBackups,
  lostWhileLingering,
  sharedLater,
  filesLeftBehind,
  phpStaysBehind,
  deletionByRollback,
  lastCopies('rollback'),
];
