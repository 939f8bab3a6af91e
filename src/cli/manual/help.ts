import { type Command, GLOBAL_OPTIONS, ownOptions } from '../command.ts';
import { wrap } from '../output/line.ts';
import { findCommand, subcommandsOf } from '../parse.ts';
import { ABOUT_TARGETS, optionRows, paragraphsOf, TAGLINE, usageOf, visibleSections } from './outline.ts';

const WIDTH = 79;

/** Help for the command that these words name, for all its subcommands, or with no words for the program. */
export function helpFor(words: readonly string[]): string {
  const family = words.length === 1 ? subcommandsOf(words[0]).filter(({ hidden }) => !hidden) : [];
  const commands = family.length > 0 || words.length === 0 ? family : [findCommand(words)];
  const blocks = commands.length > 0 ? [...commands.flatMap(commandBlocks), globalOptions()] : overview();
  return `${blocks.filter((block) => block !== '').join('\n\n')}\n`;
}

function overview(): string[] {
  const sections = visibleSections();
  const width = Math.max(...sections.flatMap(([, commands]) => commands.map(({ name }) => name.length)));
  return [
    `${TAGLINE}.`,
    'Usage: git enmuster COMMAND [TARGET...] [OPTION...]',
    ...sections.map(([heading, commands]) =>
      list(
        heading,
        commands.map(({ name, summary }) => [name.padEnd(width), summary]),
      ),
    ),
    globalOptions(),
    prose(ABOUT_TARGETS),
    "To start:             git enmuster add production\nA command's options:  git enmuster push -h",
  ];
}

function commandBlocks(command: Command): string[] {
  const examples = (command.examples ?? []).flatMap(([line, meaning]) => [
    `  git enmuster ${line}`,
    ...wrap(meaning, WIDTH - 6).map((text) => `      ${text}`),
  ]);
  return [
    `Usage: ${usageOf(command)}`,
    ...paragraphsOf(command).map(prose),
    list('Options', optionRows(ownOptions(command))),
    examples.length > 0 ? ['Examples:', ...examples].join('\n') : '',
  ];
}

function globalOptions(): string {
  return list('Options of every command', optionRows(GLOBAL_OPTIONS));
}

function prose(text: string): string {
  return wrap(text, WIDTH).join('\n');
}

function list(heading: string, rows: readonly (readonly [string, string])[]): string {
  if (rows.length === 0) return '';
  const indent = Math.max(...rows.map(([term]) => term.length)) + 4;
  const lines = rows.flatMap(([term, meaning]) =>
    wrap(meaning, WIDTH - indent).map((text, index) => (index === 0 ? `  ${term}` : '').padEnd(indent) + text),
  );
  return [`${heading}:`, ...lines].join('\n');
}
