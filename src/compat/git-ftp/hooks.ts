import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { EnmusterError, throwIfAborted } from '../../base/errors.ts';
import { childOf, isWithin } from '../../base/paths.ts';
import { runProgram } from '../../base/programs.ts';
import type { Job } from '../../deploy/options.ts';
import type { ChangeSummary, StatusResult } from '../../deploy/results.ts';
import type { Target } from '../../model/target.ts';
import type { GitFtpConfig } from './config.ts';
import { filledInHere } from './rules.ts';
import type { GitFtpSetup } from './target.ts';

interface Push {
  readonly commit?: string;
  readonly previousCommit?: string;
  readonly changes?: readonly ChangeSummary[];
}

async function hookFile(name: string, config: GitFtpConfig): Promise<string | undefined> {
  const file = resolve(config.folder, await config.git.text(['rev-parse', '--git-path', `hooks/${name}`]));
  return existsSync(file) ? file : undefined;
}

/** As in git-ftp, bash runs a hook that has no #! line. Windows knows no such line, so there too a shell starts it. */
const THROUGH_BASH = 'command -v bash >/dev/null && exec bash -c \'"$0" "$@"\' "$0" "$@"; "$0" "$@"';

/** Runs one of git-ftp's hooks, if it exists, with git-ftp's arguments and input. Resolves to its failure, if any. */
export async function runHook(
  name: 'pre-ftp-push' | 'post-ftp-push',
  { commit = '', previousCommit = '', changes = [] }: Push,
  { config, scope, syncroot }: GitFtpSetup,
  { target, context, emit }: Job,
): Promise<EnmusterError | undefined> {
  const file = await hookFile(name, config);
  if (!file) return undefined;
  const { scheme, host, port, path } = target.connection;
  const server = port ? `${host}:${port}` : host;
  const user = await target.credentials.user();
  const folder = scheme !== 'sftp' ? path : path.startsWith('/') ? path.slice(1) : childOf('~', path);
  const url = `${scheme}://${user ? `${encodeURIComponent(user)}:***@` : ''}${server}/${childOf(folder, '')}`;

  const added = changes.flatMap(({ action, path }) => (action === 'delete' ? [] : path));
  const deleted = changes.flatMap(({ action, path, from }) => (action === 'delete' ? path : (from ?? [])));
  const lines = (letter: string, paths: string[]) =>
    paths.sort().map((each) => `${letter} ${childOf(syncroot, each)}\0`);
  const status = await runProgram(['sh', '-c', THROUGH_BASH, file, scope ?? server, url, commit, previousCommit], {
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

/**
 * git-ftp reads files after `pre-ftp-push`, which may therefore build the included ones. So where there are any, the hook
 * runs before the source is read. Resolves to the target to deploy, if it has run.
 */
export async function runHookEarly(
  preview: () => Promise<StatusResult>,
  setup: GitFtpSetup,
  job: Job,
): Promise<Target | undefined> {
  const { config, syncroot, rules } = setup;
  if (rules.include.length === 0 || !(await hookFile('pre-ftp-push', config))) return undefined;
  const { commit, deployedCommit: previousCommit, changes: planned } = await preview();
  if (planned.length === 0 && commit === previousCommit) return undefined;
  const changes = [...planned];
  for (const { path, isFolder, isPresent, triggers } of rules.include) {
    if (isFolder || !isPresent || planned.some((change) => change.path === path)) continue;
    if (!triggers || (await haveChanged(triggers, { commit, previousCommit }, config)))
      changes.push({ action: 'update', path, bytes: 0 });
  }
  const edited = await filledInHere(config, syncroot, rules, true);
  const failure = await runHook('pre-ftp-push', { commit, previousCommit, changes }, setup, job);
  if (failure) throw failure;
  // What was edited before the hook ran is uncommitted work, and stays here.
  const written = (await filledInHere(config, syncroot, rules, true)).filter((path) => !edited.includes(path));
  const { source } = job.target;
  return { ...job.target, source: { ...source, fromDisk: [...(source.fromDisk ?? []), ...written] } };
}

async function haveChanged(
  paths: readonly string[],
  { commit, previousCommit }: Push,
  { git }: GitFtpConfig,
): Promise<boolean> {
  if (!commit || !previousCommit) return false;
  return (
    (await git.attempt(['diff', '--quiet', previousCommit, commit, '--', ...paths.map((path) => `:/${path}`)]))
      .status === 1
  );
}

/** git-ftp deletes a missing `FILE:TRIGGER` file only when a trigger has changed. Otherwise it was just not built. */
export async function refuseUnbuilt(
  { commit, previousCommit, changes = [] }: Push,
  { config, rules }: GitFtpSetup,
): Promise<void> {
  for (const { path, isPresent, triggers } of rules.include) {
    if (isPresent || !triggers || !changes.some((change) => change.action === 'delete' && isWithin(change.path, path)))
      continue;
    if (await haveChanged(triggers, { commit, previousCommit }, config)) continue;
    throw new EnmusterError('local-file', `${path} is named in .git-ftp-include, but is missing here.`, {
      path,
      hint: 'Build it. To delete it from the host, take its line out of .git-ftp-include.',
    });
  }
}
