import { join } from 'node:path';
import { mapLimit } from '../../base/concurrency.ts';
import { algorithmOf, blobId } from '../../base/content.ts';
import { EnmusterError } from '../../base/errors.ts';
import { Git } from '../../base/git.ts';
import { readChunks } from '../../source/payload.ts';
import type { Scratch } from '../../source/scratch.ts';
import type { Session } from '../transaction/session.ts';
import { type Arrival, fetchInto, isExecutable } from './host.ts';
import type { PullResult } from './results.ts';
import type { Removal } from './source-paths.ts';
import { NO_HOOKS, type Tracked, VERBATIM, type WorkTree, withIdentity } from './work-tree.ts';

export interface Edits {
  readonly base: string;
  readonly tracked: Tracked;
  readonly arrivals: readonly Arrival[];
  readonly removals: readonly Removal[];
}

const PLAIN_INDEX = ['fileMode', 'ignoreCase', 'sparseCheckout', 'splitIndex', 'fsmonitor'].flatMap((name) => [
  '-c',
  `core.${name}=false`,
]);

export function editsSubject(targetName: string): string {
  return `Bring home the edits made on ${targetName}`;
}

/**
 * Commits the host's edits on top of `base`, in a work tree and an index of its own. Gives `base` back if they change
 * nothing. `ids` are those of the host's bytes, in the order of `arrivals`, as a snapshot of the commit would have them.
 */
export async function commitEdits(
  session: Session,
  workTree: WorkTree,
  { base, tracked, arrivals, removals }: Edits,
  scratch: Scratch,
): Promise<{ commit: string; committed: Tracked; ids: string[] }> {
  const folder = await scratch.newFolder();
  const root = join(folder, workTree.repository.prefix);
  await fetchInto(session, root, arrivals);

  const env = { ...workTree.git.env, GIT_WORK_TREE: folder, GIT_INDEX_FILE: await scratch.newPath() };
  const git = await withIdentity(new Git(folder, env, scratch.signal));
  const run = (args: string[], input?: string) =>
    git.text([...NO_HOOKS, ...VERBATIM, ...PLAIN_INDEX, ...args], { input });
  const update = (flags: string[], files: readonly Removal[]) =>
    run(
      ['update-index', ...flags, '-z', '--stdin'],
      files.map(({ sourcePath }) => `${workTree.fromTop(sourcePath)}\0`).join(''),
    );
  await run(['read-tree', base]);
  await update(['--force-remove'], removals);
  await update(['--add'], arrivals);
  await update(
    ['--chmod=+x'],
    arrivals.filter(({ sourcePath, stat }) => !tracked.files.has(sourcePath) && isExecutable(session, stat)),
  );
  const tree = await run(['write-tree']);
  const message = editsSubject(session.target.name);
  const unchanged = tree === (await run(['rev-parse', `${base}^{tree}`]));
  const commit = unchanged ? base : await run(['commit-tree', tree, '-p', base, '-m', message]);

  const committed = await workTree.tracked(commit);
  const ids = await mapLimit(arrivals, 8, async ({ sourcePath, stat: { size } }) => {
    const read = () => readChunks(join(root, sourcePath), size);
    const id = await blobId(read(), size, algorithmOf(commit));
    // What `.gitattributes` convert has a SHA-1 id in any repository.
    return id === committed.files.get(sourcePath)?.id ? id : blobId(read(), size);
  });
  return { commit, committed, ids };
}

/** Throws if Git would not even begin, which leaves the work tree as it was. */
export async function merge(
  workTree: WorkTree,
  commit: string,
  targetName: string,
  noCommit = false,
): Promise<Pick<PullResult, 'merge' | 'conflicts'>> {
  // With no signal: a merge that is stopped half way leaves a lock and half the files.
  const git = await withIdentity(new Git(workTree.git.cwd, workTree.git.env));
  const how = noCommit ? ['--no-commit', '--no-ff'] : ['--commit', '--ff'];
  const flags = [...how, '--no-squash', '--no-edit', '--no-autostash', '--no-overwrite-ignore'];
  const message = `Merge the edits made on ${targetName}`;
  const { status, stdout, stderr } = await git.attempt([...NO_HOOKS, 'merge', ...flags, '-m', message, commit]);
  if (status === 0) return { merge: workTree.isMerging ? 'staged' : 'merged', conflicts: [] };
  if (workTree.isMerging) {
    const unmerged = await git.text(['diff', '--name-only', '--diff-filter=U', '-z']);
    return { merge: 'conflict', conflicts: unmerged.split('\0').filter(Boolean) };
  }
  throw new EnmusterError('git', "Git would not merge the host's edits. Nothing was changed or recorded.", {
    reply: (stderr || stdout.toString()).trim(),
    hint: 'Commit or stash your own changes, then pull again. A shallow clone may need "git fetch --unshallow".',
  });
}
