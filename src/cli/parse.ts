import { EnmusterError } from '../base/errors.ts';
import { didYouMean } from '../config/suggest.ts';
import { type Command, flagOf, type OptionSpec } from './command.ts';
import { withoutLogin } from './find-command.ts';
import { grammarOf, optionsOf, RESERVED, takesValue } from './grammar.ts';

export interface Parsed {
  readonly command: Command;
  readonly args: string[];
  readonly rest: string[];
  readonly options: Record<string, string | number | boolean>;
}

export function parseArguments(command: Command, typedWords: readonly string[]): Parsed {
  const specs = Object.entries(optionsOf(command));
  const argv = withValuesApart(typedWords, specs);
  const seeHelp = `For its usage, run \`git enmuster ${command.name} -h\`.`;
  const refuse = (complaint: string): never => {
    const [, problem = '', flag = ''] = /^(.*?): (.*?)(, .*)?$/s.exec(complaint) ?? [];
    const typed = flag.length === 1 ? `-${flag}` : `--${flag}`;
    if (problem.startsWith('Not enough'))
      throw new EnmusterError('missing-argument', `${typed} needs a value.`, { hint: seeHelp });
    if (!problem.startsWith('Unknown')) throw new EnmusterError('usage', `${typed} takes no value.`, { hint: seeHelp });
    const known = specs.flatMap(([key, { hidden }]) => (hidden ? [] : `--${flagOf(key)}`));
    const hint = (flag.length > 1 && didYouMean(typed, known).trim()) || seeHelp;
    throw new EnmusterError('usage', `${command.name} has no option ${typed}.`, { hint });
  };
  const reserved = argv
    .slice(0, argv.includes('--') ? argv.indexOf('--') : undefined)
    .map((word) => RESERVED.exec(word)?.[1])
    .find(Boolean);
  if (reserved) refuse(`Unknown argument: ${reserved}`);

  const found = grammarOf(command).strictOptions().fail(refuse).parseSync(argv);
  const options: Parsed['options'] = {};
  for (const [key, spec] of specs) {
    const value = found[flagOf(key)];
    if (value === undefined || value === 0) continue;
    // An unset shell variable must not turn `--rev $TAG --dry-run` into a deploy of something else.
    const isOption = /^(--|-[qvhyD]$)/.test(String(value)) && argv.includes(String(value));
    if (takesValue(spec) && !spec.hidden && (value === '' || isOption)) refuse(`Not enough arguments: ${flagOf(key)}`);
    options[spec.sameAs ?? key] = readValue(flagOf(key), spec, value);
  }
  const rest = (found['--'] ?? []) as string[];
  if (command.rest === 'PATH' && argv.includes('--') && rest.length === 0) {
    throw new EnmusterError('missing-argument', 'No path follows --.', { hint: 'For all files, leave out the --.' });
  }
  const parsed = { command, args: found._.map(String), rest, options };
  checkArguments(parsed, seeHelp);
  return parsed;
}

/** In `-psecret` the rest of the word is the value. yargs would take each letter for an option, `-f` included. */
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
