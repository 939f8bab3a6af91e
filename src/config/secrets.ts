import { basename } from 'node:path';
import type { JSONPath } from 'jsonc-parser';
import type { Context } from '../base/context.ts';
import { capture } from './capture.ts';
import type { Config } from './config.ts';
import { splitUrl } from './url.ts';
import { withoutVariables } from './variables.ts';

/** Whether a setting spells out a secret, instead of naming a variable or a file. */
function isWrittenSecret(key: string, value: unknown): boolean {
  if (typeof value !== 'string') return false;
  const written = withoutVariables(value).trim();
  if (key === 'password' || key === 'passphrase') return written !== '';
  return written.includes('PRIVATE KEY-----') || Boolean(splitUrl(written)?.password);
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
  const command = ['git', '--literal-pathspecs', 'ls-files', '--', basename(config.file)];
  const { stdout } = await capture(command, { cwd: config.folder, env, signal: context.signal });
  if (stdout === '') return;
  context.warn(
    `${config.locate(path)}: "${path[0]}" holds a password or key, and the file is tracked by Git. ` +
      'Put a ${VARIABLE} in its place, and change the secret if it was ever committed.',
  );
}
