import type { Manifest } from '../model/manifest.ts';
import type { CommitInfo, Snapshot } from '../model/snapshot.ts';

/** An opened commit, folder or archive. `openSource` in open.ts makes one, and starts reading in the background. */
export interface Source {
  readonly commit?: CommitInfo;
  /** Present when a commit is deployed. */
  readonly repository?: Repository;
  /** Equal for two sources only if their snapshots are. Absent where that can't be told cheaply. */
  readonly fingerprint?: string;
  /** `isKnown` said yes. */
  readonly isDeferred?: boolean;
  /** For caches: under Git's folder, else the user's cache folder. It may not exist yet. */
  readonly cacheFolder: string;
  /**
   * May be called more than once. Where `deployed` has an entry with the same recipe, its id and size are taken
   * on trust and no command runs; reading that entry's content runs the command after all. `afresh` trusts none.
   */
  snapshot(deployed?: Manifest, afresh?: boolean): Promise<Snapshot>;
  /** The rules alone: `Snapshot.isExcluded`, with no modifier run. */
  exclusions(): Promise<Snapshot['isExcluded']>;
  /**
   * For a site path, the path below the source that the host's copy may be written back to. None for the output of a
   * modifier, and for what `include`, a submodule or a link brings. No modifier is run.
   */
  writeBackPaths(): Promise<(path: string) => string | undefined>;
  /**
   * Those of these site paths that Git ignores now, and so are the host's own; a folder ends in `/`. Never what `include`
   * covers, which is built here, and none unless a commit is deployed.
   */
  gitIgnored(paths: readonly string[]): Promise<Set<string>>;
  /** Marks of the project, for `compareOrigins`. */
  origins(): Promise<string[]>;
  /** Ends child processes and removes temporary files. Contents can't be read afterwards. */
  close(): Promise<void>;
}

export interface Repository {
  readonly gitFolder: string;
  /** Absent in a bare clone. */
  readonly workTree?: string;
  /** The source's path within the repository; `''` at its top. */
  readonly prefix: string;
  /** The commit that is checked out, where its files are not those of the deployed one. */
  readonly otherCheckout?: string;
  hasCommit(id: string): Promise<boolean>;
  /** A blob's bytes, unchecked; reading throws if there is none. Undefined where asking could start a download. */
  localBlob(id: string, size: number): AsyncIterable<Buffer> | undefined;
  /** How the deployed commit stands to another. `unknown` if this clone lacks that one, or the history between them. */
  relationTo(id: string): Promise<'ancestor' | 'not-ancestor' | 'unknown'>;
  /** Those of these paths below the source that Git ignores, by the work tree's rules or the commit's. A folder ends in `/`. */
  ignored(paths: readonly string[]): Promise<Set<string>>;
  /** Tracked files below the source with uncommitted edits, counted once; 0 unless the deployed commit is `HEAD`. */
  countUncommitted(): Promise<number>;
}

export interface SourceOptions {
  /** Overrides `branch`. An error for a source that is not a commit. */
  readonly rev?: string;
  /** Hash a folder's files anew, whatever their size and time say. */
  readonly checksum?: boolean;
  /** If this says yes to the source's fingerprint, no more is read until it is asked for. */
  isKnown?(fingerprint: string, cacheFolder: string): Promise<boolean>;
  /** A dry run: write no cache. */
  readonly readOnly?: boolean;
}
