import { join } from 'node:path';
import { inBackground } from '../base/concurrency.ts';
import type { Context } from '../base/context.ts';
import { userCacheFolder } from '../base/folders.ts';
import type { SnapshotEntry } from '../model/snapshot.ts';
import type { SourceSettings } from '../model/target.ts';
import { LocalCache } from './cache.ts';
import { DiskFolder } from './disk.ts';
import { locateRepository } from './git/locate.ts';
import { openCommit, openStore } from './git/origin.ts';
import { ignoreLinesOnDisk } from './ignore-files.ts';
import { blobOf, digest } from './payload.ts';
import { compileRules } from './rules.ts';
import { Scratch } from './scratch.ts';
import type { Source, SourceOptions } from './source.ts';
import { walk } from './walk.ts';

export async function openSource(settings: SourceSettings, options: SourceOptions, context: Context): Promise<Source> {
  const scratch = new Scratch(context);
  try {
    const location =
      settings.tracker === 'folder' ? undefined : locateRepository(settings.path, settings.baseFolder, context);
    const store = location && (await openStore(location, options, scratch));
    const origin = store && (await openCommit(store, location.top, settings, options, scratch));
    const cacheFolder = store ? join(store.commonFolder, 'enmuster') : userCacheFolder(context.env);
    const hashes = await LocalCache.load(cacheFolder, digest(settings.path), options);
    const root = origin?.root ?? new DiskFolder({ root: settings.path, hashes, untracked: false });
    const rules = compileRules(
      settings,
      (await origin?.ignoreLists()) ?? [(await ignoreLinesOnDisk(settings.path)) ?? []],
    );
    const walked = inBackground(walk(root, rules.excludesSource, settings, scratch));
    return {
      commit: origin?.commit,
      repository: origin?.repository,
      cacheFolder,
      exclusions: async () => rules.excludesSite,
      close: () => scratch.close(),
      async snapshot() {
        const entries = new Map<string, SnapshotEntry>();
        for (const { path, node } of (await walked).found) {
          if (node.kind !== 'file') continue;
          const { mode, modified, payload } = await node.describe();
          const content = await blobOf(payload);
          entries.set(path, {
            kind: 'file',
            id: content.id,
            size: content.size,
            mode: mode & 0o100 ? 'exec' : 'plain',
            modified,
            content,
          });
        }
        return { commit: origin?.commit, entries, isExcluded: rules.excludesSite };
      },
    };
  } catch (error) {
    await scratch.close();
    throw error;
  }
}
