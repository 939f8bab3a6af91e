import { join } from 'node:path';
import { EnmusterError } from '../base/errors.ts';
import { readIfPresent } from '../base/files.ts';
import { decodeTextFile } from '../base/text-file.ts';
import { pathBelow } from './disk.ts';
import { unreadable } from './payload.ts';
import { bytesAt, type FolderNode } from './tree.ts';

export const IGNORE_FILE = '.enmusterignore';

/** Where a backslash quotes nothing that needs it, it is Windows's separator. In `logs\*` it could be either. */
function withSlashes(line: string, place: string): string {
  if (line.startsWith('#')) return line;
  if (/(?<!\\)\\(?:[\p{L}\p{N}_.]|$)/u.test(line)) return line.replaceAll('\\', '/');
  if (!/[^\\/]\\\*/.test(line)) return line;
  throw new EnmusterError('config', `${place}: in "${line}", the backslash could separate folders or quote the star.`, {
    hint: 'Write / between folders, and [*] for a star in a name.',
  });
}

function linesOf(bytes: Buffer, name: string): string[] {
  return decodeTextFile(bytes, name)
    .split('\n')
    .flatMap((line, index) => {
      // Git would look for a name that starts with the indent. That stays, but so does what was probably meant.
      const trimmed = line.replace(/^\s+|(?<!\\)\s+$/g, '');
      const tidy = withSlashes(trimmed, `${name}, line ${index + 1}`).replace(/^(!?)\.\//, '$1/');
      return /^ +[^\s#]/.test(line) ? [line, tidy] : [tidy];
    });
}

export async function ignoreLinesOnDisk(folder: string): Promise<string[] | undefined> {
  const file = join(folder, IGNORE_FILE);
  const bytes = await readIfPresent(file).catch((error) => Promise.reject(unreadable(file, error)));
  return bytes && linesOf(bytes, file);
}

export async function ignoreLinesInTree(root: FolderNode, path: string): Promise<string[] | undefined> {
  const bytes = await bytesAt(root, path);
  return bytes && linesOf(bytes, path);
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
