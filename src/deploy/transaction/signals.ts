import type { EnmusterError } from '../../base/errors.ts';

/** Thrown by one attempt at an operation to ask `transact` for another. None reaches the user. */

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
