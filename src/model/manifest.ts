export type EntryKind = 'file' | 'link' | 'folder';

/** What a path holds, apart from where the bytes are. */
export interface Entry {
  /** A `folder` entry is an empty folder that the source asks for. */
  readonly kind: EntryKind;
  /** The content id of the deployed bytes, or of a link's target. Empty for a folder. */
  readonly id: string;
  readonly size: number;
  /** `plain` and `exec` settle only the executable bit; a number settles all permission bits. */
  readonly mode: 'plain' | 'exec' | number;
  /**
   * Present when the bytes are not the source file's own (a modifier, `ascii`, `revisionFile`): a digest of the
   * inputs and the rule. An equal recipe means that the work need not be done again.
   */
  readonly recipe?: string;
}

export interface ManifestEntry extends Entry {
  /** Whole seconds since 1970, as the host reported. Absent when not known: then only content proves a match. */
  readonly mtime?: number;
}

/** What Enmuster has put on the host, by site path. */
export type Manifest = ReadonlyMap<string, ManifestEntry>;

/** For a file of ours that an interrupted write left in doubt. It equals nothing in a source. */
export const UNKNOWN_ID = '';
export const UNKNOWN_MODE = 0;

export function manifestEntry({ kind, id, size, mode, recipe }: Entry, mtime?: number): ManifestEntry {
  return { kind, id, size, mode, recipe, mtime };
}
