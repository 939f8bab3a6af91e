import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { together } from '../../base/concurrency.ts';
import { asEnmusterError, EnmusterError } from '../../base/errors.ts';
import { Git, GitMissing } from '../../base/git.ts';
import { ancestorsOf, childOf, isWithin } from '../../base/paths.ts';
import type { SourceSettings } from '../../model/target.ts';
import { pathBelow } from '../disk.ts';
import { commitFingerprint } from '../fingerprint.ts';
import { IGNORE_FILE, ignoreLinesInTree, ignoreLinesOnDisk, joinIgnoreFiles } from '../ignore-files.ts';
import { includePatterns } from '../include.ts';
import { once } from '../payload.ts';
import { PLACEHOLDERS } from '../rules.ts';
import type { Scratch } from '../scratch.ts';
import type { Repository, SourceOptions } from '../source.ts';
import { type FolderNode, MemoryFolder, nodeAt, type Origin } from '../tree.ts';
import { linkTools, writeOut } from '../workspace.ts';
import { readCommitTree } from './commit-tree.ts';
import { ignoredByGit } from './ignored.ts';
import type { Location } from './locate.ts';
import { followingOuterLinks } from './outer-links.ts';
import { ProgramStore } from './program-store.ts';
import type { Commit, GitStore } from './store.ts';
import { cacheFolderOf } from './store.ts';

const NEAR_COMMITS = 10;

export async function openStore(location: Location, scratch: Scratch): Promise<GitStore> {
  try {
    return await ProgramStore.open(new Git(location.cwd, location.env, scratch.signal), location.workTree, scratch);
  } catch (error) {
    if (!(error instanceof GitMissing)) {
      const failure = asEnmusterError(error);
      const hint = `Mend the repository in ${location.top}, or set "tracker" to "folder" to deploy the files as they are.`;
      throw failure.kind === 'git' ? failure.with({ hint: failure.details.hint ?? hint }) : failure;
    }
    scratch.context.detail('There is no git program on PATH: reading the repository with isomorphic-git.');
    const { BuiltinStore } = await import('./builtin-store.ts');
    return BuiltinStore.open(location.gitFolder, location.workTree);
  }
}

/** A clone made by CI often has no local branch, only the remote-tracking one. */
async function findBranch(store: GitStore, branch: string): Promise<Commit | undefined> {
  const local = await store.commit(`refs/heads/${branch}`);
  if (local) return local;
  const remotes = await store.remotes();
  const tips = await together(remotes.map((remote) => store.commit(`refs/remotes/${remote}/${branch}`)));
  const preferred = tips[remotes.indexOf('origin')];
  if (preferred || new Set(tips.flatMap((tip) => tip?.id ?? [])).size < 2) return preferred ?? tips.find(Boolean);
  throw new EnmusterError(
    'git',
    `There is no local branch "${branch}", and the remotes' branches of that name differ.`,
    {
      hint: `Name one in full, such as "${remotes[tips.findIndex(Boolean)]}/${branch}".`,
    },
  );
}

async function findCommit(store: GitStore, rev: string | undefined, branch: string | undefined): Promise<Commit> {
  if (rev !== undefined) {
    const commit = (await store.commit(rev)) ?? (await findBranch(store, rev));
    if (commit) return commit;
    throw new EnmusterError('git', `"${rev}" names no commit in this repository.`, {
      hint: 'Check the spelling, or fetch it: a shallow clone holds only the latest commits.',
    });
  }
  const commit = (await findBranch(store, branch as string)) ?? (await store.commit(branch as string));
  if (commit) return commit;
  throw new EnmusterError('git', `This repository has no branch "${branch}".`, {
    hint: `Check "branch", fetch it with "git fetch origin ${branch}:${branch}", or deploy what is checked out with --rev HEAD.`,
  });
}

/** A folder of a commit, and the files above it that bear on it. */
function pathsFor(prefix: string): string[] {
  const above = (name: string) => ['', ...ancestorsOf(prefix)].map((folder) => childOf(folder, name));
  return [prefix, '.gitmodules', ...above('.gitattributes'), ...above('.gitignore')];
}

async function holdsFiles(folder: FolderNode): Promise<boolean> {
  return [...(await folder.list()).keys()].some((name) => !PLACEHOLDERS.has(name));
}

/** The usual case, which needs no process of its own. */
async function isJustBefore(store: GitStore, id: string, commit: Commit): Promise<boolean> {
  let at: Commit | undefined = commit;
  for (let steps = 0; at?.firstParent && steps < NEAR_COMMITS && !store.isPartial; steps++) {
    if (at.firstParent === id) return true;
    at = await store.commit(at.firstParent);
  }
  return id === commit.id;
}

