// yargs' parser alone: the rest of yargs would add to the time of every push.
import parser from 'yargs-parser';
import { EnmusterError } from '../base/errors.ts';
import { didYouMean } from '../config/suggest.ts';
import { type Command, flagOf, GLOBAL_OPTIONS, type OptionSpec, type OptionSpecs, ownOptions } from './command.ts';
import { COMMANDS } from './commands/index.ts';
import { extraOptions } from './targets.ts';

export interface Parsed {
  readonly command: Command;
  readonly args: string[];
  readonly rest: string[];
  readonly options: Record<string, string | number | boolean>;
}

const LITERAL = {
  'boolean-negation': false,
  'camel-case-expansion': false,
  'dot-notation': false,
  'nargs-eats-options': true,
  'parse-numbers': false,
  'parse-positional-numbers': false,
  'populate--': true,
  'strip-aliased': true,
};

export function optionsOf(command: Command | undefined): OptionSpecs {
  return command ? { ...extraOptions(command), ...ownOptions(command), ...GLOBAL_OPTIONS } : GLOBAL_OPTIONS;
}

export function takesValue({ type }: OptionSpec): boolean {
  return type === 'string' || type === 'number';
}

export function subcommandsOf(word: string | undefined): Command[] {
  return COMMANDS.filter(({ name }) => name.startsWith(`${word} `));
}

/** Splits the words that name a command from the others. Options may come before and between them, as in git-ftp. */
export function splitCommand(argv: readonly string[]): { words: string[]; others: string[] } {
  const hasValue = (flag: string, next = '-') => {
    const global = Object.entries<OptionSpec>(GLOBAL_OPTIONS).find(
      ([key, { short }]) => flag === `--${flagOf(key)}` || (short && new RegExp(`^-${short}+$`).test(flag)),
    );
    if (global) return takesValue(global[1]);
    // A command's own options are not known yet. A value may be a password, so it must not be quoted as a command.
    return !flag.includes('=') && !next.startsWith('-') && !COMMANDS.some(({ name }) => name.split(' ').includes(next));
  };
  const words: string[] = [];
  const others: string[] = [];
  const left = [...argv];
  while (left[0] !== undefined && left[0] !== '--') {
    if (left[0].startsWith('-')) others.push(...left.splice(0, hasValue(left[0], left[1]) ? 2 : 1));
    else if (words.push(...left.splice(0, 1)) > 1 || subcommandsOf(words[0]).length === 0) break;
  }
  return { words, others: [...others, ...left] };
}

export function findCommand(words: readonly string[]): Command {
  const typed = words.join(' ');
  const command = COMMANDS.find(({ name }) => name === typed);
  if (command) return command;
  const family = subcommandsOf(words[0]).filter(({ hidden }) => !hidden);
  const names = (family.length > 0 ? family : COMMANDS).flatMap(({ name, hidden }) => (hidden ? [] : name));
  if (family.length > 0 && words.length === 1) {
    throw new EnmusterError('missing-argument', `${typed} needs a subcommand.`, { hint: `Use ${names.join(', ')}.` });
  }
  const hint = didYouMean(typed, [...names, ...names.map((name) => name.replace(/ .*/, ''))]);
  throw new EnmusterError('usage', `There is no command "${withoutLogin(typed)}".`, {
    hint: hint.trim() || 'To list the commands, run `git enmuster -h`.',
  });
}

/** In `-psecret` the rest of the word is the value. The parser would take each letter for an option, `-f` included. */
function withValuesApart(argv: readonly string[], specs: readonly [string, OptionSpec][]): string[] {
  const valued = specs.filter(([, { type }]) => type !== 'boolean' && type !== 'count');
  const shorts = valued.map(([, { short = '' }]) => short).join('');
  const cluster = new RegExp(`^-(?!-)([^${shorts}]*)([${shorts}])=?(.*)$`, 's');
  const words: string[] = [];
  const left = [...argv];
  while (left[0] !== undefined && left[0] !== '--') {
    const word = left.shift() as string;
    const [, switches, letter, value] = cluster.exec(word) ?? [];
    const option = valued.find(([key, { short }]) => (letter ? short === letter : word === `--${flagOf(key)}`));
    if (option && value) words.push(...(switches ? [`-${switches}`] : []), `--${flagOf(option[0])}=${value}`);
    else words.push(word, ...left.splice(0, option && takesValue(option[1]) ? 1 : 0));
  }
  return [...words, ...left];
}

