import { statSync } from 'node:fs';
import { inBackground, together } from '../base/concurrency.ts';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { isAbsence } from '../base/files.ts';
import { userCacheFolder, userConfigFolder } from '../base/folders.ts';
import type { LeftOut } from '../model/snapshot.ts';
import type { SourceSettings } from '../model/target.ts';
import { LocalCache } from './cache.ts';
import { secretIn } from './contents.ts';
import { DiskFolder, pathBelow, realPath } from './disk.ts';
import { folderFingerprint } from './fingerprint.ts';
import { locateRepository } from './git/locate.ts';
import { openCommit, openStore } from './git/origin.ts';
import type { GitStore } from './git/store.ts';
import { cacheFolderOf } from './git/store.ts';
import { mapGivingWay } from './give-way.ts';
import { ignoreLinesOnDisk, joinIgnoreFiles } from './ignore-files.ts';
import { includeMatcher, includePatterns, overlay, pickIncluded, refuseEmptied } from './include.ts';
import { withoutLogins } from './logins.ts';
import { Commands } from './modifiers/commands.ts';
import { itemMaker, PARALLEL_WORK, sitePathOf } from './modifiers/item.ts';
import { originsOf } from './origins.ts';
import type { PathTest } from './patterns.ts';
import { digest, once, unreadable } from './payload.ts';
import { compileRules, modifierFor, type Rules } from './rules.ts';
import { Scratch } from './scratch.ts';
import { withSharedLinks } from './shared.ts';
import { buildEntries } from './snapshot.ts';
import type { Source, SourceOptions } from './source.ts';
import { type FolderNode, MemoryFolder, type Origin } from './tree.ts';
import { walk } from './walk.ts';
import { writeBackPaths } from './write-back.ts';

const ARCHIVE_NAME = /\.(zip|tar|tar\.gz|tgz)$/i;

/** Opens the commit, folder or archive that the settings name, and starts reading it in the background. */
export async function openSource(given: SourceSettings, options: SourceOptions, context: Context): Promise<Source> {
  const settings = { ...given, path: realPath(given.path), baseFolder: realPath(given.baseFolder) };
  const scratch = new Scratch(context, options.readOnly === true);
  try {
    const { origin, cacheFolder, store } = await findOrigin(settings, options, scratch);
    const origins = () => originsOf(store, origin?.commit ? undefined : settings.baseFolder);
    return { ...(await assemble(origin, cacheFolder, settings, options, scratch)), origins };
  } catch (error) {
    await scratch.close();
    throw error;
  }
}

function missingSource(path: string): EnmusterError {
  return new EnmusterError('local-file', `The source ${path} does not exist.`, {
    hint: 'Build it first, or correct "source". A dry run and `status` build nothing.',
  });
}

function kindOnDisk(path: string): 'folder' | 'file' | undefined {
  try {
    return statSync(path).isDirectory() ? 'folder' : 'file';
  } catch (error) {
    if (isAbsence(error)) return undefined;
    throw unreadable(path, error);
  }
}

/** With no origin, the source is a plain folder. */
async function findOrigin(
  settings: SourceSettings,
  options: SourceOptions,
  scratch: Scratch,
): Promise<{ origin?: Origin; cacheFolder: string; store?: GitStore }> {
  const { path, baseFolder, tracker, branch } = settings;
  const kind = kindOnDisk(path);
  const mayBeCommit = kind !== 'file' && tracker !== 'folder';
  const location = mayBeCommit ? locateRepository(path, baseFolder, scratch.context) : undefined;
  const store = location && (await openStore(location, scratch));
  const cacheFolder = store ? cacheFolderOf(store) : userCacheFolder(scratch.context.env);
  const origin = store && (await openCommit(store, location.top, settings, options, scratch));
  if (origin) return { origin, cacheFolder, store };

  const needsCommit = options.rev !== undefined || tracker === 'git' || branch !== undefined;
  if (!kind && (needsCommit || ARCHIVE_NAME.test(path))) throw missingSource(path);
  // A folder that is yet to be built still has rules, and can take downloads.
  if (!kind) return { origin: { ...folderOrigin(settings, new MemoryFolder()), isMissing: true }, cacheFolder };
  const what = kind === 'file' ? 'an archive' : store ? 'a folder that Git ignores' : 'a plain folder';
  const noCommit = (asker: string): string => `${asker} needs a commit, but the source ${path} is ${what}.`;
  if (options.rev !== undefined) throw new EnmusterError('usage', noCommit('--rev'), { hint: 'Leave it out.' });
  if (needsCommit) {
    throw new EnmusterError(
      mayBeCommit && !store ? 'git' : 'config',
      noCommit(branch ? '"branch"' : '"tracker": "git"'),
      {
        hint: 'Deploy from a clone of the repository, or take the setting out of this target.',
      },
    );
  }
  if (kind === 'folder') return { cacheFolder, store };
  const { openArchive } = await import('./archive/origin.ts');
  return { origin: await openArchive(settings, scratch), cacheFolder };
}

function folderOrigin({ baseFolder, path }: SourceSettings, root: FolderNode): Origin {
  return {
    root,
    workspace: async () => path,
    async ignoreLists() {
      const outer = baseFolder === path ? undefined : await ignoreLinesOnDisk(baseFolder);
      return [joinIgnoreFiles(baseFolder, path, outer, await ignoreLinesOnDisk(path))];
    },
  };
}

