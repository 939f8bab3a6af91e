import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import { dirname, join } from 'node:path';
import { codeOf, EnmusterError, messageOf } from './errors.ts';
import { shellQuote } from './shell-quote.ts';
import { findGitShell, findOnPath, isSyntaxToCmd, syntaxProblem, withoutPosixPath } from './windows.ts';

export interface ProgramOptions {
  readonly cwd: string;
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly stdin: Buffer;
  readonly signal?: AbortSignal;
  onOutput(text: string): void;
}

const NOT_FOUND = 127;
const EXPORT = /export (\w+)='([^']*(?:'\\''[^']*)*)'; /gy;

/**
 * Windows looks for a program in the working folder first, where files brought from a host may hold a `git.exe`.
 * So there a bare name becomes a full path. One that is not on PATH is looked for beside Node, and fails as usual.
 */
export function programPath(name: string, env: ProgramOptions['env'], platform = process.platform): string {
  if (platform !== 'win32' || /[\\/]/.test(name)) return name;
  const bare = name.replace(/\.exe$/i, '');
  return findGitShell(bare, env) ?? findOnPath(bare, env) ?? join(dirname(process.execPath), `${bare}.exe`);
}

/** A shell line that first sets these variables, for a host that has none of ours. */
export function withVariables(line: string, variables: ReadonlyMap<string, string>): string {
  return [...variables].map(([name, value]) => `export ${name}=${shellQuote(value)}; `).join('') + line;
}

/** The line without the values that `withVariables` added, to be shown. */
export function asWritten(line: string): string {
  return line.replace(EXPORT, '');
}

/** A command that was written for a host, as Windows must run it when the host is one of its own folders. */
export function forWindows(command: string | readonly string[], cwd: string) {
  const env: Record<string, string> = {};
  if (typeof command !== 'string') return { command: withoutPosixPath(command), env };
  // It would warn, and run the command in C:\Windows.
  if (cwd.startsWith('\\\\')) {
    throw new EnmusterError('script', `cmd.exe can't run a command in the network folder ${cwd}.`, {
      hint: 'Give the share a drive letter, with `net use`, and write that in "connection".',
    });
  }
  for (const [, name = '', value = ''] of command.matchAll(EXPORT)) env[name] = value.replaceAll("'\\''", "'");
  const written = asWritten(command);
  const line = written.replace(/\$\{(\w+)(?::-[^}]*)?\}/g, (reference, name: string, at: number) => {
    const value = Object.hasOwn(env, name) ? env[name] : undefined;
    if (value === undefined) return name.startsWith('ENMUSTER_') ? `%${name}%` : reference;
    if (isSyntaxToCmd(value, written.slice(0, at))) {
      const { message, hint } = syntaxProblem(name);
      throw new EnmusterError('script', message, { hint });
    }
    // To cmd.exe an empty variable is one that is not set, and it would leave the reference in the line.
    return value === '' ? '' : `%${name}%`;
  });
  return { command: line, env };
}

/** What to spawn for a shell line, or for a program with its arguments. */
export function commandLine(command: string | readonly string[], env: ProgramOptions['env']) {
  if (typeof command === 'string') return { program: command, args: [], shell: true };
  return { program: programPath(command[0] ?? '', env), args: command.slice(1), shell: false };
}

/** Runs a shell line, or a program with its arguments, and resolves to the exit status that a shell would give. */
export function runProgram(command: string | readonly string[], options: ProgramOptions): Promise<number> {
  const { cwd, env, stdin, signal, onOutput } = options;
  const { program, args, shell } = commandLine(command, env);
  return new Promise((resolve) => {
    const child = spawn(program, args, { cwd, env, signal, shell, windowsHide: true });
    for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', onOutput);
    // A program need not read its input.
    child.stdin.on('error', () => {}).end(stdin);
    child.on('error', (error) => {
      const isMissing = codeOf(error) === 'ENOENT' && !shell && existsSync(cwd);
      if (!signal?.aborted)
        onOutput(`${isMissing ? `${command[0]} is not installed, or not on PATH.` : messageOf(error)}\n`);
      child.stdout.destroy();
      child.stderr.destroy();
      resolve(NOT_FOUND);
    });
    child.on('close', (code, killedBy) => resolve(code ?? 128 + (killedBy ? constants.signals[killedBy] : 0)));
  });
}
