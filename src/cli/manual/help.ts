import type { Argv } from 'yargs';
import { type Command, flagOf, GLOBAL_OPTIONS, type OptionSpecs, ownOptions, type Sections } from '../command.ts';
import { findCommand, subcommandsOf } from '../find-command.ts';
import { newYargs } from '../grammar.ts';
import { wrap } from '../output/line.ts';
import { ABOUT_TARGETS, paragraphsOf, TAGLINE, usageOf, visibleSections } from './outline.ts';

const WIDTH = 79;

/** Help for the command that these words name, for all its subcommands, or with no words for the program. */
export function helpFor(words: readonly string[], sections: Sections): string {
  const all = Object.values(sections).flat();
  const family = words.length === 1 ? subcommandsOf(words[0], all) : [];
  const commands = family.length > 0 || words.length === 0 ? family : [findCommand(words, all)];
  const common = optionList('Options of every command:', GLOBAL_OPTIONS);
  const blocks = commands.length > 0 ? [...commands.flatMap(commandBlocks), common] : overview(sections, common);
  return `${blocks.filter((block) => block !== '').join('\n\n')}\n`;
}

function overview(sections: Sections, common: string): string[] {
  // yargs has one heading for all commands, so each section is a help of its own.
  const lists = visibleSections(sections).map(([heading, commands]) =>
    render(commands.reduce((help, { name, summary }) => help.command(name, summary), newYargs())).replace(
      'Commands',
      heading,
    ),
  );
  return [
    `${TAGLINE}.`,
    'Usage: git enmuster COMMAND [TARGET...] [OPTION...]',
    ...lists,
    common,
    prose(ABOUT_TARGETS),
    "To start:             git enmuster add production\nA command's options:  git enmuster push -h",
  ];
}

function commandBlocks(command: Command): string[] {
  // yargs would break an example, and `code` in prose, across lines. People copy both.
  const examples = (command.examples ?? []).flatMap(([line, meaning]) => [
    `  git enmuster ${line}`,
    ...wrap(meaning, WIDTH - 6).map((text) => `      ${text}`),
  ]);
  return [
    wrap(`Usage: ${usageOf(command)}`, WIDTH).join('\n       '),
    ...paragraphsOf(command).map(prose),
    optionList('Options:', ownOptions(command)),
    examples.length > 0 ? ['Examples:', ...examples].join('\n') : '',
  ];
}

function optionList(group: string, options: OptionSpecs): string {
  const help = newYargs();
  for (const [key, { short: alias = [], value, describe, hidden }] of Object.entries(options)) {
    // yargs has no place for the name of a value but the flag itself.
    if (!hidden) help.option(value ? `${flagOf(key)} ${value}` : flagOf(key), { alias, describe, group });
  }
  return render(help);
}

function render(help: Argv): string {
  let text = '';
  help
    .scriptName('')
    .usage(null as never)
    .wrap(WIDTH)
    .showHelp((shown) => {
      text = shown;
    });
  return text;
}

function prose(text: string): string {
  return wrap(text, WIDTH).join('\n');
}
