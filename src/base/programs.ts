import { spawn } from 'node:child_process';
import { constants } from 'node:os';
import { messageOf } from './errors.ts';

export interface ProgramOptions {
  readonly cwd: string;
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly stdin: Buffer;
  readonly signal?: AbortSignal;
  onOutput(text: string): void;
}

const NOT_FOUND = 127;

/** Runs a shell line, or a program with its arguments, and resolves to the exit status that a shell would give. */
export function runProgram(command: string | readonly string[], options: ProgramOptions): Promise<number> {
  const { cwd, env, stdin, signal, onOutput } = options;
  const [program = '', ...args] = typeof command === 'string' ? [command] : command;
  return new Promise((resolve) => {
    const child = spawn(program, args, { cwd, env, signal, shell: typeof command === 'string', windowsHide: true });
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
