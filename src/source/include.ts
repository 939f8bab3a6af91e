import { posix } from 'node:path';
import { EnmusterError } from '../base/errors.ts';
import { childOf, isWithin, nameOf, parentOf, staysInside } from '../base/paths.ts';
import type { Manifest } from '../model/manifest.ts';
import type { Snapshot } from '../model/snapshot.ts';
import type { SourceSettings } from '../model/target.ts';
import { matcher, type PathTest } from './patterns.ts';
import { once } from './payload.ts';
import { PLACEHOLDERS } from './rules.ts';
import { type FolderNode, MemoryFolder, nodeAt, type TreeNode } from './tree.ts';

function expandBraces(pattern: string): string[] {
  const [, before, choices, after] = /^(.*?)\{([^{}]*,[^{}]*)\}(.*)$/s.exec(pattern) ?? [];
  return choices === undefined ? [pattern] : choices.split(',').flatMap((one) => expandBraces(before + one + after));
}

function tidy(pattern: string): string {
  return posix.normalize(pattern.replace(/^\/+/, '')).replace(/^\.(\/|$)|\/$/, '');
}

export function includePatterns({ include, includeIfPresent = [] }: SourceSettings): string[] {
  return [...include, ...includeIfPresent];
}

/** Whether `include` would take a file at this path, were there one. */
export function includeMatcher(settings: SourceSettings): PathTest {
  const paths = includePatterns(settings).map(tidy);
  const matchesGlob = matcher(paths.flatMap(expandBraces).map((glob) => `/${glob}`));
  return (path) => paths.some((named) => isWithin(path.normalize(), named.normalize())) || matchesGlob(path);
}

async function findMatches(root: FolderNode, pattern: string, isExcluded: PathTest): Promise<Map<string, TreeNode>> {
  const path = tidy(pattern);
  if (path !== '' && !staysInside(path)) {
    throw new EnmusterError('config', `"include" names ${pattern}, which is outside the source.`, {
      hint: 'Its paths start at "source", and must stay below it.',
    });
  }
  // A name such as `[id].js` means itself.
  const named = await nodeAt(root, path);
  if (named) return new Map([[path, named]]);

  const matches = new Map<string, TreeNode>();
  const search = async (node: TreeNode, at: string, globs: readonly (PathTest | '**')[]): Promise<void> => {
    const [glob, ...rest] = globs;
    if (glob === undefined) {
      if (node.kind !== 'file' || !pattern.endsWith('/')) matches.set(at, node);
      return;
    }
    if (node.kind !== 'folder') return;
    if (glob === '**') await search(node, at, rest);
    for (const [name, child] of await node.list()) {
      const below = childOf(at, name);
      if (glob !== '**' && glob(name)) await search(child, below, rest);
      else if (glob === '**' && child.kind === 'folder' && !isExcluded(below, true)) await search(child, below, globs);
    }
  };
  for (const choice of expandBraces(path)) {
    await search(
      root,
      '',
      choice.split('/').map((name) => (name === '**' ? name : matcher([`/${name}`]))),
    );
  }
  return matches;
}

/** The part of a tree that `include` names. */
export async function pickIncluded(
  root: FolderNode,
  settings: SourceSettings,
  isExcluded: PathTest,
  warn: (message: string) => void,
): Promise<FolderNode> {
  const picked = new MemoryFolder();
  let everything = false;
  for (const pattern of includePatterns(settings)) {
    const matches = await findMatches(root, pattern, isExcluded);
    if (matches.size === 0 && settings.include.includes(pattern)) {
      throw new EnmusterError('local-file', `"include" names ${pattern}, but ${settings.path} holds no such thing.`, {
        hint: 'Build or install it first, or take it out of "include".',
      });
    }
    if (matches.size > 0 && [...matches].every(([path, { kind }]) => isExcluded(path, kind === 'folder'))) {
      warn(`"include" names ${pattern}, but that is excluded, so it is not deployed.`);
    }
    everything ||= matches.has('');
    // `folderAt` gives nothing where a folder above is already taken whole.
    for (const [path, node] of matches) picked.folderAt(parentOf(path))?.children.set(nameOf(path), node);
  }
  return everything ? root : picked;
}

/**
 * A clean-up or a fresh clone often leaves a build's folder there, but empty or with only a placeholder. That is as
 * missing as a folder that is gone, if the host would lose files by it.
 */
export function refuseEmptied({ entries, isExcluded }: Snapshot, deployed: Manifest, settings: SourceSettings): void {
  for (const pattern of settings.include) {
    const folder = settings.lowercase ? tidy(pattern).toLowerCase() : tidy(pattern);
    const holdsFiles = (files: Manifest): boolean => {
      for (const [path, { kind }] of files) {
        if (
          isWithin(path.normalize(), folder.normalize()) &&
          kind !== 'folder' &&
          !PLACEHOLDERS.has(nameOf(path)) &&
          !isExcluded(path)
        )
          return true;
      }
      return false;
    };
    if (holdsFiles(entries) || !holdsFiles(deployed)) continue;
    throw new EnmusterError('local-file', `"include" names ${pattern}, which is empty here but not on the host.`, {
      hint: 'Build or install it first. To delete its files from the host, take it out of "include".',
    });
  }
}

/** Adds what `extra` holds to a commit's tree. Where both have a path the commit wins, so no uncommitted edit goes out. */
export function overlay(committed: FolderNode, extra: FolderNode, unless: readonly string[] = [], at = ''): FolderNode {
  return {
    kind: 'folder',
    untracked: committed.untracked,
    list: once(async () => {
      const children = new Map(await committed.list());
      for (const [name, node] of await extra.list()) {
        const own = children.get(name);
        if (!own || unless.includes(childOf(at, name))) children.set(name, node);
        else if (own.kind === 'folder' && node.kind === 'folder')
          children.set(name, overlay(own, node, unless, childOf(at, name)));
      }
      return children;
    }),
  };
}
