import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { programPath } from '../../base/programs.ts';

const DRY_FLAG = /^(-[46dfquv]*n|--dr[a-z-]*$)/;
const LIST_GITS = "(Get-CimInstance Win32_Process -Filter 'Name=''git.exe''').CommandLine";

/** Git runs pre-push for `git push --dry-run` too, and only its own command line shows it. */
export function isDryPush(gitPid: number, env = process.env, platform = process.platform): boolean {
  const outputOf = (program: string, ...args: string[]): string =>
    spawnSync(programPath(program, env, platform), args, { encoding: 'utf8', windowsHide: true }).stdout ?? '';
  const isDry = (words: readonly string[]): boolean => words.some((word) => DRY_FLAG.test(word));
  if (platform === 'win32') {
    // Git for Windows' shell doesn't know Git's process id, so any push that is running counts.
    const lines = outputOf('powershell', '-NoProfile', '-NonInteractive', '-Command', LIST_GITS).split('\n');
    return lines.map((line) => line.split(/[\s"]+/)).some((words) => words.includes('push') && isDry(words));
  }
  const file = `/proc/${gitPid}/cmdline`;
  if (existsSync(file)) return isDry(readFileSync(file, 'utf8').split('\0'));
  return isDry(outputOf('ps', '-ww', '-o', 'args=', '-p', String(gitPid)).split(/\s+/));
}
