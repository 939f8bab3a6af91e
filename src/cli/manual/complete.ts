import type { Context } from '../../base/context.ts';
import { loadConfig, targetNames } from '../../config/index.ts';
import { flagOf } from '../command.ts';
import { COMMANDS } from '../commands/index.ts';
import { optionsOf, splitCommand, takesValue } from '../parse.ts';

/** Tells the shell to offer paths. */
const PATHS = [':paths'];

/** What may replace the last of the words that follow the program's name. */
export async function complete(typed: readonly string[], context: Context): Promise<string[]> {
  const [before, current = ''] = [typed.slice(0, -1), typed.at(-1)];
  if (before.includes('--')) return PATHS;
  const { words, others } = splitCommand(before);
  const command = COMMANDS.find(({ name }) => name === words.join(' '));
  const options = Object.entries(optionsOf(command));
  const optionOf = (word = '') =>
    options.find(([key, { short }]) => word === `--${flagOf(key)}` || (short && word === `-${short}`))?.[1];
  const awaitsValue = (word?: string) => {
    const option = optionOf(word);
    return option !== undefined && takesValue(option);
  };
  const matching = (candidates: readonly string[]) =>
    [...new Set(candidates)].filter((word) => word.startsWith(current));
  const namesAfter = (start: readonly string[]) =>
    COMMANDS.filter(({ hidden }) => !hidden)
      .map(({ name }) => name.split(' '))
      .flatMap((name) => (start.every((word, index) => name[index] === word) ? (name[start.length] ?? []) : []));

  if (awaitsValue(before.at(-1))) return /^(FILE|FOLDER)$/.test(optionOf(before.at(-1))?.value ?? '') ? PATHS : [];
  if (current.startsWith('-'))
    return matching(options.flatMap(([key, { hidden }]) => (hidden ? [] : `--${flagOf(key)}`)));
  if (!command) return matching(namesAfter(words));

  const args = others.filter((word, index) => !word.startsWith('-') && !awaitsValue(others[index - 1]));
  const last = command.args?.at(-1);
  const spec = command.args?.[args.length] ?? (last?.repeats ? last : undefined);
  if (spec?.name === 'COMMAND') return matching(namesAfter(args));
  if (spec?.name === 'FILE' || spec?.name === 'FOLDER') return PATHS;
  if (spec?.name !== 'TARGET') return matching(spec?.choices ?? []);
  const file = others.includes('--config') ? others[others.indexOf('--config') + 1] : undefined;
  // A broken config is for the command itself to explain.
  const names = await loadConfig({ file }, context).then(targetNames, (): string[] => []);
  return matching(names.filter((name) => !args.includes(name)));
}
