import { posix } from 'node:path';
import { isWithin } from '../base/paths.ts';
import type { Connection } from '../model/target.ts';
import { WINDOWS_DRIVE } from './local-path.ts';
import type { SettingLocation } from './setting-location.ts';

/** The site's root and its state folder, as far as the URL tells. A path from the login folder starts with `~`. */
export function foldersOf({ scheme, path, instance }: Connection, stateDir: string): { root: string; state: string } {
  // Stands for folders that we don't know, so that `..` has something to climb.
  const unknown = `~${'/?'.repeat(32)}`;
  const written = scheme.startsWith('http')
    ? `${unknown}/${encodeURIComponent(`${path}#${instance ?? ''}`)}`
    : path.replaceAll('\\', '/');
  const from = (base: string, next: string) =>
    posix.join(/^[/~]/.test(next) || WINDOWS_DRIVE.test(next) ? '' : base, next).replace(/(?<=.)\/$/, '');
  const root = from(unknown, written);
  return { root, state: from(root, stateDir) };
}

export function checkStateDir(connection: Connection, stateDir: string, place: SettingLocation): void {
  const { root, state } = foldersOf(connection, stateDir);
  if (state === '/' || isWithin(root, state)) {
    place.fail(
      "it can't be the site's root, or a folder above it.",
      'Name a folder of its own, such as "../enmuster-state".',
    );
  }
}
