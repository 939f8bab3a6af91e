import { bytesOf, count } from '../../plan/summary.ts';
import type { ChangeSummary, Counts } from '../results.ts';
import { secondsSince } from '../transaction/record.ts';
import type { Session } from '../transaction/session.ts';

/** Why a file that differs on the host was not downloaded. */
export type SkipReason =
  /** It comes from a modifier, `revisionFile`, `include`, a submodule or a link. */
  | 'generated'
  /** The local file holds work that Git does not have. */
  | 'uncommitted'
  /** It is new, and `.gitignore` covers it. */
  | 'ignored'
  /** It is a link on the host. */
  | 'link'
  /** A link, a file, a folder or another repository is in its way here. */
  | 'blocked'
  /** Some file system would take its name for another, such as `.git`. */
  | 'unsafe';

export interface Skipped {
  readonly path: string;
  readonly reason: SkipReason;
}

/** Of `download`. `--json` prints these as they are. */
export interface DownloadResult {
  readonly target: string;
  readonly dryRun: boolean;
  /** What changes here, by path below the source. */
  readonly changes: readonly ChangeSummary[];
  readonly counts: Counts;
  readonly bytes: number;
  readonly skipped: readonly Skipped[];
  readonly seconds: number;
}

export interface PullResult extends DownloadResult {
  /** The commit that holds the host's edits. */
  readonly commit?: string;
  readonly previousCommit: string;
  /** `staged` is a merge that `--no-commit` left open. */
  readonly merge: 'none' | 'merged' | 'staged' | 'conflict';
  readonly conflicts: readonly string[];
}

export interface SnapshotResult extends DownloadResult {
  readonly folder: string;
  readonly commit?: string;
}

export function downloadResult(
  { target, dryRun }: Session,
  started: number,
  changes: readonly ChangeSummary[],
  skipped: readonly Skipped[],
): DownloadResult {
  const byPath = (a: { path: string }, b: { path: string }): number => (a.path < b.path ? -1 : 1);
  return {
    target: target.name,
    dryRun,
    changes: changes.toSorted(byPath),
    counts: count(changes),
    bytes: bytesOf(changes),
    skipped: skipped.toSorted(byPath),
    seconds: secondsSince(started),
  };
}
