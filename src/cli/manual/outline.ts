import { type Command, flagOf, type OptionSpecs, type Sections } from '../command.ts';

/** What help, the man page and the reference in docs/ have in common. */

export const TAGLINE = 'Put a Git commit or a folder on a web host, sending only what changed';

export const ABOUT_TARGETS =
  "TARGET is a name or a group from `.enmuster.env`, `'*'` for all of them, or a URL. " +
  'With none, it is `default`, or the only target.';

export const ABOUT_OUTPUT =
  'Results go to stdout; plans, progress and errors go to stderr. Without a terminal, and in CI, there is no prompt ' +
  'and no spinner. Ctrl-C or SIGTERM stops safely and unlocks the host; a second one quits at once.';

export const VARIABLES: readonly (readonly [string, string])[] = [
  ['ENMUSTER_USER', 'The login name, for a target that gives none'],
  ['ENMUSTER_PASSWORD', 'The password, for a target that gives none'],
  ['ENMUSTER_KEY', 'The private key for the PHP receiver, as text'],
  ['ENMUSTER_SKIP', 'With `1`, the Git hooks deploy nothing'],
  ['CI', 'Turns off prompts and the spinner, even on a terminal'],
  ['GITHUB_STEP_SUMMARY', 'A file to which a summary of each deploy is added'],
  ['NO_COLOR', 'Turns off colours'],
];

export const EXIT_MEANINGS: readonly (readonly [string, string])[] = [
  ['0', 'Success, also when there was nothing to do'],
  ['1', 'Any other failure; or "differs", for `status --exit-code` and `verify`'],
  ['2', 'A mistake in the command line or the configuration'],
  ['3', 'A missing argument'],
  ['4', 'Connecting or uploading failed'],
  ['5', 'Downloading failed, or the state on the host is unreadable'],
  ['6', 'An unknown protocol'],
  ['7', 'Another deploy holds the lock'],
  ['8', 'Git failed'],
  ['9', 'A hook, script or health check failed'],
  ['10', 'A local file could not be read or written'],
  ['11', 'A file was edited on the host'],
  ['12', 'A confirmation was needed, or declined'],
  ['130', 'Interrupted'],
];

export function visibleSections(sections: Sections): [heading: string, commands: Command[]][] {
  return Object.entries(sections).map(([heading, commands]) => [heading, commands.filter(({ hidden }) => !hidden)]);
}

export function usageOf({ name, args = [], rest }: Command): string {
  const words = args.map((arg) => {
    const word = (arg.choices?.join('|') ?? arg.name) + (arg.repeats ? '...' : '');
    return arg.optional ? `[${word}]` : word;
  });
  return ['git enmuster', name, ...words, ...(rest ? [`[-- ${rest}...]`] : [])].join(' ');
}

export function optionRows(options: OptionSpecs): [flags: string, meaning: string][] {
  return Object.entries(options)
    .filter(([, { hidden }]) => !hidden)
    .map(([key, { short, value, describe }]) => [
      `${short ? `-${short}, ` : ''}--${flagOf(key)}${value ? ` ${value}` : ''}`,
      describe,
    ]);
}

export function paragraphsOf({ summary, description }: Command): string[] {
  return (description ?? `${summary}.`).split(/\n\s*\n/).map((paragraph) => paragraph.replace(/\s+/g, ' ').trim());
}
