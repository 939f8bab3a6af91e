import { homedir } from 'node:os';
import { join } from 'node:path';
import type { Context } from './context.ts';

type Env = Context['env'];

export function homeFolder(env: Env): string {
  return (process.platform === 'win32' ? env.USERPROFILE : env.HOME) || homedir();
}

/** Keys, pins and local state: what must not be thrown away. */
export function userConfigFolder(env: Env): string {
  const windows = process.platform === 'win32' ? env.APPDATA : undefined;
  return join(env.XDG_CONFIG_HOME || windows || join(homeFolder(env), '.config'), 'enmuster');
}

export function userCacheFolder(env: Env): string {
  const fallback = join(homeFolder(env), process.platform === 'darwin' ? 'Library/Caches' : '.cache');
  const windows = process.platform === 'win32' ? env.LOCALAPPDATA : undefined;
  return join(env.XDG_CACHE_HOME || windows || fallback, 'enmuster');
}
