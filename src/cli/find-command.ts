import { EnmusterError } from '../base/errors.ts';
import { didYouMean } from '../config/suggest.ts';
import { type Command, GLOBAL_OPTIONS } from './command.ts';
import { optionNamed, optionsOf, takesValue } from './grammar.ts';

/** No command's name has one of these marks, and any URL or host name does. */
export const ADDRESS = /[.:/@]|^localhost$/;

/** Splits the words that name a command from the others. As in git-ftp, options and a URL may come before them. */
export function splitCommand(
  argv: readonly string[],
  commands: readonly Command[],
): { words: string[]; others: string[] } {
  const isName = (word: string) => commands.some(({ name }) => name.split(' ').includes(word));
  const words: string[] = [];
  const others: string[] = [];
  const addresses: string[] = [];
  const left = [...argv];
  while (left[0] !== undefined && left[0] !== '--') {
    const word = left.shift() as string;
    if (!word.startsWith('-') && !ADDRESS.test(word)) {
      if (words.push(word) > 1 || subcommandsOf(word, commands).length === 0) break;
      continue;
    }
    others.push(word);
    if (!word.startsWith('-')) addresses.push(word);
    const [next, ...later] = left;
    if (!/^-[^=]+$/.test(word) || next === undefined) continue;
    // The command is not known yet, so the option may be that of any.
    const global = optionNamed(word, GLOBAL_OPTIONS);
    const spec = global ?? commands.map((command) => optionNamed(word, optionsOf(command))).find(Boolean);
    const isWhole = word.length === 2 || word.startsWith('--');
    const needsValue = isWhole && takesValue(spec);
    const mayHaveValue = !global && !next.startsWith('-') && !(isWhole && spec?.type === 'boolean' && isName(next));
    // What may be a value may be a password, so it is the command only if no other word can be.
    if (needsValue || (mayHaveValue && (!isName(next) || (isWhole && later.some(isName))))) {
      others.push(...left.splice(0, 1));
    } else if (isWhole && spec?.type === 'optional' && mayHaveValue) {
      // In `-s push URL`, the URL must not become the value of -s.
      others.push('');
    }
  }
  return { words: words.length > 0 ? words : addresses.slice(0, 1), others: [...others, ...left] };
}

export function findCommand(words: readonly string[], commands: readonly Command[]): Command {
  if (words.length === 0) {
    throw new EnmusterError('missing-argument', 'No command was given.', {
      hint: 'To list them, run `git enmuster -h`.',
    });
  }
  const typed = words.join(' ');
  const command = commands.find(({ name }) => name === typed);
  if (command) return command;
  const family = subcommandsOf(words[0], commands);
  const names = (family.length > 0 ? family : commands).flatMap(({ name, hidden }) => (hidden ? [] : name));
  if (family.length > 0 && words.length === 1) {
    throw new EnmusterError('missing-argument', `${typed} needs a subcommand.`, { hint: `Use ${names.join(', ')}.` });
  }
  const hint = didYouMean(typed, [...names, ...names.map((name) => name.replace(/ .*/, ''))]);
  throw new EnmusterError('usage', `There is no command "${withoutLogin(typed)}".`, {
    hint: hint.trim() || 'To list the commands, run `git enmuster -h`.',
  });
}

export function subcommandsOf(word: string | undefined, commands: readonly Command[]): Command[] {
  return commands.filter(({ name, hidden }) => !hidden && name.startsWith(`${word} `));
}

/** A misplaced URL may hold a password that nothing has concealed yet. */
export function withoutLogin(word: string): string {
  return word.replace(/^.*@/s, '***@');
}
