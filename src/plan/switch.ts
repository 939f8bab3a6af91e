import { ancestorsOf, byDepth, foldersOf, foldPath, isWithin } from '../base/paths.ts';
import type { JournalEntry } from '../model/history.ts';
import type { Manifest } from '../model/manifest.ts';
import type { Step } from '../transport/transport.ts';
import { type Change, displaced } from './diff.ts';
import type { Finding } from './occupant.ts';
import { isHostsOwn } from './occupant.ts';

/** How a path gets its new content. */
export type Incoming =
  /** From a private path. With no `after`, it is the host's own, coming back. */
  | { readonly by: 'rename'; readonly from: string; readonly isFolder?: boolean }
  /** Straight from the source. */
  | { readonly by: 'upload' };

/** A change, with all that is needed to carry it out. */
export interface Placement extends Finding {
  readonly incoming?: Incoming;
  /** A mode to set once the file is in place. */
  readonly chmod?: number;
}

/** Work that may be done in any order, once the phase before is done. */
export interface SwitchPhase {
  readonly steps: Step[];
  /** Live paths to write to, each with the place for the file that it replaces, if any. */
  readonly uploads: { readonly path: string; readonly backup?: string }[];
}

export interface SwitchSurroundings {
  readonly manifest: Manifest;
  /** Folders known to exist on the host. */
  readonly folders: ReadonlySet<string>;
  /** Folders that a host which folds case has under another spelling, with that. */
  readonly misspelt?: ReadonlyMap<string, string>;
  /** Further folders to remove if they are empty. */
  readonly sweep: readonly string[];
  /** Where the backup keeps a path's file. */
  slotOf(path: string): string;
}

export interface SwitchPlan {
  readonly journal: JournalEntry[];
  readonly phases: SwitchPhase[];
  readonly manifest: Manifest;
}

/** What visitors ask for by name: these go last, when all that they refer to is in place. */
const ENTRY_PAGE = /\.x?html?$|(^|\/)((index|default)\.[^/]+|\.htaccess|web\.config)$/i;

/** Orders the switch: make room, folders, new files, changed assets, entry pages, deletions, emptied folders. */
export function planSwitch(placements: readonly Placement[], surroundings: SwitchSurroundings): SwitchPlan {
  const { slotOf } = surroundings;
  const manifest = manifestAfter(placements, surroundings.manifest);
  const needed = new Set(placements.flatMap(({ incoming }) => (incoming?.by === 'rename' ? incoming.from : [])));
  const inTheWay = displaced(
    placements.map((each) => (each.incoming && !each.after ? { ...each, after: { kind: 'file' } } : each)),
  );
  const respelling = planRespelling(surroundings.misspelt, manifest);
  const [clearFiles, clearFolders, additions, assets, pages, last] = [
    phase(),
    phase(),
    phase(),
    phase(),
    phase(),
    phase(),
  ];

  for (const placement of placements) {
    const { path, after, occupant, incoming, chmod } = placement;
    let backup = isSaved(placement) ? slotOf(path) : undefined;
    const isFolder = occupant.stat?.kind === 'folder';
    const makesWay =
      inTheWay.has(path) ||
      (!after && respelling.covers(path)) ||
      after?.kind === 'folder' ||
      (incoming?.by === 'rename' && incoming.isFolder);
    if (backup && (isFolder || makesWay || needed.has(backup))) {
      (isFolder ? clearFolders : clearFiles).steps.push({ op: 'rename', from: path, to: backup });
      backup = undefined;
    }
    const { steps, uploads } = ENTRY_PAGE.test(path) ? pages : backup ? assets : additions;
    const irreplaceable = isHostsOwn(placement) || undefined;
    if (incoming?.by === 'upload') uploads.push({ path, backup });
    else if (incoming && backup) steps.push({ op: 'replace', from: incoming.from, to: path, backup, irreplaceable });
    else if (incoming) steps.push({ op: 'rename', from: incoming.from, to: path });
    else if (backup) last.steps.push({ op: 'rename', from: path, to: backup });
    if (chmod !== undefined) last.steps.push({ op: 'chmod', path, mode: chmod, optional: true });
  }

  const arriving = placements.filter(({ after, incoming }) => incoming || after?.kind === 'folder');
  const missing = [...foldersOf(arriving.map(withinFolder))].filter(
    (path) => !surroundings.folders.has(path) || respelling.covers(path),
  );
  const leaving = placements.filter(({ after, incoming }) => !after && !incoming);
  const candidates = [...foldersOf(leaving.map(({ path, before }) => withinFolder({ path, after: before })))];
  const emptied = [...unusedFolders([...candidates, ...surroundings.sweep], manifest, arriving)];
  return {
    journal: placements.map(journalEntry),
    manifest,
    phases: [
      clearFiles,
      clearFolders,
      ...removing(emptied.filter(respelling.covers)),
      ...respelling.renames,
      ...byDepth(missing).map((paths) => phase(paths.map((path) => ({ op: 'mkdir', path })))),
      additions,
      assets,
      pages,
      last,
      ...removing(emptied.filter((path) => !respelling.covers(path))),
    ],
  };
}

function removing(folders: readonly string[]): SwitchPhase[] {
  return byDepth(folders)
    .reverse()
    .map((paths) => phase(paths.map((path) => ({ op: 'rmdir', path, optional: true }))));
}

/**
 * A misspelt folder is emptied, removed and made anew, which every host allows. One that holds files of the host's
 * stays, and is renamed if the host will do that: by way of a third name, a kill could strand those files.
 */
function planRespelling(misspelt: ReadonlyMap<string, string> = new Map(), manifest: Manifest) {
  const used = misspelt.size > 0 ? foldersOf(manifest.keys()) : new Set();
  const renamed = new Map([...misspelt].filter(([, old]) => !used.has(old)));
  const folded = [...renamed.keys()].map(foldPath);
  return {
    covers: (path: string): boolean => folded.some((folder) => isWithin(foldPath(path), folder)),
    renames: byDepth(renamed.keys()).map((paths) =>
      phase(paths.map((to) => ({ op: 'rename', from: renamed.get(to) ?? to, to, optional: true }))),
    ),
  };
}

function phase(steps: Step[] = []): SwitchPhase {
  return { steps, uploads: [] };
}

/** A path whose parents are the folders that the entry needs, itself included if it is one. */
function withinFolder({ path, after }: Change): string {
  return after?.kind === 'folder' ? `${path}/` : path;
}

/** Whether what stands at the path goes into the backup. A folder that stays or may stay one does not. */
function isSaved({ occupant, after, incoming, sameContent }: Placement): boolean {
  if (occupant.is === 'nothing' || occupant.is === 'untouched' || sameContent) return false;
  return occupant.stat.kind !== 'folder' || (incoming !== undefined && after?.kind !== 'folder');
}

function journalEntry(placement: Placement): JournalEntry {
  const { path, before, after, occupant } = placement;
  const { is, stat } = occupant;
  const wasThere = stat && (is !== 'untouched' || (before?.kind === 'folder' && stat.kind === 'folder'));
  const entry = { path, before: wasThere ? before : undefined, after };
  if (!stat || !isSaved(placement) || is === 'vacated') return entry;
  return { ...entry, saved: is === 'deployed' ? 'deployed' : 'host', found: { size: stat.size, mtime: stat.mtime } };
}

export function manifestAfter(placements: readonly Pick<Placement, 'path' | 'after'>[], before: Manifest): Manifest {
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
