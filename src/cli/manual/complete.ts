import type { Context } from '../../base/context.ts';
import { loadConfig, targetNames } from '../../config/index.ts';
import type { Command } from '../command.ts';
import { ADDRESS, splitCommand } from '../find-command.ts';
import { grammarOf, optionNamed, optionsOf, RESERVED, takesValue } from '../grammar.ts';

/** Tells the shell to offer paths. */
const PATHS = [':paths'];
const isPath = (name = '') => /^(FILE|FOLDER)$/.test(name);

/** What may replace the last of the words that follow the program's name. */
export async function complete(
  typed: readonly string[],
  commands: readonly Command[],
  context: Context,
): Promise<string[]> {
  const [before, current = ''] = [typed.slice(0, -1), typed.at(-1)];
  if (before.includes('--')) return PATHS;
  const { words, others } = splitCommand(before, commands);
  const command = commands.find(({ name }) => name === words.join(' '));
  const option = optionNamed(before.at(-1) ?? '', optionsOf(command));
  if (takesValue(option)) return isPath(option?.value) ? PATHS : [];

  const grammar = grammarOf(command);
  const given = grammar.fail(() => {}).parseSync(others.filter((word) => !RESERVED.test(word)));
  const args = given._.map(String);
  const last = command?.args?.at(-1);
  const spec = current.startsWith('-')
    ? undefined
    : (command?.args?.[args.length] ?? (last?.repeats ? last : undefined));
  if (isPath(spec?.name)) return PATHS;
  if (spec?.name === 'TARGET') {
    // A broken config is for the command itself to explain.
    const names = await loadConfig({ file: given.config as string | undefined }, context).then(targetNames, () => []);
    return names.filter((name) => name.startsWith(current) && !args.includes(name));
  }
  const start = !command ? words.filter((word) => !ADDRESS.test(word)) : spec?.name === 'COMMAND' ? args : undefined;
  for (const word of new Set(start ? wordsAfter(start, commands) : spec?.choices)) grammar.command(word, '');
  // For zsh and fish, as $SHELL names them, yargs adds a description. It offers options for want of anything else,
  // and after `--` a short option as `--f`.
  return (await grammar.getCompletion([current]))
    .map((candidate) => candidate.replace(/[:\t].*/s, ''))
    .filter(
      (word) => !/^--.$/.test(word) && word.startsWith(current) && word.startsWith('-') === current.startsWith('-'),
    );
}

function wordsAfter(start: readonly string[], commands: readonly Command[]): string[] {
  const names = commands.filter(({ hidden }) => !hidden).map(({ name }) => name.split(' '));
  return names.flatMap((name) =>
    start.every((word, index) => name[index] === word) ? (name[start.length] ?? []) : [],
  );
}
