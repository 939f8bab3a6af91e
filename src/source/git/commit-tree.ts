import { collect } from '../../base/content.ts';
import { EnmusterError } from '../../base/errors.ts';
import { nameOf, parentOf } from '../../base/paths.ts';
import { type Blob, CheckedBlob, once } from '../payload.ts';
import type { Scratch } from '../scratch.ts';
import { BADLY_NAMED, type FileFacts, type FileNode, type FolderNode, MemoryFolder, type TreeNode } from '../tree.ts';
import { missingObject } from './program-store.ts';
import type { Commit, GitStore, TreeRecord } from './store.ts';

class GitBlob extends CheckedBlob {
  constructor(
    id: string,
    size: number,
    private readonly store: GitStore,
  ) {
    super(id, size);
  }
  protected read(): AsyncIterable<Buffer> {
    return this.store.blob(this.id, this.size);
  }
  protected mismatch(): EnmusterError {
    return missingObject(this.id);
  }
}

export async function readCommitTree(
  store: GitStore,
  commit: Commit,
  paths: readonly string[],
  _scratch: Scratch,
): Promise<FolderNode> {
  const root = new MemoryFolder();
  for (const record of await store.list(commit.id, paths)) {
    const payload = new GitBlob(record.id, record.size, store);
    if (record.mode === 0o160000)
      throw new EnmusterError('git', `${record.path} is a submodule, which can't be deployed.`);
    root
      .folderAt(parentOf(record.path))
      ?.children.set(
        nameOf(record.path),
        record.mode === 0o120000
          ? { kind: 'link', target: async () => (await collect(payload.open())).toString() }
          : { kind: 'file', describe: () => ({ mode: record.mode & 0o777, modified: commit.time, payload }) },
      );
  }
  return root;
}
