import type { Content } from '../base/content.ts';
import type { Entry } from './manifest.ts';

export interface SnapshotEntry extends Entry {
  /** A link's content is its target. Reading fails rather than give bytes that don't match `id`. */
  readonly content: Content;
  /** The path below the source, where it differs from the site path. */
  readonly sourcePath?: string;
  /** True for what `include`, a submodule or a followed link brought in: not a blob of the commit at that path. */
  readonly untracked?: boolean;
  /** For `times`, in seconds: a file's own time, or the commit's. */
  readonly modified?: number;
}

/** What the host should hold. */
export interface Snapshot {
  /** Absent for a plain folder or an archive. */
  readonly commit?: CommitInfo;
  /** By site path. No path is also the folder of another, and all stay inside the root. */
  readonly entries: ReadonlyMap<string, SnapshotEntry>;
  /** With releases: what the source has at and below the shared paths, for which `entries` has links. */
  readonly seeds?: ReadonlyMap<string, SnapshotEntry>;
  /** Whether the rules leave this site path alone, so that it is neither sent nor deleted. */
  isExcluded(path: string, isFolder?: boolean): boolean;
  /** What the source holds but the rules hold back. A folder stands for all that is in it. */
  readonly leftOut: readonly LeftOut[];
  /** What one of `entries` is, if no visitor should be able to fetch it and the user has not asked for it by name. */
  secretAt(path: string): Promise<string | undefined>;
}

export interface LeftOut {
  /** Below the source. A folder ends in `/`. */
  readonly path: string;
  /** The user's `exclude` or ignore file, a modifier's `filter`, `"symlinks": "skip"`, or a kind of built-in rule. */
  readonly rule: 'exclude' | 'filter' | 'symlinks' | 'never' | 'login' | 'tool' | 'clutter';
  readonly why: string;
}

export interface CommitInfo {
  readonly id: string;
  readonly subject: string;
  readonly branch?: string;
}
