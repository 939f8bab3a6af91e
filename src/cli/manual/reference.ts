import { type Command, GLOBAL_OPTIONS, ownOptions, type Sections } from '../command.ts';
import { wrap } from '../output/line.ts';
import {
  ABOUT_OUTPUT,
  ABOUT_TARGETS,
  EXIT_MEANINGS,
  optionRows,
  paragraphsOf,
  usageOf,
  VARIABLES,
  visibleSections,
} from './outline.ts';

const WIDTH = 116;

function prose(text: string): string {
  return wrap(text, WIDTH).join('\n');
}

function table(head: readonly [string, string], rows: readonly (readonly [string, string])[]): string {
  const row = (cells: readonly string[]) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  const body = rows.map(([term, meaning]) => row([term.startsWith('[') ? term : `\`${term}\``, meaning]));
  return rows.length === 0 ? '' : [row(head), row(['---', '---']), ...body].join('\n');
}

function commandBlocks(command: Command): string[] {
  const examples = (command.examples ?? []).map(([line, meaning]) => `# ${meaning}\ngit enmuster ${line}`);
  return [
    `### ${command.name}`,
    `\`${usageOf(command)}\``,
    ...paragraphsOf(command).map(prose),
    table(['Option', 'Meaning'], optionRows(ownOptions(command))),
    examples.length > 0 ? `\`\`\`sh\n${examples.join('\n')}\n\`\`\`` : '',
  ];
}

/** docs/commands.md. */
export function reference(all: Sections): string {
  const sections = visibleSections(all);
  const index = sections.flatMap(([, commands]) =>
    commands.map(({ name, summary }) => [`[\`${name}\`](#${name.replace(' ', '-')})`, summary] as const),
  );
  return [
    '<!-- Made from src/cli by `npm run docs`. -->',
    '# Commands',
    prose(`Run them as \`git enmuster COMMAND\` or \`enmuster COMMAND\`. ${ABOUT_TARGETS}`),
    table(['Command', 'Does'], index),
    '## Options of every command',
    table(['Option', 'Meaning'], optionRows(GLOBAL_OPTIONS)),
    prose(`${ABOUT_OUTPUT} [Automation](automation.md#json-output) has the shape of \`--json\`.`),
    '## Exit codes',
    table(['Code', 'Meaning'], EXIT_MEANINGS),
    'When several targets fail, the code is that of the first one named.',
    '## Environment',
    table(['Variable', 'Meaning'], VARIABLES),
    ...sections.flatMap(([heading, commands]) => [`## ${heading}`, ...commands.flatMap(commandBlocks)]),
  ]
    .filter((block) => block !== '')
    .join('\n\n');
}
