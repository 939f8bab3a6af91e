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

function isExecutable(file: string): boolean {
  return process.platform === 'win32' || (statSync(file).mode & 0o100) !== 0;
}

function textOf(file: string): string {
  return existsSync(file) ? readFileSync(file, BYTES) : '';
}

export function isInPlace(file: string): boolean {
  return BLOCK.test(textOf(file)) && isExecutable(file);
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
  const block = BLOCK.exec(template)?.[0] ?? '';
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

/** Puts back what was there before. */
export async function removeScript(hook: HookName, file: string): Promise<void> {
  if (!BLOCK.test(textOf(file))) return;
  const rest = textOf(file).replace(BLOCK, '');
  if (rest !== templateOf(hook).replace(BLOCK, '')) await rewrite(file, rest);
  else if (lstatSync(`${file}.kept`, { throwIfNoEntry: false })) renameSync(`${file}.kept`, file);
  else rmSync(file);
}

function rewrite(file: string, text: string): Promise<void> {
  return writeAtomically(realpathSync(file), Buffer.from(text, BYTES), (statSync(file).mode & 0o777) | 0o100);
}
