import type { ManifestEntry } from '../model/manifest.ts';
import type { RemoteStat } from '../transport/transport.ts';
import type { Change } from './diff.ts';

/** What stands at a path on the host. */
export type Occupant =
  | { readonly is: 'nothing'; readonly stat?: never }
  /** What we deployed. */
  | { readonly is: 'deployed'; readonly stat: RemoteStat }
  /** Something that the change leaves as it is: the folder that it asks for, or another kind than it would delete. */
  | { readonly is: 'untouched'; readonly stat: RemoteStat }
  /** A folder that our deletions will empty, or a file that they remove under another spelling. */
  | { readonly is: 'vacated'; readonly stat: RemoteStat }
  /** Not deployed by us, but already the content that is wanted. */
  | { readonly is: 'identical'; readonly stat: RemoteStat }
  /** A deployed path that someone has changed. */
  | { readonly is: 'edited'; readonly stat: RemoteStat }
  | { readonly is: 'host-file'; readonly stat: RemoteStat }
  /** A folder that would still hold `files` after our deletions. */
  | { readonly is: 'host-folder'; readonly stat: RemoteStat; readonly files: number };

export const NOTHING: Occupant = { is: 'nothing' };

/** A change, and what the host has at its path. */
export interface Finding<E extends ManifestEntry = ManifestEntry> extends Change<E> {
  readonly occupant: Occupant;
}

/** Going ahead would take content off the site that only the host has. */
export function isConflict({ occupant: { is } }: Finding): boolean {
  return is === 'edited' || is === 'host-file' || is === 'host-folder';
}

/** How many files that only the host has would go, and their path, which for a folder ends in `/`. */
export function lossAt(finding: Finding): { path: string; count: number } {
  const { path, occupant } = finding;
  if (occupant.is === 'host-folder') return { path: `${path}/`, count: occupant.files };
  return { path, count: isConflict(finding) ? 1 : 0 };
}

export function lossesIn(findings: readonly Finding[]): { paths: string[]; count: number } {
  const losses = findings.filter(isConflict).map(lossAt);
  return { paths: losses.map(({ path }) => path), count: losses.reduce((sum, { count }) => sum + count, 0) };
}

/** What stands there is not of our making. */
export function isHostsOwn(finding: Finding): boolean {
  return finding.occupant.is === 'identical' || isConflict(finding);
}
