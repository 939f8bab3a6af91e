import type { DeployRecord, SiteState } from '../../model/history.ts';
import type { Manifest } from '../../model/manifest.ts';
import type { ChangeSummary } from '../../plan/summary.ts';
import type { CheckedPlan } from '../planning/check-host.ts';
import type { RecordFields } from '../transaction/record.ts';
import type { Locked } from '../transaction/session.ts';

/** A version that is on the host as far as it can be, with nothing of it live. */
export interface StagedVersion {
  /** Journals, switches and records, from `state`. With `unlock`, nothing more needs the lock, so it may go too. */
  activate(state: SiteState, options?: { readonly unlock?: boolean }): Promise<Activated>;
  /** The folders that PHP may run the site from until it is refreshed, if the version has one of its own. */
  readonly servedFrom?: readonly string[];
}

export interface Activated {
  readonly state: SiteState;
  readonly seconds: number;
}

/** The point in the history that a rollback leads to. */
export interface Goal {
  readonly id: string;
  /** The deploys after it. */
  readonly undone: readonly DeployRecord[];
  readonly fields: RecordFields;
  /** It takes back one refused switch, exactly, and nothing stops it. */
  readonly isUndo?: boolean;
}

/** A checked plan whose content comes from backups. */
export interface WayBack extends CheckedPlan {
  readonly goal: Goal;
  readonly summary: readonly ChangeSummary[];
  /** The paths whose content the backups no longer have. */
  readonly lost: readonly string[];
  /** No live folder is left, for any step to run in. */
  readonly removesSite?: boolean;
  /** It leads to a release that was on the host before ours, so no file is deleted. */
  readonly isToForeign?: boolean;
  /** The shared paths of which the goal has a copy of its own, or none. */
  readonly unshared?: readonly string[];
  /** The manifest once it is done. */
  readonly manifest: Manifest;
  stage(session: Locked): Promise<StagedVersion>;
}
