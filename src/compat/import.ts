import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { CONFIG_NAME, configOf } from '../config/config.ts';
import { type JsonObject, parseDocument } from '../config/document.ts';
import { editConfig, withSettings } from '../config/edit.ts';
import { setValue } from '../config/json-edit.ts';
import { variableFor, withoutPassword } from '../config/secrets.ts';
import { ALL_TOOLS, everySetup, findSetup, READ_IN_PLACE } from './setups.ts';
import { literally, TOOLS, type Translation } from './translation.ts';

export interface ImportResult {
  readonly from: Translation['tool'];
  readonly file: string;
  readonly dryRun: boolean;
  readonly targets: readonly string[];
  /** To be set: passwords are not written, and a workflow's secrets keep their names. */
  readonly variables: readonly string[];
  readonly notCarried: readonly string[];
  /** The content of the file. */
  readonly text: string;
}

export async function importSetup(
  /** `from` is the other tool's file, and `file` ours. With `mayAsk`, a login whose variable is not set is asked for. */
  options: { tool?: string; from?: string; file?: string; dryRun: boolean; mayAsk?: boolean },
  context: Context,
): Promise<ImportResult> {
  const tools = ALL_TOOLS.filter((each) => each === (options.tool ?? each));
  if (options.from !== undefined && tools.some((each) => READ_IN_PLACE.includes(each)))
    throw new EnmusterError('usage', `${options.tool}'s files have fixed names, so none can be named.`);
  if (options.from !== undefined && !existsSync(options.from))
    throw new EnmusterError('config', `${options.from} does not exist.`);
  const setup = await findSetup(context, tools, options.from);
  if (!setup || setup.targets.size === 0) {
    const titles = tools
      .map((each) => TOOLS[each].title)
      .join(', ')
      .replace(/, ([^,]*)$/, ' or $1');
    const orName = tools.includes('ftp-deployment')
      ? "If ftp-deployment's file has an unusual name: `git enmuster import ftp-deployment FILE`. "
      : '';
    throw new EnmusterError('config', `There is no set-up of ${titles} with a URL here.`, {
      hint: `${orName}To start afresh: \`git enmuster add production sftp://user@example.com/path\``,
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

  const variables = [...(setup.variables ?? [])];
  const variable = (name: string, ending = 'PASSWORD') => {
    const spelt = (base: string) => variableFor(base).replace(/PASSWORD$/, ending);
    let unique = spelt(name);
    for (let count = 2; variables.includes(unique); count++) unique = spelt(`${name}_${count}`);
    variables.push(unique);
    return `\${${unique}}`;
  };
  const asWritten = <T>(value: T): T => (setup.variables ? value : literally(value));
  const isSecret = (value: unknown) => value !== undefined && !(setup.variables && /^\$\{\w+\}$/.test(String(value)));
  const targets = [...setup.targets].map(([name, settings]): [string, JsonObject] => {
    const { url: connection, password } = withoutPassword(String(settings.connection));
    const written: Record<string, unknown> = asWritten({ ...settings, connection });
    if (isSecret(settings.password ?? password)) written.password = variable(name);
    if (isSecret(settings.passphrase)) written.passphrase = variable(name, 'PASSPHRASE');
    for (const key of options.mayAsk ? ['user', 'password', 'passphrase'] : []) {
      if (typeof written[key] === 'string') written[key] = written[key].replace(/^(\$\{\w+)\}$/, '$1:-}');
    }
    if (typeof written.proxy === 'string') {
      written.proxy = written.proxy.replace(
        /^((?:\w+:\/\/)?[^:/]*):(?!\/\/).*@/s,
        (_, start) => `${start}:${variable(`${name}_proxy`)}@`,
      );
    }
    return [name, written];
  });

  const shared = {
    ...JSON.parse(JSON.stringify(asWritten(setup.shared))),
    ...commonRules(targets.map(([, settings]) => settings)),
  };
  const own = targets.map(([name, settings]): [string, JsonObject] => [
    name,
    Object.fromEntries(Object.entries(settings).filter(([key]) => !(key in shared))),
  ]);
  const entries: [string, JsonObject][] = Object.keys(shared).length > 0 ? [['*', shared], ...own] : own;
  let text = entries.reduce((sofar, [name, settings]) => withSettings(sofar, name, settings), '');
  for (const [name, members] of setup.groups ?? []) text = setValue(text, [name], members);
  const others = options.tool
    ? []
    : (
        await everySetup(
          context,
          ALL_TOOLS.filter((each) => each !== setup.tool),
        )
      ).keys();
  const passedOver = [...others].map(
    (each) =>
      `The set-up of ${TOOLS[each].title}, which is here too. To use that one, delete the file and run \`git enmuster import ${each}\`.`,
  );
  configOf(parseDocument(text, `What would be ${CONFIG_NAME}`), setup.folder);
  if (!options.dryRun) await editConfig(file, () => text);
  return {
    from: setup.tool,
    file,
    dryRun: options.dryRun,
    targets: [...setup.targets.keys()],
    variables: variables.filter((name) => text.includes(`\${${name}}`)),
    notCarried: [...setup.leftOver, ...passedOver],
    text,
  };
}

/** What all targets say about the source goes into `"*"`, so that a target added later has it too. */
function commonRules([first = {}, ...others]: readonly JsonObject[]): JsonObject {
  const isCommon = (key: string) =>
    first[key] !== undefined && others.every((each) => JSON.stringify(each[key]) === JSON.stringify(first[key]));
  return Object.fromEntries(
    ['source', 'tracker', 'exclude', 'include'].filter(isCommon).map((key) => [key, first[key]]),
  );
}
