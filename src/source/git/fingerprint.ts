import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { userCacheFolder, userConfigFolder } from '../../base/folders.ts';
import type { SourceSettings } from '../../model/target.ts';
import { ignoreLinesOnDisk } from '../ignore-files.ts';
import { includePatterns } from '../include.ts';
import { digest } from '../payload.ts';
import type { Scratch } from '../scratch.ts';
import type { Commit, GitStore } from './store.ts';

/** Stands for all that decides a commit's snapshot. There is none where files on disk, or commands, have a say. */
export async function snapshotFingerprint(
  store: GitStore,
  commit: Commit,
  isCheckedOut: boolean,
  settings: SourceSettings,
  { context: { env } }: Scratch,
): Promise<string | undefined> {
  const runsCommands = settings.modifiers.some(({ filter, link, modify }) => filter || link || modify);
  if (!store.settings || runsCommands || includePatterns(settings).length > 0) return undefined;
  // The built-in rules come with this very build.
  const build = statSync(fileURLToPath(import.meta.url), { throwIfNoEntry: false });
  if (!build) return undefined;
  return digest(
    [build.size, build.mtimeMs, build.ctimeMs],
    [commit.id, isCheckedOut],
    JSON.stringify(settings, (_, value) => (value instanceof RegExp ? String(value) : value)),
    await Promise.all([settings.baseFolder, settings.path].map(ignoreLinesOnDisk)),
    [...store.settings].filter(([key]) => key.startsWith('filter.')),
    [userCacheFolder(env), userConfigFolder(env)],
  );
}
