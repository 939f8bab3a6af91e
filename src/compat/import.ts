import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { CONFIG_NAME, configOf } from '../config/config.ts';
import { type JsonObject, parseDocument } from '../config/document.ts';
import { editConfig, withSettings } from '../config/edit.ts';
import { findUpwards } from '../config/index.ts';
import { variableFor, withoutPassword } from '../config/secrets.ts';
import { CREEP_FILE, readCreep } from './creep/translate.ts';
import { GitFtpConfig } from './git-ftp/config.ts';
import { translateGitFtp } from './git-ftp/translate.ts';
import { literally, type Translation } from './translation.ts';

export interface ImportResult {
  readonly from: Translation['tool'];
  readonly file: string;
  readonly dryRun: boolean;
  readonly targets: readonly string[];
  /** To be set to the passwords, which are not written. */
  readonly variables: readonly string[];
  readonly notCarried: readonly string[];
  /** The content of the file. */
  readonly text: string;
}

/** The set-up of creep or git-ftp that a command would use in this folder. */
export async function findSetup(context: Context, tool?: string): Promise<Translation | undefined> {
  const creepFile = tool === 'git-ftp' ? undefined : findUpwards(CREEP_FILE, context.cwd);
  if (creepFile) return readCreep(creepFile, context.cwd);
  const config = tool === 'creep' ? undefined : await GitFtpConfig.read(context.cwd, context);
  return config?.isInUse ? translateGitFtp(config, context) : undefined;
}

export async function importSetup(
  options: { tool?: string; file?: string; dryRun: boolean },
  context: Context,
): Promise<ImportResult> {
  const setup = await findSetup(context, options.tool);
  if (!setup || setup.targets.size === 0) {
    throw new EnmusterError('config', `There is no set-up of ${options.tool ?? 'git-ftp or creep'} with a URL here.`, {
      hint: 'To start afresh: `git enmuster add production sftp://user@example.com/path`',
    });
  }
  const file = options.file ?? join(setup.folder, CONFIG_NAME);
  if (join(file, '..') !== setup.folder) {
    throw new EnmusterError('usage', `The imported paths start at ${setup.folder}, so the file must be there.`);
  }
  if (existsSync(file)) {
    throw new EnmusterError('config', `${file} exists already.`, {
      path: file,
      hint: 'Move it away, then import again.',
    });
  }

  const variables: string[] = [];
  const variable = (name: string) => {
    let unique = variableFor(name);
    for (let count = 2; variables.includes(unique); count++) unique = variableFor(`${name}_${count}`);
    variables.push(unique);
    return `\${${unique}}`;
  };
  const targets = [...setup.targets].map(([name, settings]): [string, JsonObject] => {
    const { url: connection, password } = withoutPassword(String(settings.connection));
    const written: Record<string, unknown> = literally({ ...settings, connection });
    if (settings.password ?? password) written.password = variable(name);
    if (typeof written.proxy === 'string') {
      written.proxy = written.proxy.replace(
        /^((?:\w+:\/\/)?[^:/]*):(?!\/\/).*@/s,
        (_, start) => `${start}:${variable(`${name}_proxy`)}@`,
      );
    }
    return [name, written];
  });

  const shared = { ...literally(setup.shared), ...commonRules(targets.map(([, settings]) => settings)) };
  const own = targets.map(([name, settings]): [string, JsonObject] => [
    name,
    Object.fromEntries(Object.entries(settings).filter(([key]) => !(key in shared))),
  ]);
  const entries: [string, JsonObject][] = Object.keys(shared).length > 0 ? [['*', shared], ...own] : own;
  const text = entries.reduce((sofar, [name, settings]) => withSettings(sofar, name, settings), '');
  configOf(parseDocument(text, `What would be ${CONFIG_NAME}`), setup.folder);
  if (!options.dryRun) await editConfig(file, () => text);
  return {
    from: setup.tool,
    file,
    dryRun: options.dryRun,
    targets: [...setup.targets.keys()],
    variables,
    notCarried: setup.leftOver,
    text,
  };
}

/** What all targets say about the source goes into `"*"`, so that a target added later has it too. */
function commonRules([first = {}, ...others]: readonly JsonObject[]): JsonObject {
  const isCommon = (key: string) =>
    key in first && others.every((each) => JSON.stringify(each[key]) === JSON.stringify(first[key]));
  return Object.fromEntries(['source', 'exclude', 'include'].filter(isCommon).map((key) => [key, first[key]]));
}
