import type { Context } from '../../base/context.ts';
import { EnmusterError } from '../../base/errors.ts';
import { splitUrl } from '../../config/url.ts';
import { GitFtpConfig } from './config.ts';

async function configFor(scope: string, context: Context): Promise<GitFtpConfig> {
  if (!/^[\w/-]+$/.test(scope))
    throw new EnmusterError('usage', "A scope's name may hold only letters, digits, -, _ and /.");
  const config = await GitFtpConfig.read(context.cwd, context);
  if (!config) throw new EnmusterError('git', 'Scopes are kept in a Git repository, and this is not one.');
  return config;
}

/** As in git-ftp, the login is all before the last `@`, and is not decoded. */
export async function addScope(scope: string, url: string, dryRun: boolean, context: Context): Promise<void> {
  const { git } = await configFor(scope, context);
  const scheme = splitUrl(url)?.scheme;
  const start = scheme ? `${scheme}://` : '';
  const [, user, password, rest = ''] = /^(?:([^:]*)(?::(.*))?@)?([^@]*)$/s.exec(url.slice(start.length)) ?? [];
  if (password) context.conceal(password);
  for (const [key, value] of Object.entries({ url: start + rest, user, password })) {
    if (value === undefined || dryRun) continue;
    await git.text(['config', '--', `git-ftp.${scope}.${key}`, value]);
  }
}

export async function removeScope(scope: string, dryRun: boolean, context: Context): Promise<void> {
  const { git } = await configFor(scope, context);
  const { status } = await git.attempt(['config', '--local', '--get-regexp', `^git-ftp\\.${scope}\\.[^.]+$`]);
  if (status !== 0) throw new EnmusterError('git', `This repository's configuration has no scope "${scope}".`);
  if (!dryRun) await git.text(['config', '--remove-section', `git-ftp.${scope}`]);
}
