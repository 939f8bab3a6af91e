import { ancestorsOf, byDepth, foldersOf } from '../base/paths.ts';
import type { JournalEntry } from '../model/history.ts';
import { type Manifest, type ManifestEntry, UNKNOWN_ID } from '../model/manifest.ts';
import type { RemoteStat, Step } from '../transport/transport.ts';
import { type Change, displaced } from './diff.ts';

/** What stands at a path: nothing, what we deployed, a folder that our deletions will empty, or the host's own. */
export type Occupant = 'none' | 'ours' | 'emptied' | 'host';

/** A change, with all that is needed to carry it out. */
export interface Placement extends Change<ManifestEntry> {
  readonly occupant: Occupant;
  readonly live?: RemoteStat;
  /** The private path that the new content comes from. With no `after`, it is the host's own, coming back. */
  readonly incoming?: string;
  readonly incomingIsFolder?: boolean;
  /** A mode to set once the file is in place. */
  readonly chmod?: number;
}

export interface SwitchSurroundings {
  readonly manifest: Manifest;
  /** Folders known to exist on the host. */
  readonly folders: ReadonlySet<string>;
  /** Further folders to remove if they are empty. */
  readonly sweep: readonly string[];
  /** Where the backup keeps a path's file. */
  slotOf(path: string): string;
}

export interface SwitchPlan {
  readonly journal: JournalEntry[];
  readonly phases: Step[][];
  readonly manifest: Manifest;
}

/** What visitors ask for by name: these go last, when all that they refer to is in place. */
const ENTRY_PAGE = /\.x?html?$|(^|\/)((index|default)\.[^/]+|\.htaccess|web\.config)$/i;

/** Orders the switch: make room, folders, new files, changed assets, entry pages, deletions, emptied folders. */
export function planSwitch(placements: readonly Placement[], surroundings: SwitchSurroundings): SwitchPlan {
  const { slotOf } = surroundings;
  const manifest = manifestAfter(placements, surroundings.manifest);
  const needed = new Set(placements.map(({ incoming }) => incoming));
  const inTheWay = displaced(
    placements.map((each) => (each.incoming && !each.after ? { ...each, after: HOST_FILE } : each)),
  );
  const [clearFiles, clearFolders, additions, assets, pages, modes, deletions]: Phases = [[], [], [], [], [], [], []];

  for (const placement of placements) {
    const { path, after, live, incoming, chmod } = placement;
    const leaves = isSaved(placement);
    const backup = leaves ? slotOf(path) : '';
    const first = needed.has(backup) || inTheWay.has(path) || after?.kind === 'folder' || placement.incomingIsFolder;
    const early = leaves && (first || live?.kind === 'folder');
    if (early) {
      (live?.kind === 'folder' ? clearFolders : clearFiles).push({ op: 'rename', from: path, to: backup });
    }
    const isPage = ENTRY_PAGE.test(path);
    if (chmod !== undefined) modes.push({ op: 'chmod', path, mode: chmod, optional: true });
    const irreplaceable = placement.occupant === 'host' || undefined;
    if (incoming && leaves && !early)
      (isPage ? pages : assets).push({ op: 'replace', from: incoming, to: path, backup, irreplaceable });
    else if (incoming) (isPage ? pages : additions).push({ op: 'rename', from: incoming, to: path });
    else if (leaves && !early) deletions.push({ op: 'rename', from: path, to: backup });
  }

  const arriving = placements.filter(({ after, incoming }) => incoming || after?.kind === 'folder');
  const missing = [...foldersOf(arriving.map(withinFolder))].filter((path) => !surroundings.folders.has(path));
  const leaving = placements.filter(({ after, incoming }) => !after && !incoming);
  const candidates = [...foldersOf(leaving.map(({ path, before }) => withinFolder({ path, after: before })))];
  const emptied = unusedFolders([...candidates, ...surroundings.sweep], manifest, arriving);
  return {
    journal: placements.map(journalEntry),
    manifest,
    phases: [
      clearFiles,
      clearFolders,
      ...byDepth(missing).map((paths) => paths.map((path): Step => ({ op: 'mkdir', path }))),
      additions,
      assets,
      pages,
      [...modes, ...deletions],
      ...byDepth(emptied)
        .reverse()
        .map((paths) => paths.map((path): Step => ({ op: 'rmdir', path, optional: true }))),
    ],
  };
}

type Phases = [Step[], Step[], Step[], Step[], Step[], Step[], Step[]];

/** Stands for a file of the host's own, which comes back from a backup but gets no entry in the manifest. */
export const HOST_FILE: ManifestEntry = { kind: 'file', id: UNKNOWN_ID, size: -1, mode: 'plain' };

/** A path whose parents are the folders that the entry needs, itself included if it is one. */
function withinFolder({ path, after }: Change): string {
  return after?.kind === 'folder' ? `${path}/` : path;
}

/** Whether what stands at the path goes into the backup. A folder that stays or may stay one does not. */
function isSaved({ occupant, live, after, incoming, sameContent }: Placement): boolean {
  if (occupant === 'none' || sameContent) return false;
  return live?.kind !== 'folder' || (incoming !== undefined && after?.kind !== 'folder');
}

function journalEntry(placement: Placement): JournalEntry {
  const { path, before, after, occupant, live } = placement;
  const wasThere = occupant !== 'none' || (before?.kind === 'folder' && live?.kind === 'folder');
  const entry = { path, before: wasThere ? before : undefined, after };
  if (!isSaved(placement) || occupant === 'emptied') return entry;
  return {
    ...entry,
    saved: occupant === 'ours' ? 'deployed' : 'host',
    found: { size: live?.size ?? 0, mtime: live?.mtime },
  };
}

function manifestAfter(placements: readonly Placement[], before: Manifest): Manifest {
  const manifest = new Map(before);
  for (const { path, after } of placements) {
    if (after) manifest.set(path, after);
    else manifest.delete(path);
  }
  return manifest;
}

function unusedFolders(candidates: readonly string[], manifest: Manifest, arriving: readonly Placement[]): Set<string> {
  if (candidates.length === 0) return new Set();
  const paths = [...manifest.keys(), ...arriving.map(({ path }) => path)];
  const used = foldersOf(paths);
  const taken = new Set(paths);
  const isGone = (folder: string): boolean =>
    ancestorsOf(folder).some((path) => taken.has(path) && manifest.get(path)?.kind !== 'folder');
  return new Set(candidates.filter((folder) => !used.has(folder) && !taken.has(folder) && !isGone(folder)));
}
