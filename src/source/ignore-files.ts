import { join } from 'node:path';
import { collect } from '../base/content.ts';
import { readIfPresent } from '../base/files.ts';
import { pathBelow } from './disk.ts';
import { blobOf, unreadable } from './payload.ts';
import { type FolderNode, nodeAt } from './tree.ts';

export const IGNORE_FILE = '.enmusterignore';

function linesOf(bytes: Buffer, name: string): string[] {
  return bytes.toString().split(/\r\n|\r|\n/);
}

export async function ignoreLinesOnDisk(folder: string): Promise<string[] | undefined> {
  const file = join(folder, IGNORE_FILE);
  const bytes = await readIfPresent(file).catch((error) => Promise.reject(unreadable(file, error)));
  return bytes && linesOf(bytes, file);
}

export async function ignoreLinesInTree(root: FolderNode, path: string): Promise<string[] | undefined> {
  const node = await nodeAt(root, path);
  if (node?.kind !== 'file') return undefined;
  const blob = await blobOf((await node.describe()).payload);
  return linesOf(await collect(blob.open()), path);
}

/**
 * Joins the file beside the configuration with the one in the source. Patterns start at the source, but in the first
 * file people also write `dist/maps/` for a source of `dist`, as they would in `.gitignore`: both are understood.
 */
export function joinIgnoreFiles(baseFolder: string, source: string, outer?: string[], inner?: string[]): string[] {
  const below = pathBelow(baseFolder, source);
  const fromBase = (outer ?? []).flatMap((line) => {
    const [, negation, pattern = ''] = /^(!?)\/?(.*)$/s.exec(line) ?? [];
    const rest = below && pattern.startsWith(`${below}/`) ? pattern.slice(below.length) : '/';
    return rest === '/' ? [line] : [line, negation + rest];
  });
  return [...fromBase, ...(inner ?? [])];
}
