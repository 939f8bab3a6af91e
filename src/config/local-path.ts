import { join, resolve } from 'node:path';
import { homeFolder } from '../base/folders.ts';
import type { SettingLocation } from './setting-location.ts';

export const WINDOWS_DRIVE = /^[A-Za-z]:[\\/]/;

/** In `"build\new"`, JSON reads `\n` as a line feed. */
export function refuseControls(text: string, place: SettingLocation): string {
  if (/\p{Cc}/u.test(text)) {
    place.fail(
      'it holds a control character, which is what JSON makes of \\n, \\t, \\b, \\f and \\r.',
      'Write / or \\\\ between the folders of a path.',
    );
  }
  return text;
}

/** An absolute path on this machine. `\` separates folders everywhere, so that one file serves a mixed team. */
export function resolveLocalPath(text: string, place: SettingLocation): string {
  const path = refuseControls(text, place).replaceAll('\\', '/');
  if (process.platform !== 'win32' && (WINDOWS_DRIVE.test(text) || text.startsWith('\\\\'))) {
    place.inUse();
    place.fail(`${text} is a Windows path, and this is not Windows.`, 'Use a relative path, or a ${VARIABLE}.');
  }
  return /^~(\/|$)/.test(path) ? join(homeFolder(place.inUse().env), path.slice(1)) : resolve(place.folder, path);
}
