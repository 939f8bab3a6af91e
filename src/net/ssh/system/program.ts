import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { existsSync, mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import type { Context } from '../../../base/context.ts';
import { programPath } from '../../../base/programs.ts';
import type { Target } from '../../../model/target.ts';
import { configFiles, WINDOWS } from '../ssh-config/homes.ts';
import type { HostName } from '../ssh-config/host-config.ts';

type Env = Context['env'];

/** A socket's path has about 100 bytes, and ssh adds 17 to ours. */
const FIT_FOR_SOCKETS = /^[\w./+-]{1,60}$/;

/**
 * Waits on a pipe that only we hold. If that ends without a line, we were killed: it removes the folder in `$0`, and
 * ends the process group, which holds the program and what that started.
 */
const LIFELINE = '(exec <&3 >/dev/null 2>&1; read -r _ || { [ ! -d "$0" ] || rm -rf "$0"; kill 0; }) & exec "$@" 3<&-';

export function sshProgram({ ssh }: Target, env: Env): string[] {
  const [program = 'ssh', ...args] = ssh.command || [];
  return [programPath(program, env), ...args];
}

export function destination({ host, port, user }: HostName): string[] {
  return [...(port ? ['-p', `${port}`] : []), ...(user ? ['-l', user] : []), '--', host];
}

/** A new folder that only this user can enter. */
export function makeScratchFolder(): string {
  const usual = WINDOWS || (FIT_FOR_SOCKETS.test(tmpdir()) && existsSync(tmpdir()));
  return mkdtempSync(join(usual ? tmpdir() : '/tmp', 'enmuster-'));
}

/** A path as one word of ssh_config. */
export function configWord(path: string): string {
  return `"${(WINDOWS ? path.replaceAll('\\', '/') : path).replace(/["\\]/g, '\\$&')}"`;
}

/**
 * The arguments for a config of `lines` and then the usual files. Unlike options, it reaches the `ssh` of a jump host.
 * A config that `sshCommand` names is left in force.
 */
export function ownConfig(folder: string, lines: readonly string[], words: readonly string[], env: Env): string[] {
  if (words.some((word) => /^-[46ACaqTvx]*F/.test(word))) return [];
  const includes = configFiles(env).map((file) => `Include ${configWord(file)}`);
  writeFileSync(join(folder, 'config'), `${[...lines, ...includes].join('\n')}\n`);
  return ['-F', join(folder, 'config')];
}

export interface Tied {
  readonly child: ChildProcessWithoutNullStreams;
  stop(): void;
}

/**
 * Starts a program, or a shell line, that can't outlive us. It has no terminal: Ctrl-C must leave the connection up
 * for clearing up, and only we may ask questions. On Windows, Node itself ends its children.
 */
export function startTied(
  command: string | readonly string[],
  options: { cwd: string; env: Env; folder?: string },
): Tied {
  const { cwd, env, folder = '' } = options;
  const isLine = typeof command === 'string';
  const [program = '', ...args] = isLine
    ? WINDOWS
      ? [command]
      : [env.SHELL || '/bin/sh', '-c', `exec ${command}`]
    : command;
  const child = (
    WINDOWS
      ? spawn(program, args, { cwd, env, shell: isLine, windowsHide: true })
      : spawn('/bin/sh', ['-c', LIFELINE, folder, program, ...args], {
          cwd,
          env,
          detached: true,
          stdio: ['pipe', 'pipe', 'pipe', 'pipe'],
        })
  ) as ChildProcessWithoutNullStreams;
  const lifeline = child.stdio[3] as Writable | undefined;
  // A program that could not start, or has ended, is reported by its `close`.
  for (const emitter of [child, child.stdin, lifeline]) emitter?.on('error', () => {});
  let running = child.pid !== undefined;
  child.on('exit', () => {
    running = false;
    lifeline?.end('\n');
  });
  const stop = () => {
    try {
      if (running && child.pid) process.kill(WINDOWS ? child.pid : -child.pid);
    } catch {
      // It has just ended.
    }
  };
  return { child, stop };
}
