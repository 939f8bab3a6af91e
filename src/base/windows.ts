/** Running on Windows what was written for a POSIX system. */
import { existsSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';

type Env = Readonly<Record<string, string | undefined>>;

/** The first such program on PATH. Windows itself would look in the working folder first. */
export function findOnPath(name: string, env: Env): string | undefined {
  const path = Object.entries(env).find(([key]) => key.toUpperCase() === 'PATH')?.[1] ?? '';
  const files = path.split(';').map((folder) => join(folder.replaceAll('"', ''), `${name}.exe`));
  return files.find((file) => isAbsolute(file) && existsSync(file));
}

/** Git for Windows brings these, though not on PATH, where `bash` may be that of WSL, which is another machine. */
export function findGitShell(name: string, env: Env): string | undefined {
  const git = /^(ba)?sh$/.test(name) && findOnPath('git', env);
  if (!git) return undefined;
  return ['..', '../..'].map((up) => join(dirname(git), up, 'bin', `${name}.exe`)).find(existsSync);
}

/** A `#!` line's path means nothing on Windows, so only its program's name is kept, with `env` taken off. */
export function withoutPosixPath(command: readonly string[]): readonly string[] {
  const [program = '', argument = '', ...rest] = command;
  if (!/^\/[^/]/.test(program)) return command;
  const name = program.slice(program.lastIndexOf('/') + 1);
  return name === 'env' ? [...argument.replace(/^-S\s*/, '').split(/\s+/), ...rest] : [name, ...command.slice(1)];
}

/**
 * cmd.exe pastes a variable's value into the line before it reads the line. Whether it would then take part of this
 * value, standing after the text `before`, for its own syntax.
 */
export function isSyntaxToCmd(value: string, before: string): boolean {
  const isQuoted = (text: string) => text.split('"').length % 2 === 0;
  if (isQuoted(value) || /[\r\n]/.test(value)) return true;
  return [...value.matchAll(/[&|<>^]/g)].some(({ index }) => !isQuoted(before + value.slice(0, index)));
}

export function syntaxProblem(name: string): { message: string; hint: string } {
  return {
    message: `cmd.exe would take part of the value of ${name} for a command.`,
    hint: `Write "\${${name}}" in double quotes. If the value holds a quote or a line break, have your program read the variable itself.`,
  };
}