/** Undefined if the source turns out to be a folder that Git ignores. Paths in `settings` are real ones. */
export async function openCommit(
  store: GitStore,
  top: string,
  settings: SourceSettings,
  options: SourceOptions,
  scratch: Scratch,
): Promise<Origin | undefined> {
  const prefix = pathBelow(top, settings.path) as string;
  const basePrefix = pathBelow(top, settings.baseFolder);
  const { env } = scratch.context;
  const isIgnoredFolder = async (): Promise<boolean> =>
    !settings.tracker && prefix !== '' && (await ignoredByGit(store, [childOf(prefix, 'any-file')], env)).length > 0;

  const named = (options.rev ?? settings.branch) !== undefined;
  const [head, chosen] = await together([
    store.commit('HEAD'),
    named ? findCommit(store, options.rev, settings.branch) : undefined,
  ]);
  const commit = chosen ?? head;
  if (!commit) {
    if (await isIgnoredFolder()) return undefined;
    throw new EnmusterError('git', 'This repository has no commit to deploy.', {
      hint: 'Commit the site, name a "branch", or set "tracker" to "folder" to deploy the files as they are.',
    });
  }

  const outerIgnore = basePrefix === undefined || basePrefix === prefix ? undefined : childOf(basePrefix, IGNORE_FILE);
  const paths = [...pathsFor(prefix), ...(outerIgnore ? [outerIgnore] : [])];
  const isCheckedOut = store.workTree !== undefined && commit.id === head?.id;
  const fingerprint = await commitFingerprint(store, commit, isCheckedOut, settings, scratch);
  const isDeferred = fingerprint !== undefined && (await options.isKnown?.(fingerprint, cacheFolderOf(store)));
  const whole = once(() => readCommitTree(store, commit, paths, scratch));
  const everything = once(() => readCommitTree(store, commit, [''], scratch));
  const isHollow = async (): Promise<boolean> => {
    const node = await nodeAt(await whole(), prefix);
    return node?.kind !== 'folder' || !(await holdsFiles(node));
  };
  const findRoot = once(async (): Promise<FolderNode> => {
    // ls-tree shows nothing for a path inside a submodule.
    const node = (await nodeAt(await whole(), prefix)) ?? (await nodeAt(await everything(), prefix));
    // A folder that is built may be deployed in part, by naming the parts.
    if (!node && settings.tracker === 'git' && includePatterns(settings).length > 0) return new MemoryFolder();
    if (node?.kind === 'folder') return node;
    throw new EnmusterError('git', `The commit ${commit.id.slice(0, 7)} has no folder ${prefix}.`, {
      hint: 'Check "source". Commit the folder, or set "tracker" to "folder" to deploy its files as they are.',
    });
  });
  // Only a folder that holds files has a fingerprint, so one that is known needs no look.
  const [hollow, branch] = await together([
    !isDeferred && isHollow(),
    named ? (options.rev === undefined ? settings.branch : undefined) : store.currentBranch(),
  ]);
  if (hollow && (await isIgnoredFolder())) return undefined;
  const root: FolderNode = isDeferred
    ? { kind: 'folder', list: async () => (await findRoot()).list() }
    : await findRoot();

  const repository: Repository = {
    gitFolder: store.gitFolder,
    workTree: store.workTree,
    prefix,
    hasCommit: async (id) => (await store.commit(id)) !== undefined,
    localBlob: (id, size) => (store.isPartial || !/^[0-9a-f]{40,64}$/.test(id) ? undefined : store.blob(id, size)),
    otherCheckout: store.workTree !== undefined && head?.tree !== commit.tree ? head?.id : undefined,
    async relationTo(id) {
      // The id comes from the host, and must not be taken for an option.
      const other = /^[0-9a-f]{40,64}$/.test(id) ? await store.commit(id) : undefined;
      if (!other) return 'unknown';
      if ((await isJustBefore(store, other.id, commit)) || (await store.isAncestor(other.id, commit.id)))
        return 'not-ancestor';
      if (await store.isAncestor(commit.id, other.id)) return 'ancestor';
      return existsSync(join(store.commonFolder, 'shallow')) ? 'unknown' : 'not-ancestor';
    },
    async ignored(paths) {
      const fromTop = paths.map((path) => childOf(prefix, path));
      const ignored = new Set(await ignoredByGit(store, fromTop, env, isCheckedOut ? undefined : await whole()));
      return new Set(paths.filter((path) => ignored.has(childOf(prefix, path))));
    },
    // It only feeds a note, so trouble in the work tree must not stop the commit from going out.
    countUncommitted: once(async () => (isCheckedOut ? store.countUncommitted(prefix).catch(() => 0) : 0)),
  };

  const followsOut = settings.linksMayLeave && settings.symlinks === 'follow' && prefix !== '';
  return {
    root: followsOut ? followingOuterLinks(root, prefix, everything) : root,
    repository,
    fingerprint: hollow ? undefined : fingerprint,
    isDeferred,
    commit: { id: commit.id, subject: commit.subject, ...(branch && { branch }) },
    async ignoreLists() {
      const { baseFolder, path } = settings;
      const tree = await whole();
      const [outer, inner, outerOnDisk = outer, innerOnDisk = inner] = await together([
        outerIgnore === undefined ? undefined : ignoreLinesInTree(tree, outerIgnore),
        ignoreLinesInTree(tree, childOf(prefix, IGNORE_FILE)),
        baseFolder === path ? undefined : ignoreLinesOnDisk(baseFolder),
        ignoreLinesOnDisk(path),
      ]);
      const working = joinIgnoreFiles(baseFolder, path, outerOnDisk, innerOnDisk);
      // Another branch may hold files that only its own copy knows to be private.
      if (isCheckedOut || !(outer || inner)) return [working];
      return [working, joinIgnoreFiles(baseFolder, path, outer, inner)];
    },
    async workspace(tree) {
      const copy = await scratch.newFolder();
      const folder = join(copy, prefix);
      await writeOut(tree, folder, scratch);
      // Scripts and tools' settings often stand beside the configuration, above the source.
      if (basePrefix !== undefined && basePrefix !== prefix && isWithin(prefix, basePrefix)) {
        const above = await nodeAt(await readCommitTree(store, commit, pathsFor(basePrefix), scratch), basePrefix);
        if (above?.kind === 'folder') await writeOut(above, join(copy, basePrefix), scratch, folder);
        await linkTools(settings.baseFolder, join(copy, basePrefix));
      }
      await linkTools(settings.path, folder);
      return folder;
    },
  };
}
