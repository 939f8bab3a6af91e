import { createReadStream } from 'node:fs';
import { collect, startBlobHash } from '../../base/content.ts';
import { EnmusterError, messageOf } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { nameOf, parentOf, staysInside } from '../../base/paths.ts';
import type { SourceSettings } from '../../model/target.ts';
import { refuseStandIn } from '../contents.ts';
import { IGNORE_FILE, ignoreLinesInTree, ignoreLinesOnDisk } from '../ignore-files.ts';
import { CHUNK_BYTES, CheckedBlob, unreadable } from '../payload.ts';
import type { Scratch } from '../scratch.ts';
import { BADLY_NAMED, MemoryFolder, nodeAt, type Origin, SPECIAL, type TreeNode } from '../tree.ts';
import { linkTools, writeOut } from '../workspace.ts';
import type { Member } from './member.ts';

/** More than an LFS pointer can have. */
const TELLING_BYTES = 2048;

/** A stretch of the one temporary file that an archive is unpacked into, so that no name of its own reaches the disk. */
class Slice extends CheckedBlob {
  constructor(
    id: string,
    size: number,
    private readonly pack: { file: string },
    private readonly start: number,
  ) {
    super(id, size);
  }

  protected async *read(): AsyncIterable<Buffer> {
    const { pack, start, size } = this;
    try {
      if (size > 0) yield* createReadStream(pack.file, { start, end: start + size - 1, highWaterMark: CHUNK_BYTES });
    } catch (error) {
      throw unreadable(pack.file, error);
    }
  }

  protected mismatch(): EnmusterError {
    return new EnmusterError('local-file', `The temporary file ${this.pack.file} was changed.`, {
      hint: 'Push again.',
    });
  }
}

async function* membersOf(file: string): AsyncIterable<Member> {
  const magic = (await collect(createReadStream(file, { end: 261 }))).toString('latin1');
  const isTar = magic.startsWith('ustar', 257) || /\.tar$/i.test(file);
  const gzipped = magic.startsWith('\x1f\x8b');
  if (gzipped || isTar) yield* (await import('./tar.ts')).tarMembers(file, gzipped);
  else if (magic.startsWith('PK')) yield* (await import('./zip.ts')).zipMembers(file);
  else throw new Error('It is not a .zip, .tar or .tar.gz file.');
}

function tidy(name: string): string {
  return name
    .split('/')
    .filter((part) => part !== '' && part !== '.')
    .join('/');
}

async function unpack(archive: string, scratch: Scratch): Promise<MemoryFolder> {
  const root = new MemoryFolder();
  const pack = { file: '' };
  const refused = (why: string): EnmusterError =>
    new EnmusterError('local-file', `The archive ${archive} is refused: ${why}.`, {
      hint: 'Make the archive again, or unpack it and deploy the folder.',
    });
  const pathOf = (name: string): string => {
    const path = tidy(name);
    if (name.startsWith('/') || (path !== '' && !staysInside(path))) throw refused(`${name} leads outside it`);
    if (path.split('/').length > LIMITS.folderDepth + 1)
      throw refused(`${name} is over ${LIMITS.folderDepth} folders deep`);
    return path;
  };
  const otherNode = async ({ kind, name, target = '' }: Member): Promise<TreeNode> => {
    if (kind === 'link') return { kind, target: async () => target };
    const node = kind === 'hardlink' ? await nodeAt(root, pathOf(target)) : SPECIAL;
    if (!node || node.kind === 'folder') throw refused(`${name} is a hard link to ${target}, which it does not hold`);
    return node;
  };

  async function* contents(): AsyncIterable<Buffer> {
    let offset = 0;
    let count = 0;
    for await (const member of membersOf(archive)) {
      const { kind, name, size, modified } = member;
      if (++count > LIMITS.archiveEntries) throw refused(`it has over ${LIMITS.archiveEntries} entries`);
      if (offset + size > LIMITS.archiveBytes) throw refused(`it unpacks to over ${LIMITS.archiveBytes / 2 ** 30} GiB`);
      const path = pathOf(name);
      const folder = root.folderAt(kind === 'folder' ? path : parentOf(path));
      if (!folder) throw refused(`${name} lies behind a link or a file`);
      if (kind === 'folder') continue;
      if (path === '' || folder.children.get(nameOf(path))?.kind === 'folder')
        throw refused(`${name} is also a folder`);
      let node: TreeNode;
      if (kind === 'file') {
        const hash = startBlobHash(size, 'sha1');
        let head = Buffer.alloc(0);
        for await (const chunk of member.open()) {
          if (head.length < TELLING_BYTES) head = Buffer.concat([head, chunk.subarray(0, TELLING_BYTES)]);
          hash.update(chunk);
          yield chunk;
        }
        const facts = {
          mode: member.mode === undefined ? undefined : member.mode & 0o777,
          modified,
          payload: new Slice(hash.digest('hex'), size, pack, offset),
        };
        node = { kind, describe: () => facts };
        try {
          refuseStandIn(head, path);
        } catch (error) {
          // Not yet, since the file may be excluded.
          node = { kind, describe: () => Promise.reject(error) };
        }
        offset += size;
      } else {
        node = await otherNode(member);
      }
      folder.children.set(nameOf(path), member.badlyNamed ? BADLY_NAMED : node);
    }
  }

  try {
    pack.file = (await scratch.spool(contents())).file;
  } catch (error) {
    if (error instanceof EnmusterError) throw error;
    throw refused("it can't be read").with({ reply: messageOf(error) });
  }
  return root;
}

export async function openArchive(settings: SourceSettings, scratch: Scratch): Promise<Origin> {
  const whole = await unpack(settings.path, scratch);
  const root = await nodeAt(whole, tidy(settings.inner ?? ''));
  if (root?.kind !== 'folder') {
    throw new EnmusterError('config', `The archive ${settings.path} has no folder ${settings.inner}.`, {
      hint: `Check what follows "#" in "source". At its top it holds: ${[...whole.children.keys()].slice(0, 10).join(', ')}`,
    });
  }
  return {
    root,
    confinesLinks: true,
    async ignoreLists() {
      const outer = await ignoreLinesOnDisk(settings.baseFolder);
      return [[...((await ignoreLinesInTree(root, IGNORE_FILE)) ?? []), ...(outer ?? [])]];
    },
    async workspace(tree) {
      const folder = await scratch.newFolder();
      await writeOut(tree, folder, scratch);
      await linkTools(settings.baseFolder, folder);
      return folder;
    },
  };
}
