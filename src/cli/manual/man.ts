import { packageVersion } from '../../base/package.ts';
import { type Command, GLOBAL_OPTIONS, ownOptions, type Sections } from '../command.ts';
import {
  ABOUT_OUTPUT,
  ABOUT_TARGETS,
  EXIT_MEANINGS,
  optionRows,
  paragraphsOf,
  TAGLINE,
  usageOf,
  VARIABLES,
  visibleSections,
} from './outline.ts';

const ROFF: Readonly<Record<string, string>> = { '\\': '\\e', '-': '\\-', "'": '\\(aq', '"': '\\(dq', '~': '\\(ti' };

function roff(text: string): string {
  return `\\&${text.replace(/[\\\-'"~]/g, (mark) => ROFF[mark] ?? mark).replace(/`([^`]*)`/g, '\\fB$1\\fR')}`;
}

function terms(rows: readonly (readonly [string, string])[]): string[] {
  return rows.flatMap(([term, meaning]) => ['.TP', roff(`\`${term}\``), roff(meaning)]);
}

function commandLines(command: Command): string[] {
  const examples = (command.examples ?? []).map(([line, meaning]) => [`git enmuster ${line}`, meaning] as const);
  return [
    `.SS "${roff(usageOf(command).replace('git enmuster ', ''))}"`,
    ...paragraphsOf(command).flatMap((text, index) => (index === 0 ? roff(text) : ['.PP', roff(text)])),
    ...terms([...optionRows(ownOptions(command)), ...examples]),
  ];
}

export function manPage(sections: Sections): string {
  return [
    `.TH GIT\\-ENMUSTER 1 "" "Enmuster ${packageVersion()}" "Enmuster Manual"`,
    '.nh',
    '.ad l',
    '.SH NAME',
    `git-enmuster \\- ${TAGLINE}`,
    '.SH SYNOPSIS',
    roff('`git enmuster` COMMAND [TARGET...] [OPTION...]'),
    '.SH DESCRIPTION',
    roff('Enmuster deploys over FTP, SFTP, SSH, WebDAV or a PHP receiver. It also runs as `enmuster`.'),
    ...[ABOUT_TARGETS, ABOUT_OUTPUT].flatMap((text) => ['.PP', roff(text)]),
    '.SH OPTIONS',
    ...terms(optionRows(GLOBAL_OPTIONS)),
    '.SH COMMANDS',
    ...visibleSections(sections).flatMap(([, commands]) => commands.flatMap(commandLines)),
    '.SH EXIT STATUS',
    ...terms(EXIT_MEANINGS),
    '.SH ENVIRONMENT',
    ...terms(VARIABLES),
    '.SH FILES',
    ...terms([
      ['.enmuster.env', 'The targets and their settings, in the current folder or above'],
      ['.enmusterignore', 'Paths to leave alone, as gitignore patterns'],
    ]),
    '.SH SEE ALSO',
    roff('`git`(1), `githooks`(5), and the pages in the `docs` folder of the package.'),
  ].join('\n');
}
