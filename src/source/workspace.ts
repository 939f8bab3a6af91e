import { existsSync } from 'node:fs';
import { mkdir, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { mapLimit } from '../base/concurrency.ts';
import { codeOf, EnmusterError, messageOf, throwIfAborted } from '../base/errors.ts';
import { staysInside } from '../base/paths.ts';
import { blobOf } from './payload.ts';
import type { Scratch } from './scratch.ts';
import type { FileNode, FolderNode, LinkNode } from './tree.ts';

/** Where package managers put the tools that commands call. */
const TOOL_FOLDERS = ['node_modules', 'vendor'];

/**
 * Writes a tree into an empty folder, excluded files too, since a command may read them. What can't be read, such as
 * an absent submodule, is left out: if it is to be deployed, the snapshot fails on it anyway.
 */
export async function writeOut(
  root: FolderNode,
  destination: string,
  scratch: Scratch,
  except?: string,
): Promise<void> {
  const files: [string, FileNode][] = [];
  const links: [string, LinkNode][] = [];
  const attempt = async (file: string, write: () => Promise<unknown>): Promise<void> => {
    throwIfAborted(scratch.signal);
    await write().catch((error) => {
      if (error instanceof EnmusterError)
        return scratch.context.detail(`Left out of the commands' copy: ${error.message}`);
      throw new EnmusterError('local-file', `Can't write ${file}, in the copy of the source that commands run in.`, {
        reply: messageOf(error),
        hint: `Point TMPDIR at a disk ${codeOf(error) === 'EEXIST' ? 'that tells upper from lower case' : 'with room'}.`,
      });
    });
  };
  const visit = async (folder: FolderNode, at: string): Promise<void> => {
    await mkdir(at, { recursive: true });
    for (const [name, node] of await folder.list()) {
      if (!staysInside(name) || name.toLowerCase() === '.git') continue;
      const file = join(at, name);
      if (file === except) continue;
      if (node.kind === 'folder') await attempt(file, () => visit(node, file));
      else if (node.kind === 'file') files.push([file, node]);
      else if (node.kind === 'link') links.push([file, node]);
    }
  };
  await visit(root, destination);
  await mapLimit(files, 16, ([file, node]) =>
    attempt(file, async () => {
      const { mode = 0o644, payload } = await node.describe();
      await writeFile(file, (await blobOf(payload)).open(), { mode: mode | 0o600, flag: 'wx' });
    }),
  );
  // Last, so that nothing is written through one. Windows may not allow them.
  for (const [file, node] of links) await symlink(await node.target(), file).catch(() => {});
}

/** Lends the copy the installed tools of the folder that it stands for. */
export async function linkTools(original: string, copy: string): Promise<void> {
  for (const name of TOOL_FOLDERS) {
    if (existsSync(join(original, name)))
      await symlink(join(original, name), join(copy, name), 'junction').catch(() => {});
  }
}
