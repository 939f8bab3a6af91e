import * as fs from 'node:fs';
import { join, resolve } from 'node:path';
import * as git from 'isomorphic-git';
import { codeOf, EnmusterError, messageOf } from '../../base/errors.ts';
import { readIfPresent } from '../../base/files.ts';
import { childOf, isWithin } from '../../base/paths.ts';
import { type Commit, type GitStore, missingObject, parseCommit, type TreeRecord } from './store.ts';

function needsGit(what: string, reply?: string): EnmusterError {
  return new EnmusterError('git', `Reading ${what} needs the git program, which is not on PATH.`, {
    reply,
    hint: 'Install Git.',
  });
}

async function unlessAbsent<T>(lookUp: Promise<T>): Promise<T | undefined> {
  try {
    return await lookUp;
  } catch (error) {
    if (codeOf(error) === 'NotFoundError' || codeOf(error) === 'ObjectTypeError') return undefined;
    throw needsGit('this repository', messageOf(error));
  }
}

/** Reads a repository with isomorphic-git, where no git program is installed. */
export class BuiltinStore implements GitStore {
  private readonly repo: { fs: typeof fs; gitdir: string; cache: object };

  private constructor(
    readonly gitFolder: string,
    readonly commonFolder: string,
    readonly workTree: string | undefined,
  ) {
    this.repo = { fs, gitdir: commonFolder, cache: {} };
  }

  static async open(gitFolder: string, workTree: string | undefined): Promise<BuiltinStore> {
    const common = resolve(gitFolder, (await readIfPresent(join(gitFolder, 'commondir')))?.toString().trim() ?? '.');
    const settings = (await readIfPresent(join(common, 'config')))?.toString() ?? '';
    if (/^\s*objectformat\s*=\s*sha256/im.test(settings)) throw needsGit('a SHA-256 repository');
    if (/^\s*refstorage\s*=\s*reftable/im.test(settings)) throw needsGit('a repository with reftables');
    if (/^\s*(promisor\s*=\s*true|partialclone\s*=)/im.test(settings)) throw needsGit('a partial clone');
    if (fs.existsSync(join(common, 'objects/info/alternates')))
      throw needsGit('a clone that borrows objects (alternates)');
    return new BuiltinStore(gitFolder, common, workTree);
  }

  openOther(gitFolder: string, workTree?: string): Promise<GitStore> {
    return BuiltinStore.open(gitFolder, workTree);
  }

  async setting(path: string): Promise<string | undefined> {
    return (await git.getConfig({ ...this.repo, path }))?.toString();
  }

  /** A linked worktree has a `HEAD` of its own. */
  private async head(): Promise<string> {
    return (await fs.promises.readFile(join(this.gitFolder, 'HEAD'), 'utf8')).replace(/^ref:/, '').trim();
  }

  async commit(name: string): Promise<Commit | undefined> {
    const [, base = '', steps = ''] = /^([^~^:{]+)((?:[~^]\d*)*)$/.exec(name) ?? [];
    if (base === '') throw needsGit(`the revision "${name}"`);
    const ref = base === 'HEAD' || base === '@' ? await this.head() : base;
    let oid = await unlessAbsent(git.resolveRef({ ...this.repo, ref }));
    if (!oid && /^[0-9a-f]{4,}$/.test(ref)) oid = await unlessAbsent(git.expandOid({ ...this.repo, oid: ref }));
    const read = (id?: string) => (id ? unlessAbsent(git.readCommit({ ...this.repo, oid: id })) : undefined);
    let found = await read(oid);
    for (const [, sign, digits] of steps.matchAll(/([~^])(\d*)/g)) {
      const count = Number(digits || 1);
      if (sign === '^' && count > 0) found = await read(found?.commit.parent[count - 1]);
      for (let step = 0; sign === '~' && found && step < count; step++) found = await read(found.commit.parent[0]);
    }
    return found && parseCommit(found.oid, await this.object(found.oid));
  }

  async currentBranch(): Promise<string | undefined> {
    return /^refs\/heads\/(.*)/.exec(await this.head())?.[1];
  }

  async remotes(): Promise<string[]> {
    return (await git.listRemotes(this.repo)).map(({ remote }) => remote);
  }

  async list(commit: string, paths: readonly string[]): Promise<TreeRecord[]> {
    const records: TreeRecord[] = [];
    const visit = async (oid: string, folder: string): Promise<void> => {
      const listing = await unlessAbsent(git.readTree({ ...this.repo, oid }));
      if (!listing) throw missingObject(oid);
      for (const { path: name, mode, type, oid: id } of listing.tree) {
        const path = childOf(folder, name);
        if (!paths.some((wanted) => isWithin(path, wanted) || isWithin(wanted, path))) continue;
        if (type === 'tree') {
          await visit(id, path);
          continue;
        }
        const size = type === 'blob' ? (await this.object(id)).length : Number.NaN;
        // isomorphic-git has already replaced the bytes that are not UTF-8.
        records.push({ path, id, size, mode: Number.parseInt(mode, 8), badlyNamed: path.includes('\ufffd') });
      }
    };
    await visit(commit, '');
    return records;
  }

  private async object(oid: string): Promise<Buffer> {
    const found = await unlessAbsent(git.readObject({ ...this.repo, oid, format: 'content' }));
    if (!found) throw missingObject(oid);
    const bytes = found.object as Uint8Array;
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  }

  async *blob(id: string): AsyncIterable<Buffer> {
    yield await this.object(id);
  }

  async isAncestor(older: string, newer: string): Promise<boolean> {
    const reached = new Set([newer]);
    for (const oid of reached) {
      const parents = (await unlessAbsent(git.readCommit({ ...this.repo, oid })))?.commit.parent ?? [];
      if (parents.includes(older)) return true;
      for (const parent of parents) reached.add(parent);
    }
    return false;
  }

  async countUncommitted(prefix: string): Promise<number> {
    if (this.gitFolder !== this.commonFolder) return 0;
    const options = { ...this.repo, dir: this.workTree as string, filepaths: [prefix || '.'], refresh: false };
    const rows = await git.statusMatrix(options);
    return rows.filter(([, head, work, stage]) => (head === 1 || stage > 0) && !(head === 1 && work === 1)).length;
  }
}
