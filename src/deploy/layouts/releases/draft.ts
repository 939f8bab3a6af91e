import { byDepth } from '../../../base/paths.ts';
import type { Step } from '../../../transport/transport.ts';
import type { LiveRelease } from '../../planning/live-release.ts';

/** A release that is being built. */
export interface Draft {
  readonly folder: string;
  /** Our folder for this release within the private one. */
  readonly work: string;
  readonly live: LiveRelease;
}

/** Marked optional so that OpenSSH gets them in one burst: what goes into a folder fails if it is missing. */
export function makeFolders(paths: Iterable<string>): Step[][] {
  return byDepth(paths).map((level) => level.map((path) => ({ op: 'mkdir', path, optional: true })));
}
