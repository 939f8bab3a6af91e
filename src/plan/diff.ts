import { ancestorsOf, foldersOf, foldPath } from '../base/paths.ts';
import type { EntryKind, Manifest, ManifestEntry } from '../model/manifest.ts';
import { hasSameContent } from '../model/manifest.ts';

/** One path that differs between the manifest and what is wanted. */
export interface Change<E extends ManifestEntry = ManifestEntry> {
  readonly path: string;
  readonly before?: ManifestEntry;
  /** Absent for a deletion. */
  readonly after?: E;
  /** The content stays as it is: only the mode, or just the manifest's entry, changes. */
  readonly sameContent?: boolean;
}

export interface DiffRules {
  /** Send even what the manifest says is there. */
  resend?(path: string): boolean;
  /** Neither send nor delete. */
  leaveAlone?(path: string, entry: ManifestEntry): boolean;
  readonly mayDelete?: boolean;
}

export function diff<E extends ManifestEntry>(
  wanted: ReadonlyMap<string, E>,
  manifest: Manifest,
  rules: DiffRules = {},
): Change<E>[] {
  const { resend, leaveAlone, mayDelete = true } = rules;
  const changes: Change<E>[] = [];
  for (const [path, before] of mayDelete ? manifest : []) {
    if (!wanted.has(path) && !leaveAlone?.(path, before)) changes.push({ path, before });
  }
  // On a host that folds case, deleting `a` also deletes `A`, which therefore has to be sent again.
  const deleted = new Set(changes.map(({ path }) => foldPath(path)));
  for (const [path, after] of wanted) {
    const before = manifest.get(path);
    const sameContent =
      hasSameContent(before, after) && !resend?.(path) && !(deleted.size > 0 && deleted.has(foldPath(path)));
    if (sameContent && before?.mode === after.mode && before.recipe === after.recipe) continue;
    if (!leaveAlone?.(path, after)) changes.push({ path, before, after, sameContent });
  }
  return changes.sort((a, b) => (a.path < b.path ? -1 : 1));
}

/** Tells whether a path can't exist beside one of `paths`: it is its folder, is inside it, or differs only by case. */
export function clashesWith(paths: readonly string[]): (path: string) => boolean {
  const folded = new Set(paths.map(foldPath));
  const folders = foldersOf(folded);
  return (path) => {
    const key = foldPath(path);
    return folded.has(key) || folders.has(key) || ancestorsOf(key).some((folder) => folded.has(folder));
  };
}

/** The deletions that must come first, to make room for something new. */
export function displaced(
  changes: readonly { path: string; after?: { kind: EntryKind }; sameContent?: boolean }[],
): Set<string> {
  const deletions = changes.filter(({ after }) => !after);
  if (deletions.length === 0) return new Set();
  const arriving = changes.filter(({ after, sameContent }) => after && !sameContent);
  const clashes = clashesWith(arriving.filter(({ after }) => after?.kind !== 'folder').map(({ path }) => path));
  const folders = foldersOf(arriving.filter(({ after }) => after?.kind === 'folder').map(({ path }) => `${path}/`));
  return new Set(deletions.map(({ path }) => path).filter((path) => clashes(path) || folders.has(path)));
}

/** The changes that `chosen` accepts, with the deletions that they need. */
export function select<C extends Change>(changes: readonly C[], chosen: (change: C) => boolean): C[] {
  const needed = displaced(changes.filter((change) => !change.after || chosen(change)));
  return changes.filter((change) => chosen(change) || needed.has(change.path));
}

/** New paths that can take a deleted file by a rename, with that file's path. */
export function pairMoves<C extends Change>(
  changes: readonly C[],
  isIntact: (deletion: C) => boolean,
): Map<string, string> {
  const key = ({ kind, id, mode }: ManifestEntry): string => `${kind} ${id} ${mode}`;
  const leaving = new Map<string, string[]>();
  for (const change of changes.toReversed()) {
    if (change.after || change.before?.kind !== 'file' || !isIntact(change)) continue;
    const paths = leaving.get(key(change.before)) ?? [];
    leaving.set(key(change.before), paths);
    paths.push(change.path);
  }
  const moves = new Map<string, string>();
  for (const { path, before, after } of leaving.size > 0 ? changes : []) {
    const from = after && !before ? leaving.get(key(after))?.pop() : undefined;
    if (from !== undefined) moves.set(path, from);
  }
  return moves;
}
