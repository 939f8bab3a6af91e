import { execFileSync, spawn } from 'node:child_process';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { builtCommand } from './cli.ts';
import { tempFolder } from './context.ts';
import { keptFolder } from './kept.ts';
import { windowsNode } from './runtimes.ts';

// With no .NET and no browser engine, Wine does not offer to download them.
const QUIET = { WINEDEBUG: '-all', WINEDLLOVERRIDES: 'mscoree,mshtml,winemenubuilder.exe=', LANG: 'C.UTF-8' };

/** A path of this machine as Wine's programs see it. */
export const windowsPath = (path) => `Z:${path.replaceAll('/', '\\')}`;

/** A Windows 10 with Node. It is made once for each machine, so call it first in `beforeAll(…, FIRST_USE_TIMEOUT)`. */
export function wineEnv() {
  const base = { PATH: process.env.PATH, ...QUIET };
  const prefix = keptFolder('wine-windows-10', (draft) => {
    const run = (...command) =>
      execFileSync(command[0], command.slice(1), { env: { ...base, HOME: draft, WINEPREFIX: draft }, stdio: 'ignore' });
    run('wineboot', '--init');
    run('winecfg', '-v', 'win10');
    run('wineserver', '--wait');
  });
  return { ...base, WINEPREFIX: prefix, WINEPATH: windowsPath(dirname(windowsNode())) };
}

/** Like `runCli`, on node.exe. `home` takes what the command keeps for its user. There is no git.exe. */
export async function runOnWindows(args, { cwd, home, env = {} }) {
  // Under Wine 8, Node can't write to a pipe of this machine's.
  const folder = tempFolder();
  const files = ['stdout', 'stderr'].map((name) => join(folder, name));
  const outputs = files.map((file) => openSync(file, 'w'));
  const own = {
    HOME: home,
    XDG_CONFIG_HOME: windowsPath(`${home}/config`),
    XDG_CACHE_HOME: windowsPath(`${home}/cache`),
  };
  const child = spawn('wine', [windowsNode(), windowsPath(builtCommand()), ...args], {
    cwd,
    env: { ...wineEnv(), ...own, ...env },
    stdio: ['ignore', ...outputs],
  });
  for (const output of outputs) closeSync(output);
  onTestFinished(() => void child.kill('SIGKILL'));
  const code = await new Promise((resolve, reject) => child.on('exit', resolve).on('error', reject));
  const [stdout, stderr] = files.map((file) => readFileSync(file, 'utf8'));
  return { code, stdout, stderr, json: args.includes('--json') && stdout ? JSON.parse(stdout) : undefined };
}
