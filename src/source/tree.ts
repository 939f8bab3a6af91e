import { isUtf8 } from 'node:buffer';
import { collect } from '../base/content.ts';
import type { CommitInfo } from '../model/snapshot.ts';
import { blobOf, type Payload } from './payload.ts';
import type { Repository } from './source.ts';

/** A commit, a folder and an archive all look like this. Nothing is read until asked for, so what is excluded can't fail. */
export type TreeNode = FileNode | LinkNode | FolderNode | UnusableNode;

export interface FileFacts {
  /** Permission bits. Absent where they can't be known, as on Windows. */
  readonly mode?: number;
  readonly modified?: number;
  readonly payload: Payload;
}

interface Provenance {
  /** Not a part of the deployed commit itself. It holds for all below a folder. */
  readonly untracked?: boolean;
}

export interface FileNode extends Provenance {
  readonly kind: 'file';
  describe(): FileFacts | Promise<FileFacts>;
}

export interface LinkNode extends Provenance {
  readonly kind: 'link';
  target(): Promise<string>;
}

export interface FolderNode extends Provenance {
  readonly kind: 'folder';
  list(): Promise<ReadonlyMap<string, TreeNode>>;
}

export interface UnusableNode extends Provenance {
  readonly kind: 'unusable';
  /** `special` is a socket, a pipe or a device. */
  readonly problem: 'special' | 'encoding';
}

/** What a source reads from. */
export interface Origin {
  readonly root: FolderNode;
  readonly commit?: CommitInfo;
  readonly repository?: Repository;
  readonly fingerprint?: string;
  /** Nothing of the tree has been read, as it is unlikely to be needed. */
  readonly isDeferred?: boolean;
  /** The folder is not there, so `root` is empty and must not be deployed. */
  readonly isMissing?: boolean;
  /** Even a link that is kept may not lead outside. */
  readonly confinesLinks?: boolean;
  /** The lines of each copy of the ignore files that counts. */
  ignoreLists(): Promise<string[][]>;
  /** A folder on disk for commands to run in. `root` is this origin's, with what `include` adds. */
  workspace(root: FolderNode): Promise<string>;
}

export class MemoryFolder implements FolderNode {
  readonly kind = 'folder';
  readonly children = new Map<string, TreeNode>();

  async list(): Promise<ReadonlyMap<string, TreeNode>> {
    return this.children;
  }

  /** The folder at a path below this one, made if need be. Undefined if something else is in the way. */
  folderAt(path: string): MemoryFolder | undefined {
    let folder: MemoryFolder = this;
    for (const name of path === '' ? [] : path.split('/')) {
      const child = folder.children.get(name) ?? new MemoryFolder();
      if (!(child instanceof MemoryFolder)) return undefined;
      folder.children.set(name, child);
      folder = child;
    }
    return folder;
  }
}

/** Follows no link. */
export async function nodeAt(root: FolderNode, path: string): Promise<TreeNode | undefined> {
  let node: TreeNode | undefined = root;
  for (const name of path === '' ? [] : path.split('/')) {
    node = node?.kind === 'folder' ? (await node.list()).get(name) : undefined;
  }
  return node;
}

/** Undefined unless a file stands there. */
export async function bytesAt(root: FolderNode, path: string): Promise<Buffer | undefined> {
  const node = await nodeAt(root, path);
  return node?.kind === 'file' ? collect((await blobOf((await node.describe()).payload)).open()) : undefined;
}

export const BADLY_NAMED: UnusableNode = { kind: 'unusable', problem: 'encoding' };
export const SPECIAL: UnusableNode = { kind: 'unusable', problem: 'special' };

/** Text for a name that may not be UTF-8: such a one shows its high bytes as `\xNN`. */
export function decodeName(bytes: Buffer): { name: string; valid: boolean } {
  if (isUtf8(bytes)) return { name: bytes.toString(), valid: true };
  const name = bytes.toString('latin1').replace(/[\x80-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`);
  return { name, valid: false };
}
