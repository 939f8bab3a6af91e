import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { mapLimit } from '../../base/concurrency.ts';
import type { Context } from '../../base/context.ts';
import { childOf, foldersOf } from '../../base/paths.ts';
import { matcher } from '../patterns.ts';
import { bytesAt, type FolderNode } from '../tree.ts';
import type { GitStore } from './store.ts';

/** Git passes over a file that it can't read. */
const onDisk = (file: string) => readFile(file).catch(() => undefined);

/** The patterns of a folder's `.gitignore`, rewritten to start at the top. */
function fromTop(folder: string, bytes: Buffer | undefined): string[] {
  const base = folder.replace(/[\\*?[!#]/g, '\\$&');
  return new TextDecoder()
    .decode(bytes)
    .split(/\r?\n/)
    .flatMap((line) => {
      const [, negation, pattern] = /^(!|(?![#!]))( *[^ ].*)$/s.exec(line) ?? [];
      if (pattern === undefined) return [];
      if (folder === '') return line;
      return `${negation}${base}/${/\/ *[^ ]/.test(pattern) ? pattern.replace(/^\//, '') : `**/${pattern}`}`;
    });
}

/**
 * Those of these paths that Git's rules ignore, by the work tree's `.gitignore` files or by those of `commit`. Paths
 * start at the top, and a folder's ends in `/`. `git check-ignore` would need a work tree, and refuses a path behind a link.
 */
export async function ignoredByGit(
  store: GitStore,
  paths: readonly string[],
  env: Context['env'],
  commit?: FolderNode,
): Promise<string[]> {
  const { workTree, commonFolder } = store;
  const home = env.HOME ?? homedir();
  const global =
    (await store.setting('core.excludesfile'))?.replace(/^~(?=\/)/, () => home) ??
    join(env.XDG_CONFIG_HOME || join(home, '.config'), 'git/ignore');
  const outer = await mapLimit(
    [resolve(workTree ?? commonFolder, global), join(commonFolder, 'info/exclude')],
    2,
    onDisk,
  );
  const ignoreCase = (await store.setting('core.ignorecase')) === 'true';
  const folders = ['', ...foldersOf(paths)].sort((a, b) => a.length - b.length);
  const readers = [
    ...(workTree === undefined ? [] : [(path: string) => onDisk(join(workTree, path))]),
    ...(commit ? [(path: string) => bytesAt(commit, path)] : []),
  ];
  const tests = await mapLimit(readers, 2, async (read) => {
    const inner = await mapLimit(folders, 16, async (folder) =>
      fromTop(folder, await read(childOf(folder, '.gitignore'))),
    );
    return matcher([...outer.flatMap((bytes) => fromTop('', bytes)), ...inner.flat()], { ignoreCase });
  });
  return paths.filter((path) => tests.some((test) => test(path.replace(/\/$/, ''), path.endsWith('/'))));
}
