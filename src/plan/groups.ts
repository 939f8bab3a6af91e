import { parentOf } from '../base/paths.ts';
import type { RemoteStat } from '../transport/transport.ts';

/** The nearest folder above a path that the host has. New folders below it take after it. */
export function nearestFolder(path: string, seen: ReadonlyMap<string, RemoteStat | undefined>) {
  for (let folder = parentOf(path); ; folder = parentOf(folder)) {
    const stat = seen.get(folder);
    if (stat && stat.kind !== 'file') return { path: folder, stat };
    if (folder === parentOf(folder)) return undefined;
  }
}

/** The group that a folder gives to all that is made in it. */
export function groupGivenBy(folder: RemoteStat | undefined): string | undefined {
  return folder?.kind === 'folder' && folder.setgid ? folder.group : undefined;
}

/** A replaced file keeps its group, and a new one gets what it would if it were made in place. */
export function groupFor(replaced: RemoteStat | undefined, folder: RemoteStat | undefined): string | undefined {
  return replaced?.kind === 'file' ? replaced.group : groupGivenBy(folder);
}

export function isReadByGroupAlone(mode: number | undefined): boolean {
  return ((mode ?? 0o644) & 0o044) === 0o040;
}

/** Whether a web server that runs as another account can't read a file of this mode, in this folder. */
export function isHiddenFromVisitors(mode: number, folder: RemoteStat | undefined): boolean {
  const servesByGroup = folder?.setgid || ((folder?.mode ?? 0o755) & 0o011) === 0o010;
  return (mode & (servesByGroup ? 0o044 : 0o004)) === 0;
}
