import type { Counts, DeployKind } from '../model/history.ts';
import type { LeftOut } from '../model/snapshot.ts';
import type { ChangeSummary } from '../plan/summary.ts';

/** What the operations return. `--json` prints these as they are, so a field can be added but never changed. */

export type { ChangeSummary, Counts };

/** One line of `history`. */
export interface DeploySummary {
  readonly id: string;
  readonly kind: DeployKind;
  /** ISO 8601, UTC. */
  readonly time: string;
  readonly who: string;
  readonly commit?: string;
  readonly subject?: string;
  readonly counts: Counts;
  /** It was cut short, or left some files out. */
  readonly partial: boolean;
  /** For a rollback: the deploy that it went back to. */
  readonly restored?: string;
  /** The site stands at this deploy. */
  readonly current: boolean;
  /** `rollback --to` can reach it. */
  readonly restorable: boolean;
}

/** Of push, init, catchup, rollback, clean and repair. */
export interface DeployResult {
  readonly target: string;
  readonly outcome: 'deployed' | 'recorded' | 'rolled-back' | 'cleaned' | 'repaired' | 'unchanged';
  /** If true, `outcome` is what would have happened. */
  readonly dryRun: boolean;
  /** The entry in `history`. */
  readonly id?: string;
  readonly commit?: string;
  readonly previousCommit?: string;
  readonly firstDeploy: boolean;
  readonly changes: readonly ChangeSummary[];
  readonly counts: Counts;
  /** Bytes of content sent. */
  readonly bytes: number;
  /** Files that are deployed now. */
  readonly files: number;
  /** What `--keep-going` left out. If there is any, the command exits 4. */
  readonly failed: readonly { readonly path: string; readonly message: string }[];
  /** The folders of `purge` that were emptied. */
  readonly purged?: readonly string[];
  /** Paths that Git now ignores: they stay on the host, and are no longer deployed files. */
  readonly untracked?: readonly string[];
  /** What `clean` would take only with `--force`. */
  readonly spared?: readonly string[];
  /** What `catchup --verify` did not record, as the host has something else there, or nothing. */
  readonly unmatched?: { readonly changed: readonly string[]; readonly missing: readonly string[] };
  /** The upgrade scripts that ran. */
  readonly upgrades: readonly string[];
  readonly protocol: string;
  readonly seconds: number;
  /** From the first change to a live file to the last, with the writing of the state around them. */
  readonly switchSeconds: number;
}

export interface LockSummary {
  readonly who: string;
  readonly pid: number;
  /** ISO 8601, UTC, by its owner's clock. */
  readonly since: string;
}

export interface StatusResult {
  readonly target: string;
  readonly url: string;
  /** The last entry of the history; absent before the first deploy. */
  readonly deployed?: DeploySummary;
  readonly deployedCommit?: string;
  /** What is live was deployed by another tool, whose record the next push adopts. */
  readonly byOtherTool?: true;
  readonly lock?: LockSummary;
  /** A deploy was cut short, and the next push will finish or undo it. */
  readonly interrupted: boolean;
  readonly maintenance: boolean;
  readonly pendingUpgrades: readonly string[];
  /** `remoteAfter` or the health check has yet to succeed for the last deploy. The next push runs them. */
  readonly pendingSteps: boolean;
  /** What a push would deploy. */
  readonly commit?: string;
  readonly changes: readonly ChangeSummary[];
  readonly counts: Counts;
  readonly upToDate: boolean;
  /** Files that have left the source, and stay on the host until the first push after `until` (ISO 8601, UTC). */
  readonly lingering?: readonly { readonly path: string; readonly until: string }[];
  /** What the source holds but is not deployed, and why. */
  readonly leftOut?: readonly LeftOut[];
}

export interface HistoryResult {
  readonly target: string;
  /** Newest first. */
  readonly deploys: readonly DeploySummary[];
}

export interface VerifyResult {
  readonly target: string;
  readonly checked: number;
  readonly missing: readonly string[];
  readonly changed: readonly string[];
  /** On the host, but neither deployed, excluded nor kept. They don't make a site differ. */
  readonly unknown: readonly string[];
  /** Deployed earlier and left out now, but still on the host. Nor do these; `clean --excluded` takes them down. */
  readonly excluded?: readonly string[];
  /** The deploy that was cut short, and has left the site between two versions. */
  readonly interrupted?: { readonly id: string; readonly commit?: string };
  /** That, or something is missing or changed and was not repaired: the command exits 1. */
  readonly differs: boolean;
  readonly repair?: DeployResult;
}

export interface UnlockResult {
  readonly target: string;
  readonly dryRun: boolean;
  /** Absent if the target was not locked. */
  readonly lock?: LockSummary;
}

export interface MaintenanceResult {
  readonly target: string;
  readonly dryRun: boolean;
  readonly maintenance: boolean;
}

/** One line of `doctor`. */
export interface Check {
  readonly name: string;
  readonly status: 'ok' | 'warning' | 'failed' | 'skipped';
  readonly message: string;
  readonly cure?: string;
}
