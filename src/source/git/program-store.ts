import { open } from 'node:fs/promises';
import { delimiter, join, resolve } from 'node:path';
import { pipeline } from 'node:stream';
import { createInflate } from 'node:zlib';
import { together } from '../../base/concurrency.ts';
import { blobHeader } from '../../base/content.ts';
import { EnmusterError, messageOf } from '../../base/errors.ts';
import { Git } from '../../base/git.ts';
import { LocalCache } from '../cache.ts';
import { CHUNK_BYTES, digest } from '../payload.ts';
import type { Scratch } from '../scratch.ts';
import { BatchReader, SMALL_MEMORY } from './batch.ts';
import { listTree } from './list-tree.ts';
import { withoutRepository } from './locate.ts';
import { type Commit, cacheFolderOf, type GitStore, missingObject, parseCommit, type TreeRecord } from './store.ts';

/** A larger blob gets a stream of its own, so that memory stays flat. */
const BATCHED_BYTES = 1024 * 1024;

function parseSettings(output: string): Map<string, string> {
  return new Map(
    output.split('\0').map((item) => {
      const split = item.indexOf('\n');
      return split === -1 ? [item, 'true'] : [item.slice(0, split), item.slice(split + 1)];
    }),
  );
}

export class ProgramStore implements GitStore {
  private constructor(
    readonly git: Git,
    private readonly batch: BatchReader,
    readonly settings: ReadonlyMap<string, string>,
    private readonly scratch: Scratch,
    readonly gitFolder: string,
    readonly commonFolder: string,
    readonly workTree: string | undefined,
  ) {}

  static async open(plain: Git, workTree: string | undefined, scratch: Scratch) {
    const [folders, settings] = await together([
      plain.read(['rev-parse', '--is-bare-repository', '--absolute-git-dir', '--git-common-dir']),
      plain.read(['config', '--list', '-z']).then(parseSettings),
    ]);
    const [bare, gitFolder = '', common = ''] = folders.split('\n');
    const commonFolder = resolve(plain.cwd, common);
    let git = plain;
    if (scratch.readOnly && promisorOf(settings)) {
      // A dry run must not add to the repository, so what it fetches goes to a temporary folder.
      const others = [objectFolder(plain, commonFolder), plain.env.GIT_ALTERNATE_OBJECT_DIRECTORIES];
      git = plain.with({
        GIT_OBJECT_DIRECTORY: await scratch.newFolder(),
        GIT_ALTERNATE_OBJECT_DIRECTORIES: others.filter(Boolean).join(delimiter),
      });
    }
    const top = bare === 'true' ? undefined : workTree;
    return new ProgramStore(git, new BatchReader(git), settings, scratch, resolve(gitFolder), commonFolder, top);
  }

  get isPartial(): boolean {
    return promisorOf(this.settings) !== undefined;
  }

  openOther(gitFolder: string, workTree?: string): Promise<GitStore> {
    // The work tree that a submodule's settings name may be gone.
    const env = { ...withoutRepository(this.git.env), GIT_DIR: gitFolder, GIT_WORK_TREE: workTree ?? gitFolder };
    return ProgramStore.open(new Git(workTree ?? gitFolder, env, this.scratch.signal), workTree, this.scratch);
  }

  async setting(key: string): Promise<string | undefined> {
    return this.settings.get(key);
  }

  async commit(name: string): Promise<Commit | undefined> {
    // In two steps, since `:/text` would take a suffix for a part of its text.
    const id = name.startsWith(':/') ? (await this.batch.read(name))?.id : name;
    const object = id === undefined ? undefined : await this.batch.read(`${id}^{commit}`);
    return object && parseCommit(object.id, object.body);
  }

  async currentBranch(): Promise<string | undefined> {
    return /^refs\/heads\/(.*)/.exec((await this.git.ask(['symbolic-ref', '-q', 'HEAD'], 'read')) ?? '')?.[1];
  }

  async remotes(): Promise<string[]> {
    return [...this.settings.keys()].flatMap((key) => /^remote\.(.*)\.url$/.exec(key)?.[1] ?? []);
  }

