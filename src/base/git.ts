import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import type { SimpleGitOptions } from 'simple-git';
import { collect } from './content.ts';
import type { Context } from './context.ts';
import { codeOf, EnmusterError, interrupted, messageOf, throwIfAborted } from './errors.ts';
import { programPath } from './programs.ts';
import { shellQuote } from './shell-quote.ts';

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

/** Messages are matched in English, and a replaced object would not hash to its id. */
const FIXED_ENV = { LANGUAGE: 'en', GIT_NO_REPLACE_OBJECTS: '1', GIT_OPTIONAL_LOCKS: '0', GIT_TERMINAL_PROMPT: '0' };

/** simple-git guards against arguments and variables from strangers. Ours come from this code, the user and Git's hooks. */
const TRUSTED = {
  allowConfig: ['*'],
  unsafe: { allowUnsafeConfigEnvCount: true, allowUnsafeCustomBinary: true, allowAbbreviatedOptions: true },
} satisfies Partial<SimpleGitOptions>;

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

/** The git program, aimed at one repository. simple-git runs short commands; it can't stream, so `start` does that. */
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
    const options = { cwd, env: { ...this.env, ...FIXED_ENV, ...env }, signal, windowsHide: true };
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
  async attempt(args: readonly string[], { input = '', env }: GitOptions = {}): Promise<GitResult> {
    const { simpleGit } = await import('simple-git');
    const variables = Object.entries({ ...this.env, ...FIXED_ENV, ...env }).filter(([, value]) => value !== undefined);
    let result!: GitResult;
    try {
      await simpleGit(this.cwd, {
        ...TRUSTED,
        allowEnvironment: variables.map(([name]) => name),
        binary: programPath('git', this.env),
        abort: this.signal,
        // By default it stops reading 50 ms after the exit, and takes a silent failure for success.
        completion: { onClose: true, onExit: false },
        errors(_, { exitCode, stdOut, stdErr }) {
          result = { status: exitCode ?? 128, stdout: Buffer.concat(stdOut), stderr: Buffer.concat(stdErr).toString() };
          return undefined;
        },
        input: () => Buffer.from(input),
      })
        .env(Object.fromEntries(variables))
        // It also waits 50 ms for a command that has printed nothing.
        .outputHandler((_, stdout) => stdout.once('end', () => stdout.emit('data', Buffer.alloc(0))))
        .raw([...args]);
    } catch (error) {
      throw gitFailure(commandOf(args), messageOf(error));
    }
    throwIfAborted(this.signal);
    if (result.status >= 0) return result;
    throw result.stderr.includes('ENOENT') ? new GitMissing() : gitFailure(commandOf(args), result.stderr);
  }

  /** The output without its last line feed. */
  async text(args: readonly string[], options?: GitOptions): Promise<string> {
    const { status, stdout, stderr } = await this.attempt(args, options);
    if (status !== 0) throw gitFailure(commandOf(args), stderr || stdout.toString());
    return stdout.toString().replace(/\n$/, '');
  }

  /** For a question to which Git may answer "no" by failing. Without Git there is no answer either. */
  async ask(args: readonly string[], by: 'text' | 'read' = 'text'): Promise<string | undefined> {
    return this[by](args).catch(() => void throwIfAborted(this.signal));
  }

  /** As `text`, for what every push asks: simple-git takes 15 ms to load, and 3 ms for each command. */
  async read(args: readonly string[], options?: GitOptions): Promise<string> {
    return (await collect(this.stream(args, options))).toString().replace(/\n$/, '');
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
