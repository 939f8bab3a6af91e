import { existsSync, lstatSync, readFileSync, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { EnmusterError } from '../../base/errors.ts';
import { writeAtomically } from '../../base/files.ts';
import { packageFile } from '../../base/package.ts';
import type { HookName } from './names.ts';

const BLOCK = /^# >>> enmuster\b.*?^# <<< enmuster\r?\n/ms;
const SHELL_LINE = /^#!\s*(\S*\/env\s+|\S*\/)(sh|bash|dash|ksh|zsh)\b.*\n/;
/** A user's hook may be in any encoding, and Latin-1 gives its bytes back unchanged. */
const BYTES = 'latin1';

/** What installing does to the file in a hook's place. */
export type Placing = 'created' | 'added' | 'wrapped' | 'refreshed';

function templateOf(hook: HookName): string {
  return readFileSync(packageFile(`hooks/${hook}`), BYTES);
}

export function blockOf(hook: HookName): string {
  return BLOCK.exec(templateOf(hook))?.[0] ?? '';
}

export function isExecutable(file: string): boolean {
  return process.platform === 'win32' || (statSync(file).mode & 0o100) !== 0;
}

export function textOf(file: string): string {
  return existsSync(file) ? readFileSync(file, BYTES) : '';
}

export function hasBlock(file: string): boolean {
  return BLOCK.test(textOf(file));
}

/**
 * A shell script takes our block and keeps its name, which hook managers such as Husky go by. Anything else (another
 * language, a link, a hook that is switched off) moves to `NAME.kept`, and our script calls it.
 */
export function placingFor(file: string): Placing {
  const stats = lstatSync(file, { throwIfNoEntry: false });
  if (!stats) return 'created';
  if (BLOCK.test(textOf(file))) return 'refreshed';
  if (stats.isFile() && isExecutable(file) && SHELL_LINE.test(textOf(file))) return 'added';
  if (!lstatSync(`${file}.kept`, { throwIfNoEntry: false })) return 'wrapped';
  throw new EnmusterError('local-file', 'The hook that is there has to be renamed, but its new name is taken.', {
    path: `${file}.kept`,
    hint: 'Merge the two hooks, or move one away.',
  });
}

export async function placeScript(hook: HookName, file: string, placing: Placing): Promise<void> {
  const template = templateOf(hook);
  const block = blockOf(hook);
  if (placing === 'wrapped') renameSync(file, `${file}.kept`);
  if (placing === 'created' || placing === 'wrapped') await writeAtomically(file, Buffer.from(template, BYTES), 0o755);
  else if (placing === 'added')
    await rewrite(
      file,
      textOf(file).replace(SHELL_LINE, (first) => first + block),
    );
  else
    await rewrite(
      file,
      textOf(file).replace(BLOCK, () => block),
    );
}

/** Husky gives its scripts to `sh -e`, so they need no `#!` line, and are seldom executable. */
export async function placeInHuskyScript(hook: HookName, file: string): Promise<void> {
  const block = blockOf(hook).replace('"$0" "$@"', 'sh -e "$0" "$@"');
  if (!existsSync(file)) return writeAtomically(file, Buffer.from(block, BYTES));
  const rest = textOf(file).replace(BLOCK, '');
  await rewrite(
    file,
    rest.replace(/^(#!.*\n)?/, (first) => first + block),
    0,
  );
}

export async function removeFromHuskyScript(file: string): Promise<void> {
  if (!hasBlock(file)) return;
  const rest = textOf(file).replace(BLOCK, '');
  if (rest === '') rmSync(file);
  else await rewrite(file, rest, 0);
}

/** Puts back what was there before. */
export async function removeScript(hook: HookName, file: string): Promise<void> {
  if (!BLOCK.test(textOf(file))) return;
  const rest = textOf(file).replace(BLOCK, '');
  if (rest !== templateOf(hook).replace(BLOCK, '')) await rewrite(file, rest);
  else if (lstatSync(`${file}.kept`, { throwIfNoEntry: false })) renameSync(`${file}.kept`, file);
  else rmSync(file);
}

function rewrite(file: string, text: string, addedMode = 0o100): Promise<void> {
  return writeAtomically(realpathSync(file), Buffer.from(text, BYTES), (statSync(file).mode & 0o777) | addedMode);
}
