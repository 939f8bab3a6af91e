import { createHash, type Hash } from 'node:crypto';
import { lstat, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Context } from '../base/context.ts';
import { gitOf } from '../deploy/preview/repository.ts';
import type { Target } from '../model/target.ts';

const PASSED_OVER = /^(\.git|\.enmuster|node_modules)$/;

/** Changes when the target's source does. Cheap enough to ask for every second, as the host is left alone. */
export async function sourceStamp(target: Target, env: Context['env']): Promise<string> {
  const { path, branch, tracker, include } = target.source;
  const git = gitOf(target, { env });
  // A branch may exist only as a remote's, which show-ref finds too.
  const commit = await git.ask(branch === undefined ? ['rev-parse', 'HEAD'] : ['show-ref', '--', branch]);
  const isOnDisk =
    tracker === 'folder' ||
    git.cwd !== path ||
    (commit === undefined && branch === undefined) ||
    (path !== target.baseFolder && (await git.ask(['check-ignore', 'any-file'])) !== undefined);
  const folders = isOnDisk ? [path] : include.map((glob) => join(path, glob.replace(/[^/]*[*?[{].*$/, '')));
  return [commit, ...(await Promise.all(folders.map(diskStamp)))].join();
}

/** Changes when a file does, or any file below a folder. It reads no content. */
export async function diskStamp(path: string): Promise<string> {
  const hash = createHash('sha1');
  await addTo(hash, path, stat);
  return hash.digest('hex');
}

async function addTo(hash: Hash, path: string, look: typeof stat | typeof lstat): Promise<void> {
  const stats = await look(path).catch(() => undefined);
  if (!stats?.isDirectory()) return void hash.update(`${path}\0${stats?.size} ${stats?.mtimeMs} ${stats?.mode}\0`);
  const names = await readdir(path).catch(() => []);
  for (const name of names.sort()) if (!PASSED_OVER.test(name)) await addTo(hash, join(path, name), lstat);
}
