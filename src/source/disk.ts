import { type Dirent, lstatSync, readdirSync, readFileSync, realpathSync, type Stats } from 'node:fs';
import { readlink } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, relative, sep } from 'node:path';
import { startBlobHash } from '../base/content.ts';
import type { LocalCache } from './cache.ts';
import { headOf, refuseStandIn } from './contents.ts';
import { CHUNK_BYTES, FileBlob, unreadable } from './payload.ts';
import {
  BADLY_NAMED,
  decodeName,
  type FileFacts,
  type FileNode,
  type FolderNode,
  SPECIAL,
  type TreeNode,
} from './tree.ts';

/** FAT's clock ticks every 2 s. A file younger than that could change again and keep its time, so it is not cached. */
const SETTLED_MS = 2000;

/** The path below a folder with `/` between its names, or undefined if it is not below it. */
export function pathBelow(folder: string, file: string): string | undefined {
  const path = relative(folder, file).split(sep).join('/');
  return path === '..' || path.startsWith('../') || isAbsolute(path) ? undefined : path;
}

/** Resolves the links in as much of a path as exists. */
export function realPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return dirname(path) === path ? path : join(realPath(dirname(path)), basename(path));
  }
}

export interface Disk {
  /** A real path, through no link. */
  readonly root: string;
  readonly hashes: LocalCache;
  readonly untracked: boolean;
}

function permissionsOf(stats: Stats): number | undefined {
  // Windows makes up 0666 for every file.
  return process.platform === 'win32' ? undefined : stats.mode & 0o777;
}

async function hashLarge(file: string, size: number): Promise<FileBlob> {
  const blob = await FileBlob.hash(file, size);
  refuseStandIn(await headOf(blob), file);
  return blob;
}

// The calls here are synchronous, which is several times faster for many small files. Callers give way now and then.
class DiskFile implements FileNode {
  readonly kind = 'file';
  private facts?: FileFacts | Promise<FileFacts>;

  constructor(
    private readonly disk: Disk,
    private readonly file: string,
  ) {}

  get untracked(): boolean {
    return this.disk.untracked;
  }

  describe(): FileFacts | Promise<FileFacts> {
    this.facts ??= this.read();
    return this.facts;
  }

  private read(): FileFacts | Promise<FileFacts> {
    const { file } = this;
    try {
      const stats = lstatSync(file);
      const { size, mtimeMs, ctimeMs } = stats;
      const facts = (id: string): FileFacts => ({
        mode: permissionsOf(stats),
        modified: Math.floor(mtimeMs / 1000),
        payload: new FileBlob(id, size, file),
      });
      // A build may restore a file's size and mtime, but not its ctime.
      const stamp = `${stats.ino} ${size} ${Math.floor(mtimeMs)} ${Math.floor(ctimeMs)} `;
      const cached = this.disk.hashes.get(file);
      if (cached?.startsWith(stamp)) return facts(cached.slice(stamp.length));
      const settled = Date.now() - Math.max(mtimeMs, ctimeMs) > SETTLED_MS;
      const remember = ({ id }: { id: string }): FileFacts => {
        if (settled) this.disk.hashes.set(file, stamp + id);
        return facts(id);
      };
      if (size > CHUNK_BYTES) return hashLarge(file, size).then(remember);
      const bytes = readFileSync(file);
      refuseStandIn(bytes, file);
      return remember({ id: startBlobHash(size, 'sha1').update(bytes).digest('hex') });
    } catch (error) {
      throw unreadable(file, error);
    }
  }
}

export class DiskFolder implements FolderNode {
  readonly kind = 'folder';
  private children?: Map<string, TreeNode>;

  constructor(
    private readonly disk: Disk,
    private readonly folder = disk.root,
  ) {}

  get untracked(): boolean {
    return this.disk.untracked;
  }

  async list(): Promise<ReadonlyMap<string, TreeNode>> {
    try {
      this.children ??= this.read();
      return this.children;
    } catch (error) {
      throw unreadable(this.folder, error);
    }
  }

  private read(): Map<string, TreeNode> {
    const children = new Map<string, TreeNode>();
    const entries = readdirSync(this.folder, { withFileTypes: true });
    if (!entries.some(({ name }) => name.includes('\ufffd'))) {
      for (const entry of entries) children.set(entry.name, this.nodeFor(entry.name, entry));
      return children;
    }
    for (const bytes of readdirSync(this.folder, { encoding: 'buffer' })) {
      const { name, valid } = decodeName(bytes);
      children.set(name, valid ? this.nodeFor(name, lstatSync(this.folder + sep + name)) : BADLY_NAMED);
    }
    return children;
  }

  private nodeFor(name: string, listed: Dirent | Stats): TreeNode {
    const file = this.folder + sep + name;
    // On Windows, readdir calls every reparse point a link, OneDrive's files and folders too.
    const type = listed.isFile() || listed.isDirectory() ? listed : lstatSync(file);
    if (type.isFile()) return new DiskFile(this.disk, file);
    if (type.isDirectory()) return new DiskFolder(this.disk, file);
    if (!type.isSymbolicLink()) return SPECIAL;
    return {
      kind: 'link',
      untracked: this.untracked,
      target: () =>
        readlink(file).then(
          (target) => target.split(sep).join('/'),
          (error) => Promise.reject(unreadable(file, error)),
        ),
    };
  }
}
