import { basename } from 'node:path';
import type { JSONPath } from 'jsonc-parser';
import type { Context } from '../base/context.ts';
import { Git } from '../base/git.ts';
import type { Config } from './config.ts';
import { isObject, type JsonObject } from './document.ts';
import { SettingLocation } from './setting-location.ts';
import { decodePart, maskUrl, refuseUnclearLogin, splitUrl } from './url.ts';
import { withoutVariables } from './variables.ts';

/** Whether a setting spells out a secret, instead of naming a variable or a file. */
function isWrittenSecret(key: string, value: unknown): boolean {
  if (typeof value !== 'string') return false;
  const written = withoutVariables(value).trim();
  if (key === 'password' || key === 'passphrase') return written !== '';
  if (key === 'key' || key === 'clientCertificate')
    return /PRIVATE KEY-----|^PuTTY-|^[A-Za-z0-9+/=\s]{200,}$/.test(written);
  return Boolean(splitUrl(written)?.password);
}

/** Git is asked only about a file that holds a secret. */
export async function warnOfCommittedSecret(config: Config, context: Context): Promise<void> {
  const [path] = [['*', config.shared] as const, ...config.targets].flatMap(([name, settings]) =>
    Object.keys(settings).flatMap((key): JSONPath[] => (isWrittenSecret(key, settings[key]) ? [[name, key]] : [])),
  );
  if (!path || !config.file) return;
  // In a hook, Git's variables are relative to the folder where it started us.
  const elsewhere = config.folder !== context.cwd;
  const env = {
    ...context.env,
    ...(elsewhere && { GIT_DIR: undefined, GIT_WORK_TREE: undefined, GIT_INDEX_FILE: undefined }),
  };
  const git = new Git(config.folder, env, context.signal);
  if (!(await git.ask(['--literal-pathspecs', 'ls-files', '--', basename(config.file)], 'read'))) return;
  context.warn(
    `${config.locate(path)}: "${path[0]}" holds a password or key, and the file is tracked by Git. ` +
      'Put a ${VARIABLE} in its place, and change the secret if it was ever committed.',
  );
}

/** The variable that we suggest for a target's password. */
export function variableFor(target: string): string {
  return `${target
    .toUpperCase()
    .replace(/\W+/g, '_')
    .replace(/^(?=\d)/, '_')}_PASSWORD`;
}

/** Takes the password out of a URL. Throws if it can't tell where the password ends. */
export function withoutPassword(url: string): { url: string; password?: string } {
  const parts = splitUrl(url.trim());
  if (!parts) return { url };
  refuseUnclearLogin(parts, new SettingLocation(() => maskUrl(url), ''));
  if (!parts.password) return { url: url.trim() };
  return { url: `${parts.scheme}://${parts.user}@${parts.rest}`, password: decodePart(parts.password) };
}

/** Settings as they are written, safe to show. A reference to a variable is no secret. */
export function maskedSettings(settings: JsonObject): JsonObject {
  const mask = (key: string, value: unknown): unknown => {
    if (isObject(value)) return maskedSettings(value);
    if (typeof value !== 'string') return value;
    if (/^(connection|receiver|proxy|tunnel|healthCheck|siteUrl|url)$/.test(key)) return maskUrl(value);
    // A command may simply echo the password.
    return key === 'passwordCommand' || isWrittenSecret(key, value) ? '***' : value;
  };
  return Object.fromEntries(Object.entries(settings).map(([key, value]) => [key, mask(key, value)]));
}
