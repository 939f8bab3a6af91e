import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import { messageOf } from './errors.ts';
import { shellQuote } from './shell-quote.ts';

export interface ProgramOptions {
  readonly cwd: string;
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly stdin: Buffer;
  readonly signal?: AbortSignal;
  onOutput(text: string): void;
}

const NOT_FOUND = 127;

/**
 * Windows looks for a program in the working folder first, where files brought from a host may hold a `git.exe`.
 * So there a bare name becomes a full path. One that is not on PATH is looked for beside Node, and fails as usual.
 */
export function programPath(name: string, env: ProgramOptions['env'], platform = process.platform): string {
  if (platform !== 'win32' || /[\\/.]/.test(name)) return name;
  const path = Object.entries(env).find(([key]) => key.toUpperCase() === 'PATH')?.[1] ?? '';
  const within = (folder: string) => join(folder.replaceAll('"', ''), `${name}.exe`);
  const files = path.split(';').map(within);
  return files.find((file) => isAbsolute(file) && existsSync(file)) ?? within(dirname(process.execPath));
}

/** A shell line that first sets these variables, for a host that has none of ours. */
export function withVariables(line: string, variables: ReadonlyMap<string, string>): string {
  return [...variables].map(([name, value]) => `export ${name}=${shellQuote(value)}; `).join('') + line;
}

/** The line without the values that `withVariables` added, to be shown. */
export function asWritten(line: string): string {
  return line.replace(/^(export \w+='[^']*(?:'\\''[^']*)*'; )+/, '');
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
      if (!signal?.aborted) onOutput(`${messageOf(error)}\n`);
      child.stdout.destroy();
      child.stderr.destroy();
      resolve(NOT_FOUND);
    });
    child.on('close', (code, killedBy) => resolve(code ?? 128 + (killedBy ? constants.signals[killedBy] : 0)));
  });
}
