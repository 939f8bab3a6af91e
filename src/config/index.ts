import { existsSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { CONFIG_NAME, type Config, configOf } from './config.ts';
import { parseDocument, readSettingsText } from './document.ts';
import { warnOfCommittedSecret } from './secrets.ts';

export { CONFIG_NAME, type Config } from './config.ts';
export { type Selection, selectTargets, targetNames } from './select.ts';

/** Reads and checks `file`, or the nearest `.enmuster.env`. Where there is none, the result still resolves URLs. */
export async function loadConfig(options: { readonly file?: string }, context: Context): Promise<Config> {
  const file = options.file ? resolve(context.cwd, options.file) : findUpwards(CONFIG_NAME, context.cwd);
  if (!file) return configOf(parseDocument('', CONFIG_NAME), context.cwd);
  const label = options.file ?? relative(context.cwd, file);
  const text = await readSettingsText(file, label);
  if (text === undefined) {
    throw new EnmusterError('config', `The config file ${label} does not exist.`, {
      hint: 'Check the path, or create the file with `git enmuster add`.',
      path: file,
    });
  }
  const config = configOf(parseDocument(text, label), dirname(file), file);
  await warnOfCommittedSecret(config, context);
  return config;
}

export function findUpwards(name: string, start: string): string | undefined {
  for (let folder = resolve(start); ; folder = dirname(folder)) {
    if (existsSync(join(folder, name))) return join(folder, name);
    if (folder === dirname(folder)) return undefined;
  }
}
