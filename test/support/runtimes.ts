import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { keptFolder, npmIn } from './kept.ts';

// Each is fetched once for a machine, so ask for it first in `beforeAll(…, FIRST_USE_TIMEOUT)`.

/** The two lines with long-term support after 20, and the newest. */
export const NODE_LINES = [22, 24, 26];

const MANAGERS = {
  'npm 10': ['npm@10.9.11', 'bin/npm-cli.js'],
  'npm 11': ['npm@11.19.1', 'bin/npm-cli.js'],
  'npm 12': ['npm@12.2.3', 'bin/npm-cli.js'],
  'pnpm 11': ['pnpm@11.29.1', 'bin/pnpm.mjs'],
  'pnpm 12': ['pnpm@12.30.1', 'bin/pnpm.mjs'],
};
export const MANAGER_NAMES = Object.keys(MANAGERS);

/** conda-forge's build of a line of Node. It needs `micromamba`. */
export function nodeOf(line) {
  return join(fromCondaForge(`node-${line}`, `nodejs=${line}`), 'bin/node');
}

/** Node 24 does not start under Wine 8. */
export function windowsNode() {
  return join(fromCondaForge('node-22-windows', '--platform=win-64', '--no-deps', 'nodejs=22'), 'node.exe');
}

function fromCondaForge(name, ...wanted) {
  const create = (draft) => {
    const args = ['create', '-qy', '-p', join(draft, 'env'), '--override-channels', '-c', 'conda-forge', ...wanted];
    execFileSync('micromamba', args, { stdio: 'pipe' });
  };
  return join(keptFolder(name, create), 'env');
}

/** The `node_modules` that holds a package from npm, given as `name@version`. */
export function modulesWith(spec) {
  return join(
    keptFolder(spec.replace('@', '-'), (draft) => npmIn(draft, 'install', spec)),
    'node_modules',
  );
}

/** Folders for the front of PATH, with which a shell finds this package manager, and a Node that it runs on. */
export function pathWith(manager, folder) {
  const [spec, script] = MANAGERS[manager];
  const [name] = spec.split('@');
  mkdirSync(folder, { recursive: true });
  const text = `#!/bin/sh\nexec node '${join(modulesWith(spec), name, script)}' "$@"\n`;
  writeFileSync(join(folder, name), text, { mode: 0o755 });
  return [folder, dirname(nodeOf(24))];
}