  async list(commit: string, paths: readonly string[]): Promise<TreeRecord[]> {
    const promisor = promisorOf(this.settings);
    const fetch = promisor ? (ids: readonly string[]) => this.fetchMissing(promisor, commit, new Set(ids)) : undefined;
    const { readOnly } = this.scratch;
    const loadSizes = () => LocalCache.load(cacheFolderOf(this), digest('sizes', paths), { readOnly });
    return listTree(this.git, commit, paths, loadSizes, fetch);
  }

  /** A partial clone would otherwise fetch its blobs one by one, each over a new connection. */
  private async fetchMissing(remote: string, commit: string, wanted: ReadonlySet<string>): Promise<void> {
    const objects = await this.git.text([
      'rev-list',
      '--objects',
      '--no-object-names',
      '--missing=print',
      `${commit}^{tree}`,
    ]);
    const missing = objects
      .split('\n')
      .flatMap((line) => (line[0] === '?' && wanted.has(line.slice(1)) ? line.slice(1) : []));
    if (missing.length === 0) return;
    const quiet = ['-c', 'fetch.negotiationAlgorithm=noop', '-c', 'gc.auto=0', '-c', 'maintenance.auto=false'];
    const flags = ['--no-tags', '--no-write-fetch-head', '--recurse-submodules=no', '--filter=blob:none', '--stdin'];
    const { status, stderr } = await this.git.attempt([...quiet, 'fetch', ...flags, '--', remote], {
      input: `${missing.join('\n')}\n`,
    });
    if (status === 0) return;
    throw new EnmusterError(
      'git',
      `This partial clone lacks ${missing.length} of the commit's files, and can't fetch them.`,
      {
        reply: stderr.trim(),
        hint: `Make sure that "git fetch ${remote}" works, or deploy from a full clone.`,
      },
    );
  }

  async *blob(id: string, size: number): AsyncIterable<Buffer> {
    if (size > BATCHED_BYTES) return yield* this.largeBlob(id, size);
    const object = await this.batch.read(id);
    if (!object) throw missingObject(id);
    yield object.body;
  }

  /** Git maps a loose object whole, however large, so those are inflated here. */
  private async *largeBlob(id: string, size: number): AsyncIterable<Buffer> {
    const file = join(objectFolder(this.git, this.commonFolder), id.slice(0, 2), id.slice(2));
    const loose = await open(file).catch(() => undefined);
    if (!loose) return yield* this.git.stream([...SMALL_MEMORY, 'cat-file', 'blob', id]);
    let header = blobHeader(size).length;
    try {
      const input = loose.createReadStream({ highWaterMark: CHUNK_BYTES });
      for await (const chunk of pipeline(input, createInflate({ chunkSize: CHUNK_BYTES }), () => {})) {
        yield chunk.subarray(header);
        header = Math.max(0, header - chunk.length);
      }
    } catch (error) {
      throw missingObject(id).with({ reply: messageOf(error) });
    }
  }

  async isAncestor(older: string, newer: string): Promise<boolean> {
    return (await this.git.ask(['merge-base', '--is-ancestor', older, newer])) !== undefined;
  }

  async countUncommitted(prefix: string): Promise<number> {
    const flags = ['--porcelain', '-z', '--untracked-files=no', '--no-renames', '--ignore-submodules=untracked'];
    const output = await this.git.read(['--literal-pathspecs', 'status', ...flags, '--', prefix || '.']);
    return output.split('\0').length - 1;
  }
}

function objectFolder(git: Git, commonFolder: string): string {
  return git.env.GIT_OBJECT_DIRECTORY ?? join(commonFolder, 'objects');
}

/** The remote that a partial clone gets its missing objects from. */
function promisorOf(settings: ReadonlyMap<string, string>): string | undefined {
  const key = [...settings].find(([name, value]) => /^remote\..*\.promisor$/.test(name) && value === 'true')?.[0];
  return key?.slice('remote.'.length, -'.promisor'.length) ?? settings.get('extensions.partialclone');
}
