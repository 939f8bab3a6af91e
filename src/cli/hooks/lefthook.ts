/**
 * Lefthook writes its hooks anew, but has each read the file that its setting `rc` names. Ours holds our blocks.
 * A job of Lefthook's would not do: it runs even after the user's tests have failed.
 */
import { existsSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { readIfPresent, writeAtomically } from '../../base/files.ts';
import { HOOK_NAMES } from './names.ts';
import type { HookRepository } from './repository.ts';
import { blockOf } from './script.ts';

export const LEFTHOOK_SCRIPT = 'enmuster-lefthook.sh';

/** Lefthook pastes it into a shell script. */
const RC = `"$(git rev-parse --git-common-dir)/${LEFTHOOK_SCRIPT}"`;
const RC_LINE = /(?<=^\uFEFF?)rc:.*/m;
/** Comments out the user's own `rc` line, for as long as our file reads theirs. */
const REPLACED = '# Until `git enmuster hooks uninstall`: ';

const NAMES = ['lefthook', '.lefthook', '.config/lefthook'];
const FORMATS = ['yml', 'yaml', 'json', 'jsonc', 'toml'];

function findConfig(top: string, suffix: string): string | undefined {
  return NAMES.flatMap((name) => FORMATS.map((format) => join(top, `${name}${suffix}.${format}`))).find(existsSync);
}

async function scriptOf(repository: HookRepository): Promise<string> {
  return join(dirname(await repository.gitPath('config')), LEFTHOOK_SCRIPT);
}

/** Does nothing in a project without Lefthook. Returns what to tell the user. */
export async function joinLefthook(
  repository: HookRepository,
  dryRun: boolean,
  shown: (path: string) => string,
): Promise<string[]> {
  const main = findConfig(repository.cwd, '');
  const found = findConfig(repository.cwd, '-local');
  const local = found ?? main?.replace(/\.\w+$/, '-local.yml');
  if (!local) return [];
  const text = found ? readFileSync(found, 'utf8') : '';
  const original = withoutOurLine(text);
  const settings = [await rcIn(local, original), main && (await rcIn(main, readFileSync(main, 'utf8')))];
  const theirs = settings.find((rc) => rc && rc !== RC);
  if (!dryRun) await writeAtomically(await scriptOf(repository), scriptText(theirs));
  if ((await rcIn(local, text)) === RC) return [];

  const edited = withOurLine(original);
  if (!/\.ya?ml$/.test(local) || (await rcIn(local, edited)) !== RC) {
    return [
      `Lefthook will write over this hook, unless you set "rc" in ${shown(local)} to this, with its quotes: ${RC}`,
    ];
  }
  if (!dryRun) await writeAtomically(found ? realpathSync(found) : local, edited);
  if (!dryRun && !found) await keepOutOfGit(repository, local);
  return [`So that the hook outlives Lefthook's, "rc" ${dryRun ? 'would be' : 'is now'} set in ${shown(local)}.`];
}

export async function leaveLefthook(repository: HookRepository): Promise<void> {
  const local = findConfig(repository.cwd, '-local');
  const text = local ? readFileSync(local, 'utf8') : '';
  const original = withoutOurLine(text);
  if (local && original !== text) {
    if (original === '') rmSync(local);
    else await writeAtomically(realpathSync(local), original);
  }
  // Until Lefthook writes its hooks again, they reach the user's own file only through ours.
  const script = await scriptOf(repository);
  if (String(await readIfPresent(script)) === scriptText(undefined)) rmSync(script);
}

function scriptText(theirs: string | undefined): string {
  return [
    "# Written by `git enmuster hooks install`, for Lefthook's hooks to read.\n",
    theirs ? `[ -f ${theirs} ] && . ${theirs}\n` : '',
    ...HOOK_NAMES.map((hook) => `if [ "\${0##*/}" = ${hook} ]; then\n${blockOf(hook)}fi\n`),
  ].join('');
}

function withOurLine(text: string): string {
  const end = text.includes('\r\n') ? '\r\n' : '\n';
  const commented = text.replace(RC_LINE, (line) => REPLACED + line);
  return `${commented}${/[^\n]$/.test(text) ? end : ''}rc: '${RC}'${end}`;
}

function withoutOurLine(text: string): string {
  return text.replace(`rc: '${RC}'\r\n`, '').replace(`rc: '${RC}'\n`, '').replace(REPLACED, '');
}

/** A config that can't be read has none. Lefthook will say what is wrong with it. */
async function rcIn(file: string, text: string): Promise<string | undefined> {
  try {
    let rc: unknown;
    if (file.endsWith('.toml')) {
      const [, literal, basic] = /^\s*rc\s*=\s*(?:'(.*?)'|("(?:\\.|[^"])*"))/m.exec(text) ?? [];
      rc = basic ? JSON.parse(basic) : literal;
    } else if (/\.jsonc?$/.test(file)) rc = (await import('jsonc-parser')).parse(text)?.rc;
    else rc = (await import('yaml')).parse(text, { logLevel: 'error' })?.rc;
    return typeof rc === 'string' ? rc : undefined;
  } catch {
    return undefined;
  }
}

async function keepOutOfGit(repository: HookRepository, file: string): Promise<void> {
  const path = relative(repository.cwd, file).replaceAll(sep, '/');
  if ((await repository.ask(['check-ignore', '--', path])) !== undefined) return;
  const list = await repository.gitPath('info/exclude');
  await writeAtomically(
    list,
    Buffer.concat([(await readIfPresent(list)) ?? Buffer.alloc(0), Buffer.from(`\n/${path}\n`)]),
  );
}
