import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Context } from '../../base/context.ts';
import { EnmusterError } from '../../base/errors.ts';
import { Git, gitFailure } from '../../base/git.ts';
import { ancestorsOf, childOf, foldersOf } from '../../base/paths.ts';
import type { SourceSettings } from '../../model/target.ts';
import { listTree } from '../../source/git/list-tree.ts';
import { withoutRepository } from '../../source/git/locate.ts';
import type { TreeRecord } from '../../source/git/store.ts';
import { includePatterns } from '../../source/include.ts';
import type { Repository } from '../../source/source.ts';

/** Git for Windows knows this name too, and can't open Node's `os.devNull`. */
const NOWHERE = '/dev/null';

/** No hook runs: one may deploy, and where hooks live in the work tree, the host could have written one. */
export const NO_HOOKS = ['-c', `core.hooksPath=${NOWHERE}`];
/** The host's bytes are stored as they are, unless the commit's own `.gitattributes` say otherwise. */
export const VERBATIM = ['core.autocrlf=false', 'core.safecrlf=false', `core.attributesFile=${NOWHERE}`].flatMap(
  (setting) => ['-c', setting],
);

/** The settings for asking a source where files belong. That needs no build, and no link that leads anywhere. */
export function forLookingUp(settings: SourceSettings): SourceSettings {
  const includeIfPresent = includePatterns(settings);
  return { ...settings, branch: undefined, symlinks: 'keep', include: [], includeIfPresent };
}

/** Where Git knows no user, as in CI, commits are made in the tool's name. */
export async function withIdentity(git: Git): Promise<Git> {
  if ((await git.attempt(['var', 'GIT_COMMITTER_IDENT'])).status === 0) return git;
  const [name, email] = ['Enmuster', 'enmuster@localhost'];
  return git.with({
    GIT_AUTHOR_NAME: name,
    GIT_AUTHOR_EMAIL: email,
    GIT_COMMITTER_NAME: name,
    GIT_COMMITTER_EMAIL: email,
  });
}

/** A commit's files below the source, excluded ones too. */
export class Tracked {
  private readonly folders: ReadonlySet<string>;

  constructor(readonly files: ReadonlyMap<string, TreeRecord>) {
    this.folders = foldersOf(files.keys());
  }

  /** Whether a file can't stand here: it is a folder of the commit, or lies in a file, a link or a submodule. */
  blocks(path: string): boolean {
    return this.folders.has(path) || ancestorsOf(path).some((folder) => this.files.has(folder));
  }
}

/** The user's checkout. Paths are below the source. */
export class WorkTree {
  readonly git: Git;
  /** The source's folder. */
  readonly root: string;

  constructor(
    readonly repository: Repository,
    context: Context,
  ) {
    const { workTree, gitFolder, prefix } = repository;
    if (workTree === undefined) {
      throw new EnmusterError('git', 'This is a bare repository, with no work tree to bring files into.', {
        hint: 'Run the command in an ordinary clone.',
      });
    }
    const env = { ...withoutRepository(context.env), GIT_DIR: gitFolder, GIT_WORK_TREE: workTree };
    this.git = new Git(workTree, env, context.signal);
    this.root = join(workTree, prefix);
  }

  fromTop(path: string): string {
    return childOf(this.repository.prefix, path);
  }

  get isMerging(): boolean {
    const marks = ['MERGE_HEAD', 'CHERRY_PICK_HEAD', 'REVERT_HEAD', 'rebase-merge', 'rebase-apply'];
    return marks.some((name) => existsSync(join(this.repository.gitFolder, name)));
  }

  async tracked(commit: string): Promise<Tracked> {
    const records = await listTree(this.git, `${commit}:${this.repository.prefix}`, ['']);
    return new Tracked(new Map(records.map((record) => [record.path, record])));
  }

  /** The ids that the files would get if added now. Unlike `git status`, this is not fooled by `assume-unchanged`. */
  async idsIfAdded(paths: readonly string[]): Promise<string[]> {
    if (paths.length === 0) return [];
    const quote = (path: string): string => `"${path.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"\n`;
    const input = paths.map((path) => quote(this.fromTop(path))).join('');
    return (await this.git.text(['hash-object', '--stdin-paths'], { input })).split('\n');
  }

  async ignored(paths: readonly string[]): Promise<Set<string>> {
    if (paths.length === 0) return new Set();
    const asked = (path: string): string => `./${this.fromTop(path)}`;
    const input = paths.map((path) => `${asked(path)}\0`).join('');
    const { status, stdout, stderr } = await this.git.attempt(['check-ignore', '--no-index', '-z', '--stdin'], {
      input,
    });
    if (status > 1) throw gitFailure('check-ignore', stderr);
    const answers = new Set(stdout.toString().split('\0'));
    return new Set(paths.filter((path) => answers.has(asked(path))));
  }
}
