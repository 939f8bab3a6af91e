import yargs, { type Argv, type Options } from 'yargs';
import { type Command, flagOf, GLOBAL_OPTIONS, type OptionSpec, type OptionSpecs, ownOptions } from './command.ts';
import { extraOptions } from './targets.ts';

/** Options that yargs keeps for itself, and would act on or pass over. */
export const RESERVED = /^--?(_|\$0|get-yargs-completions)(=|$)/;

/** A yargs that takes every word as it was typed, and neither prints nor exits. */
export function newYargs(): Argv {
  return yargs().detectLocale(false).help(false).version(false).exitProcess(false).parserConfiguration({
    'boolean-negation': false,
    'camel-case-expansion': false,
    'dot-notation': false,
    'duplicate-arguments-array': false,
    'nargs-eats-options': true,
    'parse-numbers': false,
    'parse-positional-numbers': false,
    'populate--': true,
    'strip-aliased': true,
  });
}

/** A yargs that knows the options of one command, or with none the global ones. */
export function grammarOf(command: Command | undefined): Argv {
  const options = Object.entries(optionsOf(command)).map(([key, spec]): [string, Options] => {
    const { type, short: alias, hidden } = spec;
    const nargs = takesValue(spec) ? 1 : type === 'boolean' ? 0 : undefined;
    // As a number, a word that is none would arrive as NaN, and could not be quoted back.
    const declared = { type: type === 'boolean' || type === 'count' ? type : 'string', hidden } as const;
    return [flagOf(key), { ...declared, ...(alias && { alias }), ...(nargs !== undefined && { nargs }) }];
  });
  return newYargs().options(Object.fromEntries(options));
}

export function optionsOf(command: Command | undefined): OptionSpecs {
  return command ? { ...extraOptions(command), ...ownOptions(command), ...GLOBAL_OPTIONS } : GLOBAL_OPTIONS;
}

/** The option that a word such as `--rev` names. Of a cluster such as `-vp`, it is the last. */
export function optionNamed(word: string, options: OptionSpecs): OptionSpec | undefined {
  const letter = /^-[a-z]*([a-z])$/i.exec(word)?.[1];
  return Object.entries(options).find(([key, { short }]) =>
    letter ? short === letter : word === `--${flagOf(key)}`,
  )?.[1];
}

export function takesValue(spec: OptionSpec | undefined): boolean {
  return spec?.type === 'string' || spec?.type === 'number';
}
