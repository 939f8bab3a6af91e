import { userInfo } from 'node:os';
import type { Context } from '../../base/context.ts';
import { EnmusterError } from '../../base/errors.ts';
import { shellQuote } from '../../base/shell-quote.ts';
import type { JsonObject } from '../../config/document.ts';
import { decodePart, hasScheme, splitUrl } from '../../config/url.ts';
import type { GitFtpFlags } from '../flags.ts';
import type { GitFtpConfig } from './config.ts';

const GIT_FTP_SCHEMES = /^(ftp|ftps|ftpes|sftp)$/i;

/** The flags, with the configuration of a scope for those that were not given. */
function withConfiguration(flags: GitFtpFlags, config: GitFtpConfig, scope: string | undefined): GitFtpFlags {
  const get = (key: string) => config.get(scope, key);
  const namesPassword = [flags.passwd, flags.passwordCommand, flags.askPasswd].some((flag) => flag !== undefined);
  const usesKeychain = process.platform === 'darwin' && (flags.keychain ?? get('keychain')) !== undefined;
  return {
    user: get('user'),
    ...(!namesPassword && { keychain: get('keychain') }),
    ...(!namesPassword && !usesKeychain && { passwd: get('password'), passwordCommand: get('password-command') }),
    branch: get('branch'),
    remoteRoot: get('remote-root'),
    syncroot: get('syncroot'),
    key: get('key'),
    cacert: get('cacert'),
    proxy: get('proxy') ?? config.httpProxy,
    insecure: config.isOn(scope, 'insecure') || undefined,
    disableEpsv: config.isOn(scope, 'disable-epsv') || undefined,
    ...Object.fromEntries(Object.entries(flags).filter(([, value]) => value !== undefined)),
  };
}

/** Our settings for git-ftp's flags, but for those that shape the URL. Those not given are absent. */
export function settingsOf(flags: GitFtpFlags, url: string, env: Context['env']): JsonObject {
  const user = flags.user === '' ? (env.USER ?? userInfo().username) : flags.user;
  const ftp = { ...(flags.active && { active: true }), ...(flags.disableEpsv && { epsv: false }) };
  const settings = {
    user,
    password: flags.passwd,
    passwordCommand: flags.passwordCommand ?? keychainCommand(flags.keychain, user, url),
    source: flags.syncroot,
    branch: flags.branch,
    key: flags.key,
    ca: flags.cacert,
    insecure: flags.insecure,
    proxy: flags.proxy,
    ftp: Object.keys(ftp).length > 0 ? ftp : undefined,
  };
  return Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined));
}

/** The entry is `account@server`, where either may be left out. As in git-ftp, it means nothing off macOS. */
export function keychainCommand(
  entry: string | undefined,
  user: string | undefined,
  url: string,
  platform = process.platform,
): string | undefined {
  if (entry === undefined || platform !== 'darwin') return undefined;
  const parts = splitUrl(url);
  const [, named, server = parts?.rest.split('/', 1)[0]] = /^(.*?)(?:@([^@]*))?$/s.exec(entry) ?? [];
  const account = named || user || parts?.user;
  if (!account)
    throw new EnmusterError('missing-argument', 'The keychain needs an account.', { hint: 'Use -k ACCOUNT@SERVER.' });
  return `security find-internet-password -w -a ${shellQuote(account)}${server ? ` -s ${shellQuote(server)}` : ''}`;
}

/**
 * git-ftp's URL as one of ours, with any login apart. No scheme means FTP. An SFTP path is absolute unless it starts
 * with `~`. The remote root goes before the URL's path: git-ftp's manual says that it replaces it, but it does not.
 */
function translateUrl(
  written: string,
  remoteRoot: string | undefined,
): { url: string; user?: string; password?: string } {
  const trimmed = written.trim();
  if (/^([/\\.~]|[A-Za-z]:[\\/])/.test(trimmed)) return { url: trimmed };
  const whole = hasScheme(trimmed) ? trimmed : `ftp://${trimmed}`;
  const parts = splitUrl(whole);
  // The last test is for a password with a slash, which the parser of our URLs explains.
  if (!parts || !GIT_FTP_SCHEMES.test(parts.scheme) || /^[^/]*(:|$).*@/.test((parts.password ? ':' : '') + parts.rest))
    return { url: whole };
  const scheme = parts.scheme.toLowerCase();
  const [, server = '', path = ''] = /^([^/]*?):?(?:\/(.*))?$/s.exec(parts.rest) ?? [];
  const joined = (remoteRoot ? `${remoteRoot.replace(/\/$/, '')}/${path}` : path).replace(/(?<=.)\/+$/, '');
  const absolute = scheme === 'sftp' && !/^(~(\/|$)|\/)/.test(joined);
  return {
    url: `${scheme}://${server}/${absolute ? '/' : ''}${joined.replaceAll('@', '%40')}`,
    user: parts.user && decodePart(parts.user),
    password: parts.password && decodePart(parts.password),
  };
}

/** A login in the URL outranks the configuration's, and a flag outranks both. */
export function scopeSettings(
  config: GitFtpConfig,
  scope: string | undefined,
  given: GitFtpFlags,
  written: string,
  env: Context['env'],
): JsonObject {
  const { url, user, password } = translateUrl(written, given.remoteRoot ?? config.get(scope, 'remote-root'));
  const flags = withConfiguration(
    { ...given, user: given.user ?? user, passwd: given.passwd ?? password },
    config,
    scope,
  );
  return { connection: url, ...settingsOf(flags, url, env) };
}
