import { join } from 'node:path';
import { EnmusterError } from '../../base/errors.ts';
import type { Git } from '../../base/git.ts';

/** The mode of a tree's entry that names another repository's commit. */
export const SUBMODULE = 0o160000;

/** One file, link or submodule of a commit. */
export interface TreeRecord {
  /** Git's mode, such as `0o100644`. */
  readonly mode: number;
  readonly id: string;
  /** Not a number if the object is missing, and for a submodule. */
  readonly size: number;
  readonly path: string;
  readonly badlyNamed?: boolean;
}

export interface Commit {
  readonly id: string;
  readonly tree: string;
  readonly firstParent?: string;
  readonly subject: string;
  /** The committer's, in seconds. */
  readonly time: number;
}

/** A repository, read by the git program or by isomorphic-git. */
export interface GitStore {
  /** Absent where the program is not installed. */
  readonly git?: Git;
  readonly gitFolder: string;
  /** What linked worktrees share. */
  readonly commonFolder: string;
  readonly workTree?: string;
  /** Asking for an object that it lacks makes Git fetch it. */
  readonly isPartial?: boolean;
  /** All of Git's configuration, where that can be listed. */
  readonly settings?: ReadonlyMap<string, string>;
  setting(key: string): Promise<string | undefined>;
  /** Undefined if the name leads to no commit. */
  commit(name: string): Promise<Commit | undefined>;
  currentBranch(): Promise<string | undefined>;
  remotes(): Promise<string[]>;
  /** All at or below these paths, in Git's order. `''` is the whole commit. */
  list(commit: string, paths: readonly string[]): Promise<TreeRecord[]>;
  blob(id: string, size: number): AsyncIterable<Buffer>;
  /** Both commits are in the repository. A shallow one may lack what joins them. */
  isAncestor(older: string, newer: string): Promise<boolean>;
  countUncommitted(prefix: string): Promise<number>;
  /** Opens a submodule's repository in the same way. */
  openOther(gitFolder: string, workTree?: string): Promise<GitStore>;
}

export function missingObject(id: string): EnmusterError {
  return new EnmusterError('git', `The repository lacks the object ${id}, or it is damaged.`, {
    hint: 'Run "git fsck", or deploy from a fresh clone.',
  });
}

export function parseCommit(id: string, body: Buffer): Commit {
  const split = body.indexOf('\n\n');
  const headers = body.toString('latin1', 0, split === -1 ? undefined : split);
  const message = split === -1 ? '' : decode(body.subarray(split + 2), /^encoding (.*)$/m.exec(headers)?.[1]);
  const paragraph = message.trim().split(/\r?\n\s*\n/, 1)[0] as string;
  return {
    id,
    tree: /^tree (\w+)/.exec(headers)?.[1] ?? '',
    firstParent: /^parent (\w+)/m.exec(headers)?.[1],
    subject: paragraph.replace(/\s*\n\s*/g, ' '),
    time: Number(/^committer .*> (\d+)/m.exec(headers)?.[1] ?? 0),
  };
}

function decode(bytes: Buffer, encoding: string | undefined): string {
  try {
    return new TextDecoder(encoding).decode(bytes);
  } catch {
    return bytes.toString();
  }
}

export function cacheFolderOf({ commonFolder }: GitStore): string {
  return join(commonFolder, 'enmuster');
}
