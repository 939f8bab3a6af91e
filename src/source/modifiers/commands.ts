import { spawn } from 'node:child_process';
import { copyFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { PassThrough } from 'node:stream';
import { collect } from '../../base/content.ts';
import { EnmusterError, messageOf, throwIfAborted } from '../../base/errors.ts';
import { nameOf } from '../../base/paths.ts';
import { pathBelow } from '../disk.ts';
import { withoutRepository } from '../git/locate.ts';
import type { Blob } from '../payload.ts';
import type { Scratch } from '../scratch.ts';
import { FILE_VARIABLE, fillPosix, fillWindows, PLAIN_FILE_VARIABLE } from './placeholder.ts';

const WINDOWS = process.platform === 'win32';
const HARMFUL = /[^\p{L}\p{N}_./-]/gu;
/** From here on a shell's exit status means that the command could not run, or was killed. */
const FIRST_SHELL_STATUS = 126;

/** A filter that rejected a file and `complained` on stderr may be broken, so it is asked again next time. */
export type Verdict = 'accepted' | 'rejected' | 'complained';

/**
 * Whether the shell says that it found no such program. cmd.exe then exits with 1, like a filter that says no, and so
 * may any shell's pipeline. cmd.exe's words depend on the language, but it quotes the program's name; Wine's, the whole command.
 */
function lacksProgram(command: string, reply: string): boolean {
  const programs = command
    .split(/[|&;(]/)
    .flatMap((stage) => /^[\s!@]*(?:"([^"]+)"|(\S+))/.exec(stage)?.slice(1).find(Boolean) ?? []);
  const complaints = (name: string) =>
    WINDOWS
      ? [`'${name}'`, `"${name}"`, `'${name} `]
      : [`${name}: not found`, `${name}: command not found`, `${name}: No such file`];
  return programs.flatMap(complaints).some((complaint) => reply.includes(complaint));
}

/** Runs the commands of modifiers, in a folder that holds the source's files. */
export class Commands {
  constructor(
    private readonly workspace: () => Promise<string>,
    private readonly scratch: Scratch,
  ) {}

  async modify(command: string, path: string): Promise<Blob> {
    return (await this.run('modify', command, path, (output) => this.scratch.store(output))).output;
  }

  async accepts(command: string, path: string): Promise<Verdict> {
    const { status, reply } = await this.run('filter', command, path, collect);
    if (status === 0 || reply === '') return status === 0 ? 'accepted' : 'rejected';
    // An interpreter that can't find its script also exits with 1.
    this.scratch.context.warn(`${path} is left out by its "filter", which said: ${reply.split(/\r?\n/, 1)[0]}`);
    return 'complained';
  }

  /** The paths below the source that a `link` command prints. */
  async dependents(command: string, path: string): Promise<string[]> {
    const lines = (await this.run('link', command, path, collect)).output.toString().split(/\r?\n/);
    const folder = await this.workspace();
    return lines.filter(Boolean).flatMap((line) => pathBelow(folder, resolve(folder, line)) ?? []);
  }

  private async plainPath(file: string, path: string): Promise<string> {
    // On Windows the path is in quotes, and a copy would lie below the same user's folder, spaces and all.
    const isOddPlace = !WINDOWS && /[\s'"$`;&|()<>*?[\]%]/.test(file.slice(0, -path.length));
    if (path.search(HARMFUL) === -1 && !isOddPlace) return file;
    const copy = join(await this.scratch.newFolder(), nameOf(path).replace(HARMFUL, '_'));
    await copyFile(file, copy);
    return copy;
  }

  private async run<T>(
    setting: 'modify' | 'filter' | 'link',
    command: string,
    path: string,
    read: (output: AsyncIterable<Buffer>) => Promise<T>,
  ): Promise<{ status: number; output: T; reply: string }> {
    const { context, signal } = this.scratch;
    const cwd = await this.workspace();
    const file = join(cwd, path);
    const line = WINDOWS ? fillWindows(command) : fillPosix(command);
    const plain = line.includes(PLAIN_FILE_VARIABLE) ? await this.plainPath(file, path) : undefined;
    const env = { ...withoutRepository(context.env), [FILE_VARIABLE]: file, [PLAIN_FILE_VARIABLE]: plain };
    throwIfAborted(signal);
    context.detail(`Running "${setting}" on ${path}: ${command}`);

    const child = spawn(line, { cwd, env, signal, shell: true, stdio: ['ignore', 'pipe', 'pipe'], windowsHide: true });
    let reply = '';
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      reply = (reply + text).slice(-8192);
    });
    // Node discards what a child printed if nobody is reading when it exits.
    const stdout = child.stdout.pipe(new PassThrough());
    const ended = new Promise<number>((settle) => {
      child.on('close', (status) => settle(status ?? 128));
      child.on('error', (error) => {
        reply = messageOf(error);
        // What the shell started may outlive it, and hold the pipes.
        child.stdout.destroy();
        child.stderr.destroy();
        stdout.end();
        settle(FIRST_SHELL_STATUS);
      });
    });
    const [output, status] = await Promise.all([read(stdout), ended]);
    throwIfAborted(signal);
    const isVerdict = setting === 'filter' && status < FIRST_SHELL_STATUS && !lacksProgram(command, reply);
    if (status === 0 || isVerdict) return { status, output, reply: reply.trim() };
    throw new EnmusterError(
      'script',
      `The "${setting}" command failed on ${path}, with exit status ${status}: ${command}`,
      {
        path,
        reply: reply.trim() || undefined,
        hint: 'Mend the file, or the command in "modifiers". For a commit, commands see only committed and included files.',
      },
    );
  }
}
