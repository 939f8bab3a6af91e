/** `ssh` takes the home folder from the account, and we from HOME. Containers and CI often set the two apart. */
import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join, resolve, sep } from 'node:path';
import type { Context } from '../../../base/context.ts';
import { homeFolder } from '../../../base/folders.ts';

type Env = Context['env'];

export const WINDOWS = process.platform === 'win32';

export function systemFolder(env: Env): string {
  return WINDOWS ? join(env.ProgramData ?? 'C:\\ProgramData', 'ssh') : '/etc/ssh';
}

export function localUser(env: Env): string {
  return account()?.username ?? env.USER ?? env.USERNAME ?? 'root';
}

export function homesDiffer(env: Env): boolean {
  return resolve(account()?.homedir ?? homeFolder(env)) !== resolve(homeFolder(env));
}

/** The places that a path may mean, HOME's first. `ssh -G` has already expanded the `~` of some. */
export function readingsOf(path: string, env: Env): string[] {
  const homes = [homeFolder(env), account()?.homedir ?? homeFolder(env)];
  const accounts = join(homes[1] ?? '', '.ssh', sep);
  const below = path.startsWith(accounts) ? join('.ssh', path.slice(accounts.length)) : /^~[\\/](.*)/s.exec(path)?.[1];
  return below === undefined ? [path] : [...new Set(homes.map((home) => join(home, below)))];
}

export function likeliestOf(path: string, env: Env): string {
  const readings = readingsOf(path, env);
  return readings.find((file) => existsSync(file) || existsSync(`${file}.pub`)) ?? readings[0] ?? path;
}

/** The user's config and the system's. */
export function configFiles(env: Env): string[] {
  return [likeliestOf('~/.ssh/config', env), join(systemFolder(env), 'ssh_config')];
}

/** Expands `${NAME}`. */
export function withEnv(text: string, env: Env): string {
  return text.replace(/\$\{(\w+)\}/g, (whole, variable: string) => env[variable] ?? whole);
}

function account() {
  try {
    return userInfo();
  } catch {
    // A container's user often has no entry in /etc/passwd.
    return undefined;
  }
}