export function parseArguments(command: Command, typedWords: readonly string[]): Parsed {
  const specs = Object.entries(optionsOf(command));
  const argv = withValuesApart(typedWords, specs);
  const byFlag = new Map(specs.map(([key, spec]) => [flagOf(key), { key, spec }]));
  const flags = (test: (spec: OptionSpec) => boolean) =>
    [...byFlag].flatMap(([flag, { spec }]) => (test(spec) ? flag : []));
  const { argv: found, error } = parser.detailed([...argv], {
    configuration: LITERAL,
    alias: Object.fromEntries(specs.flatMap(([key, { short }]) => (short ? [[flagOf(key), short]] : []))),
    boolean: flags(({ type }) => type === 'boolean'),
    count: flags(({ type }) => type === 'count'),
    string: flags((spec) => takesValue(spec) || spec.type === 'optional'),
    narg: Object.fromEntries([
      ...flags(takesValue).map((flag) => [flag, 1]),
      ...flags(({ type }) => type === 'boolean').map((flag) => [flag, 0]),
    ]),
  });
  const { _: args, '--': rest = [], ...given } = found;
  const seeHelp = `For its usage, run \`git enmuster ${command.name} -h\`.`;
  const options: Parsed['options'] = {};
  for (const [flag, value] of Object.entries(given)) {
    const option = byFlag.get(flag);
    if (!option) {
      const known = flags(({ hidden }) => !hidden).map((name) => `--${name}`);
      const typed = flag.length === 1 ? `-${flag}` : `--${flag}`;
      throw new EnmusterError('usage', `${command.name} has no option ${typed}.`, {
        hint: (flag.length > 1 && didYouMean(typed, known).trim()) || seeHelp,
      });
    }
    const last: unknown = Array.isArray(value) ? value.at(-1) : value;
    // An unset shell variable must not turn `--rev $TAG --dry-run` into a deploy of something else.
    const isOption = /^(--|-[qvhyD]$)/.test(String(last)) && argv.includes(String(last)) && !option.spec.hidden;
    if (takesValue(option.spec) && ((last === '' && !option.spec.hidden) || isOption)) {
      throw new EnmusterError('missing-argument', `--${flag} needs a value.`, { hint: seeHelp });
    }
    if (last !== 0) options[option.spec.sameAs ?? option.key] = readValue(flag, option.spec, last);
  }
  if (error) {
    const [, problem, flag = ''] = /^(.*): (\S+)$/.exec(error.message) ?? [];
    const typed = flag.length === 1 ? `-${flag}` : `--${flag}`;
    throw problem?.startsWith('Not enough')
      ? new EnmusterError('missing-argument', `${typed} needs a value.`, { hint: seeHelp })
      : new EnmusterError('usage', `${typed} takes no value.`, { hint: seeHelp });
  }
  // The parser would take the value of `--_` for an argument.
  if (argv.some((word, index) => /^--?_(=|$)/.test(word) && index < argv.length - rest.length)) {
    throw new EnmusterError('usage', `${command.name} has no option --_.`, { hint: seeHelp });
  }
  if (command.rest === 'PATH' && argv.includes('--') && rest.length === 0) {
    throw new EnmusterError('missing-argument', 'No path follows --.', { hint: 'For all files, leave out the --.' });
  }
  const parsed = { command, args: args.map(String), rest: rest.map(String), options };
  checkArguments(parsed, seeHelp);
  return parsed;
}

/** A misplaced URL may hold a password that nothing has concealed yet. */
function withoutLogin(word: string): string {
  return word.replace(/^.*@/s, '***@');
}

function readValue(flag: string, { type }: OptionSpec, value: unknown): string | number | boolean {
  if (type === 'boolean') return true;
  if (type === 'count') return Number(value);
  if (type !== 'number') return String(value);
  if (/^\d+(\.\d+)?$/.test(String(value))) return Number(value);
  throw new EnmusterError('usage', `--${flag} takes a number, not "${value}".`);
}

function checkArguments({ command, args, rest }: Parsed, hint: string): void {
  const specs = command.args ?? [];
  const missing = specs.slice(args.length).find(({ optional }) => !optional);
  if (missing) {
    const what = missing.choices?.join(', ').replace(/, (?!.*,)/, ' or ') ?? missing.name;
    throw new EnmusterError('missing-argument', `${command.name} needs ${what}.`, { hint });
  }
  // The words are not quoted back: one of them may be a URL with a password.
  if (args.length > specs.length && !specs.at(-1)?.repeats) {
    const limit = specs.length === 0 ? 'no arguments' : `only ${specs.map(({ name }) => name).join(' ')}`;
    throw new EnmusterError('usage', `${command.name} takes ${limit}.`, { hint });
  }
  if (rest.length > 0 && !command.rest)
    throw new EnmusterError('usage', `${command.name} takes nothing after --.`, { hint });
  for (const [index, { choices }] of specs.entries()) {
    const word = args[index];
    if (!choices || word === undefined || choices.includes(word)) continue;
    throw new EnmusterError('usage', `${command.name} takes ${choices.join(' or ')}, not "${withoutLogin(word)}".`, {
      hint: didYouMean(word, choices).trim() || hint,
    });
  }
}
