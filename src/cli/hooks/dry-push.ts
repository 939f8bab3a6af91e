import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { programPath } from '../../base/programs.ts';

export type PushKind = 'real' | 'dry' | 'unknown';

interface Process {
  readonly parent: number;
  readonly words: readonly string[];
}

const DRY_FLAG = /^(-[46dfquv]*n|--dr[a-z-]*$)/;
const GIT = /(^|[\\/])git(-push)?(\.exe)?$/i;
const LIST_GITS = "(Get-CimInstance Win32_Process -Filter 'Name=''git.exe''').CommandLine";
const TIMEOUT_MS = 30_000;

/** Git runs pre-push for `git push --dry-run` too, and only its own command line shows it. */
export function pushKind(pid: number, env = process.env, platform = process.platform): PushKind {
  function outputOf(program: string, ...args: string[]): string {
    const options = { env, encoding: 'utf8', windowsHide: true, timeout: TIMEOUT_MS } as const;
    const { status, stdout } = spawnSync(programPath(program, env, platform), args, options);
    return status === 0 ? stdout : '';
  }
  if (platform === 'win32') {
    // Git for Windows' shell doesn't know Git's process id, so all pushes that are running must agree.
    const lines = outputOf('powershell', '-NoProfile', '-NonInteractive', '-Command', LIST_GITS).split('\n');
    const pushes = lines.map((line) => line.split(/[\s"]+/)).filter((words) => words.includes('push'));
    const [kind = 'unknown', ...others] = new Set(pushes.map(kindOf));
    return others.length > 0 ? 'unknown' : kind;
  }
  const fromPs = (id: number): Process | undefined => {
    const [parent, ...words] = outputOf('ps', '-ww', '-o', 'ppid=', '-o', 'args=', '-p', `${id}`).trim().split(/\s+/);
    return parent ? { parent: Number(parent), words } : undefined;
  };
  return searchUpward(pid, platform === 'linux' && existsSync('/proc/self') ? fromProc : fromPs);
}

/** A hook manager puts processes of its own between Git and the hook. */
function searchUpward(pid: number, describe: (pid: number) => Process | undefined): PushKind {
  for (let id = pid; id > 0; ) {
    const found = describe(id);
    if (!found) return 'unknown';
    const start = found.words.findIndex((word) => GIT.test(word));
    if (start >= 0 && found.words.slice(start).some((word) => /^push$|git-push$/.test(word)))
      return kindOf(found.words);
    // Older versions of Git expand an alias without starting another process.
    if (start === 0) return 'unknown';
    id = found.parent;
  }
  // A program with a Git library of its own runs the hook.
  return 'real';
}

function kindOf(words: readonly string[]): PushKind {
  return words.some((word) => DRY_FLAG.test(word)) ? 'dry' : 'real';
}

function fromProc(pid: number): Process | undefined {
  try {
    const parent = Number(/^PPid:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);
    return { parent, words: readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0') };
  } catch {
    return undefined;
  }
}
