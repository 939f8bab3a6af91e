// What the scripts that run on a fresh clone share. It may import nothing but Node's own modules.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));

/** Runs a program in view, and ends this one if it fails. */
export function run(program, args, options = {}) {
  const { status, error } = spawnSync(program, args, { cwd: ROOT, stdio: 'inherit', ...options });
  if (error) console.error(`Could not run ${program}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

export function node(...args) {
  run(process.execPath, args);
}

/** Installs the packages in package-lock.json, unless they are there. */
export function installPackages() {
  // Inside `npm install -g`, these would make the inner npm install globally too.
  const inherited = /^npm_config_(global|prefix|location|install_links|dry_run|omit)$/i;
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name)));
  const options = { cwd: ROOT, env: { ...env, ENMUSTER_INSTALLING: '1' }, shell: process.platform === 'win32' };
  const fresh = !existsSync(join(ROOT, 'node_modules'));
  if (!fresh && spawnSync('npm', ['ls', '--include=dev'], options).status === 0) return;
  // On stderr: `npm pack` prints the tarball's name on stdout.
  const args = [fresh ? 'ci' : 'install', '--include=dev', '--ignore-scripts', '--no-save', '--no-audit', '--no-fund'];
  run('npm', args, { ...options, stdio: ['ignore', 2, 2] });
}
