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

interface Recorded extends Omit<Entry, 'id' | 'mode'> {
  /** `unknown` after a refused or interrupted chmod, so that the next push sets it again. */
  readonly mode: Entry['mode'] | 'unknown';
  /** Whole seconds since 1970, as the host reported. Absent when not known: then only content proves a match. */
  readonly mtime?: number;
}

/** Content that we can't name equals nothing in a source. `unread` may be replaced; `edited` stops the push. */
type Identity =
  { readonly id: string; readonly doubt?: never } | { readonly id?: never; readonly doubt: 'unread' | 'edited' };

export type ManifestEntry = Recorded & Identity;

/** What Enmuster has put on the host, by site path. */
export type Manifest = ReadonlyMap<string, ManifestEntry>;

export function manifestEntry(entry: ManifestEntry, mtime?: number): ManifestEntry {
  const { kind, size, mode, recipe } = entry;
  return entry.doubt
    ? { kind, doubt: entry.doubt, size, mode, mtime }
    : { kind, id: entry.id, size, mode, recipe, mtime };
}

export function hasSameContent(a: ManifestEntry | undefined, b: ManifestEntry | undefined): boolean {
  return a !== undefined && a.kind === b?.kind && a.id === b.id && a.doubt === b.doubt;
}
