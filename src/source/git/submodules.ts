import { join } from 'node:path';
import { EnmusterError } from '../../base/errors.ts';
import { staysInside } from '../../base/paths.ts';
import { unquote } from './attributes.ts';
import { gitFolderOf, isGitFolder } from './locate.ts';
import type { Commit, GitStore, TreeRecord } from './store.ts';

/** The names in `.gitmodules`, by path. */
export function parseGitmodules(text: string): Map<string, string> {
  const names = new Map<string, string>();
  let name: string | undefined;
  for (const line of text.split(/\r?\n/).map((raw) => raw.trim())) {
    if (line.startsWith('[')) name = /^\[submodule\s+"(.*)"\]/is.exec(line)?.[1]?.replace(/\\(.)/gs, '$1');
    const value = /^path\s*=\s*((?:"(?:[^"\\]|\\.)*"|\\.|[^"\\#;])*)/is.exec(line)?.[1]?.trimEnd();
    if (name !== undefined && value) names.set(unquote(value.replace(/(\\.)|"/gs, '$1')), name);
  }
  return names;
}

/** Finds the pinned commit in the submodule's checkout, or in what Git keeps of it after `deinit` or on another branch. */
export async function openSubmodule(
  parent: GitStore,
  { path, id }: TreeRecord,
  name: string | undefined,
  shownPath: string,
): Promise<{ store: GitStore; commit: Commit }> {
  const checkout = parent.workTree !== undefined && staysInside(path) ? join(parent.workTree, path) : undefined;
  const checkedOut = checkout && gitFolderOf(checkout);
  const homes = name !== undefined && staysInside(name) ? [parent.gitFolder, parent.commonFolder] : [];
  const candidates = new Set([checkedOut, ...homes.map((home) => join(home, 'modules', name as string))]);
  let present = false;
  for (const gitFolder of candidates) {
    if (!gitFolder || !isGitFolder(gitFolder)) continue;
    present = true;
    const store = await parent.openOther(gitFolder, gitFolder === checkedOut ? checkout : undefined);
    const commit = await store.commit(id);
    if (commit) return { store, commit };
  }
  const problem = present ? `lacks its pinned commit ${id.slice(0, 7)}` : 'is not in this clone';
  throw new EnmusterError('git', `The submodule ${shownPath} ${problem}.`, {
    path: shownPath,
    hint: 'Run "git submodule update --init --recursive" in a checkout of the commit, or add the folder to "exclude".',
  });
}
