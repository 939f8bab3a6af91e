import { spawn } from 'node:child_process';
import type { Context } from '../base/context.ts';
import { messageOf, throwIfAborted } from '../base/errors.ts';
import { commandLine } from '../base/programs.ts';

export interface Captured {
  /** Absent if the program could not start, was killed or timed out. */
  readonly status?: number;
  readonly timedOut: boolean;
  readonly stdout: string;
  readonly stderr: string;
}

export interface CaptureOptions extends Pick<Context, 'cwd' | 'env' | 'signal'> {
  readonly stdin?: string;
  /** With a limit, the program is also cut off from the terminal, so that it can't ask anything there. */
  readonly timeoutMs?: number;
}

const MOST_OUTPUT = 16 * 2 ** 20;
/** An agent that a password manager starts can inherit its pipes, and hold them open for hours. */
const DRAIN_MS = 200;

/** Runs a shell line, or a program with its arguments, keeping its two outputs apart. */
export async function capture(command: string | readonly string[], options: CaptureOptions): Promise<Captured> {
  const { cwd, env, signal, stdin, timeoutMs } = options;
  throwIfAborted(signal);
  const { program, args, shell } = commandLine(command, env);
  const detached = timeoutMs !== undefined && process.platform !== 'win32';
  const child = spawn(program, args, { cwd, env, detached, shell, windowsHide: true });
  const result = { status: undefined as number | undefined, timedOut: false, stdout: '', stderr: '' };
  const timers: NodeJS.Timeout[] = [];
  const stop = () => {
    try {
      if (detached && child.pid) process.kill(-child.pid, 'SIGKILL');
      else child.kill('SIGKILL');
    } catch {
      // It has just ended.
    }
  };
  signal?.addEventListener('abort', stop);
  if (timeoutMs !== undefined) {
    const expire = () => {
      result.timedOut = true;
      stop();
    };
    timers.push(setTimeout(expire, timeoutMs));
  }
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text: string) => {
      if (result[name].length > MOST_OUTPUT) stop();
      else result[name] += text;
    });
  }
  child.stdin.on('error', () => {}).end(stdin);
  await new Promise<void>((resolve) => {
    child.on('close', () => resolve());
    child.on('error', (error) => {
      result.stderr = messageOf(error);
      resolve();
    });
    child.on('exit', (status) => {
      result.status = status ?? undefined;
      timers.push(setTimeout(() => setImmediate(resolve), DRAIN_MS));
    });
  });
  for (const timer of timers) clearTimeout(timer);
  signal?.removeEventListener('abort', stop);
  child.stdout.destroy();
  child.stderr.destroy();
  throwIfAborted(signal);
  return result;
}
