import { together } from '../../base/concurrency.ts';
import { collect } from '../../base/content.ts';
import { EnmusterError } from '../../base/errors.ts';
import { childOf, nameOf, parentOf } from '../../base/paths.ts';
import { CheckedBlob, once } from '../payload.ts';
import type { Scratch } from '../scratch.ts';
import { BADLY_NAMED, type FileFacts, type FileNode, type FolderNode, MemoryFolder, type TreeNode } from '../tree.ts';
import { type Attributes, compileAttributes } from './attributes.ts';
import { CheckedOutFiles } from './checked-out.ts';
import { Converter } from './convert.ts';
import { type Commit, type GitStore, missingObject, SUBMODULE, type TreeRecord } from './store.ts';
import { openSubmodule, parseGitmodules } from './submodules.ts';

const LINK = 0o120000;

interface Reading {
  readonly store: GitStore;
  readonly commit: Commit;
  readonly converter: Converter;
  readonly checkedOut?: CheckedOutFiles;
  readonly attributesOf?: (path: string) => Attributes;
}

class GitBlob extends CheckedBlob {
  constructor(
    private readonly record: TreeRecord,
    private readonly store: GitStore,
    private readonly checkedOut?: CheckedOutFiles,
  ) {
    super(record.id, record.size);
    if (Number.isNaN(record.size)) throw this.mismatch();
  }

  override open(start = 0): AsyncIterable<Buffer> {
    return this.checkedOut?.open(this.record, start, () => super.open(start)) ?? super.open(start);
  }

  protected read(): AsyncIterable<Buffer> {
    return this.store.blob(this.id, this.size);
  }

  protected mismatch(): EnmusterError {
    return missingObject(this.id).with({ path: this.record.path });
  }
}

class GitFile implements FileNode {
  readonly kind = 'file';
  private converted?: Promise<FileFacts>;

  constructor(
    private readonly record: TreeRecord,
    private readonly reading: Reading,
  ) {}

  describe(): FileFacts | Promise<FileFacts> {
    const { path, mode } = this.record;
    const { store, commit, converter, attributesOf, checkedOut } = this.reading;
    const facts = {
      mode: mode & 0o100 ? 0o755 : 0o644,
      modified: commit.time,
      payload: new GitBlob(this.record, store, checkedOut),
    };
    if (!attributesOf) return facts;
    this.converted ??= converter
      .convert(facts.payload, path, attributesOf(path))
      .then((payload) => ({ ...facts, payload }));
    return this.converted;
  }
}

/**
 * The part of a commit at or below `paths`, from the commit's top. `paths` must take in the `.gitattributes` files
 * above them, and `.gitmodules`. `mountedAt` is a submodule's path in the outermost repository.
 */
export async function readCommitTree(
  store: GitStore,
  commit: Commit,
  paths: readonly string[],
  scratch: Scratch,
  mountedAt = '',
): Promise<FolderNode> {
  const records = await store.list(commit.id, paths);
  const textOf = async (record: TreeRecord) => (await collect(new GitBlob(record, store).open())).toString();
  const attributeFiles = await together(
    records
      .filter(({ path, mode }) => mode < LINK && path.endsWith('.gitattributes') && nameOf(path) === '.gitattributes')
      .map(async (record) => [parentOf(record.path), await textOf(record)] as const),
  );
  const attributesOf = compileAttributes(new Map(attributeFiles));
  const checkedOut = store.workTree === undefined ? undefined : new CheckedOutFiles(store.workTree, scratch.signal);
  const reading: Reading = { store, commit, attributesOf, checkedOut, converter: new Converter(store, scratch) };

  const submoduleNames = once(async () => {
    const record = records.find(({ path }) => path === '.gitmodules');
    return parseGitmodules(record ? await textOf(record) : '');
  });
  const listSubmodule = async (record: TreeRecord) => {
    const path = childOf(mountedAt, record.path);
    const inner = await openSubmodule(store, record, (await submoduleNames()).get(record.path), path);
    return (await readCommitTree(inner.store, inner.commit, [''], scratch, path)).list();
  };
  const nodeFor = (record: TreeRecord): TreeNode => {
    if (record.badlyNamed) return BADLY_NAMED;
    if (record.mode === LINK) return { kind: 'link', target: once(() => textOf(record)) };
    if (record.mode === SUBMODULE) return { kind: 'folder', untracked: true, list: once(() => listSubmodule(record)) };
    return new GitFile(record, reading);
  };

  const root = new MemoryFolder();
  let folder: MemoryFolder | undefined = root;
  let folderPath = '';
  for (const record of records) {
    const parent = parentOf(record.path);
    if (parent !== folderPath) folder = root.folderAt(parent);
    folderPath = parent;
    if (!folder) throw new EnmusterError('git', `In the commit ${commit.id}, ${parent} is both a file and a folder.`);
    folder.children.set(nameOf(record.path), nodeFor(record));
  }
  return root;
}
