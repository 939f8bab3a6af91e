import type { SharedPath } from '../../model/release.ts';
import type { Snapshot } from '../../model/snapshot.ts';
import type { RemoteStat } from '../../transport/transport.ts';

/** What `current` holds, as far as a new release or a rollback must know. */
export interface LiveRelease {
  /** Absent if there is no `current`. */
  readonly current?:
    | { readonly kind: 'link'; readonly target: string; readonly folder?: string }
    | { readonly kind: 'folder' };
  /** By site path, without what `remoteBefore` made. */
  readonly contents: ReadonlyMap<string, RemoteStat>;
  /** The site's own files that go into every release: those under `keep`, and the receiver. */
  readonly carried: readonly string[];
  /** The site's own files that the next release will lack. */
  readonly leftBehind: readonly string[];
  /** The site's own files below a shared path that `shared/` lacks, each with its place from the target's root. */
  readonly inherited: ReadonlyMap<string, string>;
  /** The shared paths that `shared/` lacks. */
  readonly lacking: readonly SharedPath[];
  /** The source's files for those. */
  readonly seeds?: Snapshot['seeds'];
}
