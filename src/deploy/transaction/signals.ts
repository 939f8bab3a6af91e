import type { EnmusterError } from '../../base/errors.ts';
import type { SiteState } from '../../model/history.ts';

/** Thrown by a step to the code that runs it, mostly to ask `transact` for another attempt. None reaches the user. */

/** The state or the host is no longer what the plan was made from. */
export class Outdated extends Error {
  /** `giveUp` is thrown if that keeps happening. Without it, the attempt has learnt something and can't loop. */
  constructor(readonly giveUp?: EnmusterError) {
    super('The plan is out of date.');
  }
}

/** The connection broke where a step can't simply be sent again. */
export class Uncertain extends Error {
  constructor(
    readonly error: EnmusterError,
    /** How much there was to do, to tell whether attempts get anywhere. */
    readonly work = Number.POSITIVE_INFINITY,
  ) {
    super(error.message);
  }
}

export class PathsFailed extends Error {
  constructor(readonly failures: ReadonlyMap<string, EnmusterError>) {
    super('Some paths failed.');
  }
}

/** The live site is as it was. */
export class UploadsFailed extends PathsFailed {}

/** The switch stands half done. */
export class SwitchRefused extends PathsFailed {}

/** The health check failed. `state` is as the steps before it left it. */
export class Unhealthy extends Error {
  constructor(
    problem: string,
    readonly state: SiteState,
  ) {
    super(`The health check failed: ${problem}`);
  }
}
