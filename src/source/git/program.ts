import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { collect } from '../../base/content.ts';
import type { Context } from '../../base/context.ts';
import { codeOf, EnmusterError, interrupted, messageOf } from '../../base/errors.ts';
import { programPath } from '../../base/programs.ts';

type Env = Context['env'];

export interface GitOptions {
  readonly input?: Buffer | string;
  readonly env?: Env;
}

export interface GitResult {
  readonly status: number;
  readonly stdout: Buffer;
  readonly stderr: string;
}

export class GitMissing extends EnmusterError {
  constructor() {
    super('git', 'This needs the git program, which is not on PATH.', { hint: 'Install Git.' });
  }
}

export function shellQuote(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

export function gitFailure(command: string, stderr: string): EnmusterError {
  const reply = stderr.trim();
  const unsafe = /(?:dubious ownership in repository at|unsafe repository \() ?'(.*)'/.exec(reply)?.[1];
  if (unsafe === undefined) return new EnmusterError('git', `git ${command} failed.`, { reply });
  return new EnmusterError('git', `Git refuses to read ${unsafe}, because another user owns it (dubious ownership).`, {
    reply: reply.split('\n')[0],
    hint: `If you trust it, run: git config --global --add safe.directory ${shellQuote(unsafe)}`,
  });
}

function commandOf(args: readonly string[]): string {
  return args.find((arg, at) => !arg.startsWith('-') && args[at - 1] !== '-c') ?? '';
}

/** The git program, aimed at one repository. */
export class Git {
  constructor(
    readonly cwd: string,
    readonly env: Env,
    private readonly signal?: AbortSignal,
  ) {}

  with(env: Env): Git {
    return new Git(this.cwd, { ...this.env, ...env }, this.signal);
  }

  /** `ended` never rejects: it gives the error if the program could not run, or was stopped. */
  start(
    args: readonly string[],
    env?: Env,
  ): { child: ChildProcessWithoutNullStreams; ended: Promise<Omit<GitResult, 'stdout'> | EnmusterError> } {
    const { cwd, signal } = this;
    // Messages are matched in English, and a replaced object would not hash to its id.
    const fixed = { LANGUAGE: 'en', GIT_NO_REPLACE_OBJECTS: '1', GIT_OPTIONAL_LOCKS: '0', GIT_TERMINAL_PROMPT: '0' };
    const options = { cwd, env: { ...this.env, ...fixed, ...env }, signal, windowsHide: true };
    const child = spawn(programPath('git', this.env), args, options);
    let stderr = '';
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      stderr = (stderr + text).slice(-8192);
    });
    child.stdin.on('error', () => {});
    const ended = new Promise<Omit<GitResult, 'stdout'> | EnmusterError>((resolve) => {
      child.on('close', (status) => resolve(signal?.aborted ? interrupted() : { status: status ?? 128, stderr }));
      child.on('error', (error) => {
        if (signal?.aborted) resolve(interrupted());
        else resolve(codeOf(error) === 'ENOENT' ? new GitMissing() : gitFailure(commandOf(args), messageOf(error)));
      });
    });
    return { child, ended };
  }

  /** Leaves the exit status to the caller. */
  async attempt(args: readonly string[], options: GitOptions = {}): Promise<GitResult> {
    const { child, ended } = this.start(args, options.env);
    child.stdin.end(options.input);
    const [stdout, end] = await Promise.all([collect(child.stdout), ended]);
    if (end instanceof EnmusterError) throw end;
    return { ...end, stdout };
  }

  async bytes(args: readonly string[], options?: GitOptions): Promise<Buffer> {
    const { status, stdout, stderr } = await this.attempt(args, options);
    if (status !== 0) throw gitFailure(commandOf(args), stderr || stdout.toString());
    return stdout;
  }

  /** The output without its last line feed. */
  async text(args: readonly string[], options?: GitOptions): Promise<string> {
    return (await this.bytes(args, options)).toString().replace(/\n$/, '');
  }

  /** The program starts when the first piece is asked for, and is ended if the reader stops early. */
  async *stream(args: readonly string[], options: GitOptions = {}): AsyncIterable<Buffer> {
    const { child, ended } = this.start(args, options.env);
    child.stdin.end(options.input);
    try {
      yield* child.stdout;
      const end = await ended;
      if (end instanceof EnmusterError) throw end;
      if (end.status !== 0) throw gitFailure(commandOf(args), end.stderr);
    } finally {
      child.kill();
    }
  }
}
