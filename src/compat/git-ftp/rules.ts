import { existsSync, statSync } from 'node:fs';
import { join, posix } from 'node:path';
import { isWithin } from '../../base/paths.ts';
import type { GitFtpConfig } from './config.ts';
import { below, type Token, tokensOf } from './globs.ts';

export interface IgnoreRule {
  readonly line: string;
  /** For paths below the source. */
  readonly patterns: readonly Token[][];
  /** git-ftp tries its patterns on files only, so this one has no effect. */
  readonly namesFolder: boolean;
}

export interface IncludeRule {
  /** Below the source; `''` for all of it. */
  readonly path: string;
  readonly isFolder: boolean;
  readonly isPresent: boolean;
  /** Paths from the top of the work tree whose change sends it. Absent if it is always sent. */
  readonly triggers?: readonly string[];
}

export interface GitFtpRules {
  readonly ignore: readonly IgnoreRule[];
  readonly include: readonly IncludeRule[];
  readonly leftOver: readonly string[];
}

/** Reads `.git-ftp-ignore` and `.git-ftp-include`. `syncroot` is the source's path in the work tree; `''` at its top. */
export async function readRules({ folder, file }: GitFtpConfig, syncroot: string): Promise<GitFtpRules> {
  const lines = async (name: string) => {
    const text = (await file(name)) ?? '';
    return text
      .split('\n')
      .map((line) => line.trim())
      .filter((line) => line !== '' && !line.startsWith('#'));
  };
  const isFolder = (path: string) =>
    path.endsWith('/') || (existsSync(join(folder, path)) && statSync(join(folder, path)).isDirectory());
  const prefix = syncroot && `${syncroot}/`;
  const ignore = (await lines('.git-ftp-ignore')).map((line) => ({
    line,
    patterns: below(prefix, tokensOf(line)),
    namesFolder: isFolder(line),
  }));

  const include = new Map<string, IncludeRule>();
  const leftOver: string[] = [];
  for (const line of await lines('.git-ftp-include')) {
    const [, always, paired, trigger = ''] = /^!(.+)$|^([^:]+):(.+)$/.exec(line) ?? [];
    const written = (always ?? paired)?.trim().replaceAll('\\', '/');
    if (written === undefined) {
      leftOver.push(`"${line}" in .git-ftp-include has no effect: a line is !FILE or FILE:TRIGGER.`);
      continue;
    }
    const whole = posix.normalize(written).replace(/(^\.)?\/$|^\.$/, '');
    if (/^(\/|\.\.(\/|$))/.test(whole) || !(isWithin(whole, syncroot) || isWithin(syncroot, whole))) {
      leftOver.push(`"${line}" in .git-ftp-include is not deployed: it is outside the source.`);
      continue;
    }
    const path = whole.slice(prefix.length);
    const earlier = include.get(path);
    const from = trigger.startsWith('/') ? trigger.slice(1) : prefix + trigger.trim();
    const triggers = always || (earlier && !earlier.triggers) ? undefined : [...(earlier?.triggers ?? []), from];
    include.set(path, { path, isFolder: isFolder(written), isPresent: existsSync(join(folder, whole)), triggers });
  }
  return { ignore, include: [...include.values()], leftOver };
}

/** A glob that matches only this path. */
export function literalGlob(path: string): string {
  return path.replace(/[*?[]/g, '[$&]');
}

/**
 * Tracked files among the included ones whose edits Git was told to overlook, as paths below the source. git-ftp sends
 * them as they are on disk. `alsoEdited` takes in those that are plainly edited.
 */
export async function filledInHere(
  { git, folder }: GitFtpConfig,
  syncroot: string,
  { include }: GitFtpRules,
  alsoEdited = false,
): Promise<string[]> {
  const paths = include.filter(({ isPresent }) => isPresent).map(({ path }) => join(folder, syncroot, path));
  if (paths.length === 0) return [];
  const list = async (flag: string) =>
    (await git.text(['--literal-pathspecs', 'ls-files', '-z', '--full-name', flag, '--', ...paths])).split('\0');
  const overlooked = (await list('-v')).flatMap((line) => /^[a-zS] (.*)/s.exec(line)?.[1] ?? []);
  const edited = alsoEdited ? (await list('--modified')).filter(Boolean) : [];
  const present = [...overlooked, ...edited].filter((path) => existsSync(join(folder, path)));
  return present.map((path) => path.slice(syncroot ? syncroot.length + 1 : 0));
}
