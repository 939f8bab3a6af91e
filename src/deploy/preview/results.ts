import type { ChangeSummary, StatusResult } from '../results.ts';

export interface CommitSummary {
  readonly id: string;
  readonly subject: string;
  readonly author: string;
  /** ISO 8601. */
  readonly time: string;
}

/** How the commit to deploy stands to the live one. */
export interface Distance {
  /** Commits that would go out. */
  readonly behind: number;
  /** Live commits that the one to deploy lacks. */
  readonly ahead: number;
  /** The newest of those that would go out. */
  readonly commits: readonly CommitSummary[];
}

export interface PlannedChange extends ChangeSummary {
  /** The content ids of what was deployed, and of what would be. */
  readonly before?: string;
  readonly after?: string;
}

/** `status`, with what a person needs in order to agree to a push. */
export interface Preview extends StatusResult {
  /** Changes with the host's address, the commit, and any file of the plan. */
  readonly planId: string;
  readonly changes: readonly PlannedChange[];
  readonly branch?: string;
  /** Absent where Git can't tell. */
  readonly distance?: Distance;
  /** Files with edits that are not committed, and so not deployed. */
  readonly uncommitted: number;
}

/** One version of a file. One that is too large to show has no `bytes`. */
export interface Version {
  readonly size: number;
  readonly bytes?: Uint8Array;
}

/** A side is absent where there is no such file. */
export interface Versions {
  readonly before?: Version;
  readonly after?: Version;
}

export interface DeployFiles {
  /** A journal goes with its backup. After that Git can tell, though it knows nothing of `exclude` or `include`. */
  readonly from: 'journal' | 'git' | 'nowhere';
  readonly changes: readonly ChangeSummary[];
}