async function assemble(
  found: Origin | undefined,
  cacheFolder: string,
  settings: SourceSettings,
  options: SourceOptions,
  scratch: Scratch,
): Promise<Omit<Source, 'origins'>> {
  const commit = found?.commit;
  const includes = includePatterns(settings);
  const filters = settings.modifiers.flatMap(({ filter }) => filter || []);
  const [hashes, verdicts] = await together([
    LocalCache.load(cacheFolder, digest('hashes', settings.path, commit && includes), options),
    LocalCache.load(cacheFolder, digest('verdicts', settings.path, filters), options),
  ]);
  const disk = new DiskFolder({ root: settings.path, hashes, untracked: commit !== undefined });
  const origin = found ?? folderOrigin(settings, disk);
  // CI jobs often keep their home or cache folder inside the project.
  const ownFolders = [userCacheFolder, userConfigFolder].flatMap(
    (folderIn) => pathBelow(settings.path, realPath(folderIn(scratch.context.env))) || [],
  );
  const readRules = once(async () => compileRules(settings, await origin.ignoreLists(), ownFolders));

  const withIncluded = async ({ excludesSource }: Rules): Promise<FolderNode> => {
    if (includes.length === 0) return origin.root;
    const pick = (root: FolderNode) =>
      pickIncluded(root, settings, excludesSource, (text) => scratch.context.warn(text));
    if (commit)
      return overlay(origin.root, await pick(kindOnDisk(settings.path) ? disk : new MemoryFolder()), settings.fromDisk);
    // A folder or an archive holds it all anyway, but something that is missing is still an error.
    await pick(origin.root);
    return origin.root;
  };

  const read = once(async () => {
    const rules = await readRules();
    const root = await withIncluded(rules);
    const walked = await walk({ ...origin, root }, rules, settings, scratch);
    const { found, logins } = await withoutLogins(walked.found, rules, verdicts);
    const leftOut = [...walked.leftOut, ...logins];
    const commands = new Commands(
      once(() => origin.workspace(root)),
      scratch,
    );
    const items = await mapGivingWay(found, PARALLEL_WORK, scratch.signal, itemMaker(settings, commands, scratch));
    await hashes.save();
    // The host's copy is left alone under the name that it would have had there.
    const spared = leftOut.flatMap(({ path, rule }) =>
      path.endsWith('/') || rule === 'symlinks' ? [] : sitePathOf(path, modifierFor(settings, path), settings),
    );
    return { items, spared, leftOut, rules };
  });
  if (!origin.isDeferred) {
    await readRules();
    inBackground(read());
  }
  const ofFolder = !found && options.isKnown ? await folderFingerprint(read, settings, scratch) : undefined;
  /** A modifier may give a file that is sent a name that the rules exclude. */
  const leavingAlone = (
    { excludesSite }: Rules,
    spared: readonly string[],
    sent: { has(path: string): boolean },
  ): PathTest => {
    const paths = new Set(spared);
    return (path, isFolder) => !sent.has(path) && (paths.has(path) || excludesSite(path, isFolder));
  };

  return {
    commit,
    repository: origin.repository,
    fingerprint: ofFolder ?? origin.fingerprint,
    isDeferred: ofFolder ? await options.isKnown?.(ofFolder, cacheFolder) : origin.isDeferred,
    cacheFolder,
    // The rules hold even where the source can't be read, as before a build.
    exclusions: () =>
      read().then(
        ({ items, spared, rules }) =>
          leavingAlone(
            rules,
            spared,
            new Set(items.flatMap(({ path, modifier }) => (modifier?.filter === '' ? [] : path))),
          ),
        async () => (await readRules()).excludesSite,
      ),
    writeBackPaths: async () => writeBackPaths((await read()).items, settings, commit !== undefined),
    async gitIgnored(paths) {
      const isIncluded = includeMatcher(settings);
      return origin.repository?.ignored(paths.filter((path) => !isIncluded(path))) ?? new Set();
    },
    close: () => scratch.close(),
    async snapshot(deployed, afresh) {
      if (origin.isMissing) throw missingSource(settings.path);
      const { items, spared, leftOut, rules } = await read();
      const trustsNone = Boolean(options.checksum || afresh);
      const { entries, rejected } = await buildEntries(items, deployed, trustsNone, verdicts, scratch.signal);
      await verdicts.save();
      const isExcluded = leavingAlone(rules, [...spared, ...rejected.map(({ path }) => path)], entries);
      const filtered = rejected.map(
        ({ sourcePath: path }): LeftOut => ({ path, rule: 'filter', why: 'a "filter" rejects it' }),
      );
      const secretAt = async (path: string) => {
        const entry = entries.get(path);
        const what = entry?.kind === 'file' ? await secretIn(path, entry.content) : undefined;
        return what && ![path, entry?.sourcePath ?? path].some(rules.isAskedFor) ? what : undefined;
      };
      const snapshot = { commit, entries, isExcluded, leftOut: [...leftOut, ...filtered], secretAt };
      if (deployed) refuseEmptied(snapshot, deployed, settings);
      return withSharedLinks(snapshot, settings.shared);
    },
  };
}
