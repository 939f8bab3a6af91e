import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isolatedEnv, tempFolder } from './context.ts';

/** Writes `{path: text}` below a folder. `null` removes a path, and `{text, mode}` sets a mode too. */
export function writeTree(folder, files) {
  const entries = files instanceof Map ? [...files] : Object.entries(files);
  for (const [path] of entries.filter(([, value]) => value === null)) {
    rmSync(join(folder, path), { recursive: true, force: true });
  }
  for (const [path, value] of entries.filter(([, value]) => value !== null)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), value.text ?? value);
    if (value.mode) chmodSync(join(folder, path), value.mode);
  }
}

/** The files below a folder as `{path: text}`, without the top-level names in `skip`. */
export function readTree(folder, skip = ['.enmuster', '.git']) {
  const walk = (prefix) =>
    readdirSync(join(folder, prefix), { withFileTypes: true }).flatMap((entry) => {
      const path = prefix + entry.name;
      if (skip.includes(path)) return [];
      return entry.isDirectory() ? walk(`${path}/`) : [[path, readFileSync(join(folder, path), 'utf8')]];
    });
  return Object.fromEntries(existsSync(folder) ? walk('') : []);
}

/** A Git repository on `main`, with `files` as its first commit if given. */
export function testRepo(files, initArgs = []) {
  const folder = tempFolder();
  const env = isolatedEnv(tempFolder());
  const git = (...args) => execFileSync('git', args, { cwd: folder, env, encoding: 'utf8', stdio: 'pipe' }).trim();
  const commit = (changes = {}, message = 'Change the site') => {
    writeTree(folder, changes);
    git('add', '-A');
    git('-c', 'maintenance.auto=false', 'commit', '-q', '--allow-empty', '-m', message);
    return git('rev-parse', 'HEAD');
  };
  git('init', '-q', '-b', 'main', ...initArgs);
  if (files) commit(files, 'Add the site');
  return { folder, env, git, commit };
}
