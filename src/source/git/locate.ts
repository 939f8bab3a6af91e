import { existsSync, readFileSync, statSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
import type { Context } from '../../base/context.ts';
import { pathBelow, realPath } from '../disk.ts';

type Env = Context['env'];

/** Variables that tie Git to one repository. A hook gets some of them, often as relative paths. */
const PATH_VARIABLES = ['GIT_DIR', 'GIT_WORK_TREE', 'GIT_COMMON_DIR', 'GIT_INDEX_FILE', 'GIT_OBJECT_DIRECTORY'];
const OTHER_VARIABLES = ['GIT_ALTERNATE_OBJECT_DIRECTORIES', 'GIT_QUARANTINE_PATH', 'GIT_PREFIX', 'GIT_CONFIG'];
const PATHSPEC_VARIABLES = ['LITERAL', 'GLOB', 'NOGLOB', 'ICASE'].map((kind) => `GIT_${kind}_PATHSPECS`);

export interface Location {
  /** Where to run Git, and with what. */
  readonly cwd: string;
  readonly env: Env;
  readonly gitFolder: string;
  readonly workTree?: string;
  /** The folder that stands for the top of a commit. */
  readonly top: string;
}

export function withoutRepository(env: Env): Env {
  const dropped = [...PATH_VARIABLES, ...OTHER_VARIABLES, ...PATHSPEC_VARIABLES];
  return Object.fromEntries(Object.entries(env).filter(([name]) => !dropped.includes(name)));
}

export function isGitFolder(folder: string): boolean {
  const has = (name: string): boolean => existsSync(join(folder, name));
  return has('HEAD') && ((has('objects') && has('refs')) || has('commondir'));
}

/** The Git folder of the work tree whose top this is. In a linked worktree and a submodule, a file names it. */
export function gitFolderOf(workTree: string): string | undefined {
  const dotGit = join(workTree, '.git');
  if (!existsSync(dotGit)) return undefined;
  if (statSync(dotGit).isDirectory()) return realPath(dotGit);
  return realPath(resolve(workTree, /^gitdir: (.*)/.exec(readFileSync(dotGit, 'utf8'))?.[1] ?? '.git'));
}

function discover(start: string, env: Env): Omit<Location, 'env'> | undefined {
  const ceilings = (env.GIT_CEILING_DIRECTORIES ?? '').split(delimiter).filter(Boolean).map(realPath);
  for (let top = start; ; top = dirname(top)) {
    const gitFolder = gitFolderOf(top);
    if (gitFolder) return { cwd: top, top, gitFolder, workTree: top };
    if (isGitFolder(top)) return { cwd: top, top, gitFolder: top };
    if (dirname(top) === top || ceilings.includes(dirname(top))) return undefined;
  }
}

/**
 * The repository that holds a source, which need not exist on disk. Both paths are real ones. A hook's variables count
 * only for the repository that they were set for, since the hook may deploy another.
 */
export function locateRepository(source: string, baseFolder: string, context: Context): Location | undefined {
  const clean = withoutRepository(context.env);
  const given: Record<string, string | undefined> = {};
  for (const name of PATH_VARIABLES) {
    const value = context.env[name];
    if (value) given[name] = realPath(resolve(context.cwd, value));
  }
  const { GIT_DIR: gitFolder, GIT_WORK_TREE: workTree, GIT_OBJECT_DIRECTORY } = given;
  const { GIT_ALTERNATE_OBJECT_DIRECTORIES, GIT_QUARANTINE_PATH } = context.env;
  const objects = { GIT_OBJECT_DIRECTORY, GIT_ALTERNATE_OBJECT_DIRECTORIES, GIT_QUARANTINE_PATH };
  const named = gitFolder !== undefined && isGitFolder(gitFolder);
  const explicit = (top: string): Location | undefined => {
    if (!named || pathBelow(top, source) === undefined) return undefined;
    return { cwd: top, top, gitFolder, workTree: top, env: { ...clean, ...objects, ...given } };
  };

  const asked = workTree === undefined ? undefined : explicit(workTree);
  if (asked) return asked;
  const found = discover(source, clean);
  if (!found) return workTree === undefined ? explicit(baseFolder) : undefined;
  return { ...found, env: !gitFolder || found.gitFolder === gitFolder ? { ...clean, ...objects } : clean };
}
