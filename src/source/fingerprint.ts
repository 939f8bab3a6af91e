/** A fingerprint stands for all that decides a snapshot. There is none where `include`, or a command, has a say. */
import { createHash } from 'node:crypto';
import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { userCacheFolder, userConfigFolder } from '../base/folders.ts';
import type { LeftOut } from '../model/snapshot.ts';
import type { SourceSettings } from '../model/target.ts';
import type { Commit, GitStore } from './git/store.ts';
import { ignoreLinesOnDisk } from './ignore-files.ts';
import { includePatterns } from './include.ts';
import type { Item } from './modifiers/item.ts';
import { digest, identityOf } from './payload.ts';
import type { Scratch } from './scratch.ts';

const ITEMS_AT_ONCE = 1000;

export async function commitFingerprint(
  store: GitStore,
  commit: Commit,
  isCheckedOut: boolean,
  settings: SourceSettings,
  scratch: Scratch,
): Promise<string | undefined> {
  const rules = store.settings && (await rulesFingerprint(settings, scratch));
  const filters = [...(store.settings ?? [])].filter(([key]) => key.startsWith('filter.'));
  return rules && digest(rules, commit.id, isCheckedOut, filters);
}

/** It takes reading the folder, but spares the manifest. A folder that can't be read has none. */
export async function folderFingerprint(
  read: () => Promise<{ items: readonly Item[]; leftOut: readonly LeftOut[] }>,
  settings: SourceSettings,
  scratch: Scratch,
): Promise<string | undefined> {
  const rules = await rulesFingerprint(settings, scratch);
  const found = rules && (await read().catch(() => undefined));
  if (!found) return undefined;
  const lineOf = ({ kind, path, mode, payload }: Item) => `${kind} ${mode} ${identityOf(payload)} ${path}\0`;
  const hash = createHash('sha256');
  for (let at = 0; at < found.items.length; at += ITEMS_AT_ONCE) {
    hash.update(
      found.items
        .slice(at, at + ITEMS_AT_ONCE)
        .map(lineOf)
        .join(''),
    );
  }
  return digest(rules, hash.digest('hex'), found.leftOut);
}

async function rulesFingerprint(settings: SourceSettings, { context: { env } }: Scratch): Promise<string | undefined> {
  const runsCommands = settings.modifiers.some(({ filter, link, modify }) => filter || link || modify);
  if (runsCommands || includePatterns(settings).length > 0) return undefined;
  // The built-in rules come with this very build.
  const build = statSync(fileURLToPath(import.meta.url), { throwIfNoEntry: false });
  if (!build) return undefined;
  return digest(
    [build.size, build.mtimeMs, build.ctimeMs],
    JSON.stringify(settings, (_, value) => (value instanceof RegExp ? String(value) : value)),
    await Promise.all([settings.baseFolder, settings.path].map(ignoreLinesOnDisk)),
    [userCacheFolder(env), userConfigFolder(env)],
  );
}
