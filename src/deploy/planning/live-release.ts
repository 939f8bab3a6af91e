import type { SharedPath } from '../../model/release.ts';
import type { Snapshot } from '../../model/snapshot.ts';
import type { RemoteStat } from '../../transport/transport.ts';

/** What `current` holds, as far as a new release or a rollback must know. */
export interface LiveRelease {
  /** Absent if there is no `current`. */
  readonly current?:
    | { readonly kind: 'link'; readonly target: string; readonly folder?: string }
    | { readonly kind: 'folder' };
  /** `releases` is a link, so that a release's links would not reach `shared/`. */
  readonly isElsewhere: boolean;
  /** By site path, without what `remoteBefore` made. */
  readonly contents: ReadonlyMap<string, RemoteStat>;
  /** The site's own files that go into every release: those under `keep`, and the receiver. */
  readonly carried: readonly string[];
  /** The site's own folders that the next release gets too, even if it has no file for them. */
  readonly folders: readonly string[];
  /** The deployed paths that someone other than `remoteBefore` has changed or removed. */
  readonly edited: ReadonlySet<string>;
  /** The site's own files that the next release will lack. */
  readonly leftBehind: readonly string[];
  /** The files below a shared path that `shared/` lacks, each with its place from the target's root. */
  readonly inherited: ReadonlyMap<string, { readonly from: string; readonly mayLink: boolean }>;
  /** The shared paths that `shared/` lacks. */
  readonly lacking: readonly SharedPath[];
  /** The source's files for those. */
  readonly seeds?: Snapshot['seeds'];
}
