import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { EnmusterError, throwIfAborted } from '../../base/errors.ts';
import { childOf, isWithin } from '../../base/paths.ts';
import { runProgram } from '../../base/programs.ts';
import type { Job } from '../../deploy/options.ts';
import type { ChangeSummary } from '../../deploy/results.ts';
import type { GitFtpSetup } from './target.ts';

interface Push {
  readonly commit?: string;
  readonly previousCommit?: string;
  readonly changes?: readonly ChangeSummary[];
}

/** Runs one of git-ftp's hooks, if it exists, with git-ftp's arguments and input. Resolves to its failure, if any. */
export async function runHook(
  name: 'pre-ftp-push' | 'post-ftp-push',
  { commit = '', previousCommit = '', changes = [] }: Push,
  { config, scope, syncroot }: GitFtpSetup,
  { target, context, emit }: Job,
): Promise<EnmusterError | undefined> {
  const file = resolve(config.folder, await config.git.text(['rev-parse', '--git-path', `hooks/${name}`]));
  if (!existsSync(file)) return undefined;
  const { scheme, host, port, path } = target.connection;
  const server = port ? `${host}:${port}` : host;
  const user = await target.credentials.user();
  const folder = scheme !== 'sftp' ? path : path.startsWith('/') ? path.slice(1) : childOf('~', path);
  const url = `${scheme}://${user ? `${encodeURIComponent(user)}:***@` : ''}${server}/${childOf(folder, '')}`;

  const added = changes.flatMap(({ action, path }) => (action === 'delete' ? [] : path));
  const deleted = changes.flatMap(({ action, path, from }) => (action === 'delete' ? path : (from ?? [])));
  const lines = (letter: string, paths: string[]) =>
    paths.sort().map((each) => `${letter} ${childOf(syncroot, each)}\0`);
  // Through a shell, as git-ftp does it: a hook needs no #! line, and Windows knows none.
  const status = await runProgram(['sh', '-c', '"$0" "$@"', file, scope ?? server, url, commit, previousCommit], {
    cwd: config.folder,
    env: context.env,
    stdin: Buffer.from([...lines('A', added), ...lines('D', deleted)].join('')),
    signal: context.signal,
    onOutput: (text) => emit?.({ type: 'output', script: name, text }),
  });
  throwIfAborted(context.signal);
  if (status === 0) return undefined;
  const hint =
    name === 'pre-ftp-push' ? 'Nothing was changed. --no-verify skips the hook.' : 'The deploy itself is complete.';
  return new EnmusterError('script', `The ${name} hook exited with ${status}.`, { path: file, hint });
}

/** git-ftp deletes a missing `FILE:TRIGGER` file only when a trigger has changed. Otherwise it was just not built. */
export async function refuseUnbuilt(
  { commit, previousCommit, changes = [] }: Push,
  { config, rules }: GitFtpSetup,
): Promise<void> {
  for (const { path, isPresent, triggers } of rules.include) {
    if (isPresent || !triggers || !changes.some((change) => change.action === 'delete' && isWithin(change.path, path)))
      continue;
    const diff =
      commit &&
      previousCommit &&
      (await config.git.attempt(['diff', '--quiet', previousCommit, commit, '--', ...triggers]));
    if (diff && diff.status === 1) continue;
    throw new EnmusterError('local-file', `${path} is named in .git-ftp-include, but is missing here.`, {
      path,
      hint: 'Build it. To delete it from the host, take its line out of .git-ftp-include.',
    });
  }
}
