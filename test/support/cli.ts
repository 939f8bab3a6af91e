import { spawn, spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inject, onTestFinished } from 'vitest';
import { isolatedEnv, tempFolder } from './context.ts';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The path of the built command. The first test file of a run that asks for it builds it. */
export function builtCommand() {
  const built = join(inject('runFolder'), 'package');
  if (!existsSync(built)) {
    const folder = mkdtempSync(`${built}-`);
    const { status, stderr } = spawnSync(process.execPath, [join(ROOT, 'scripts/build.js'), folder], {
      encoding: 'utf8',
    });
    if (status !== 0) throw new Error(`The build failed:\n${stderr}`);
    for (const name of ['git-enmuster', 'enmuster']) symlinkSync('enmuster.js', join(folder, 'bin', name));
    try {
      symlinkSync(folder, built, 'junction');
    } catch (error) {
      // Another test file got there first.
      if (error.code !== 'EEXIST') throw error;
    }
  }
  return join(built, 'bin/enmuster.js');
}

/**
 * Starts the command with no terminal. `env` is added to an isolated environment, whose HOME is new unless given.
 * An `input` of null leaves stdin open. `command` is another build to run, and `node` another Node to run it on.
 * `output` grows as it runs, and `done` resolves to `{code, signal, stdout, stderr, json}`.
 */
export function startCli(args, { cwd, env = {}, input = '', command = builtCommand(), node = process.execPath } = {}) {
  const home = env.HOME ?? tempFolder();
  const child = spawn(node, [command, ...args], { cwd: cwd ?? home, env: isolatedEnv(home, env) });
  onTestFinished(() => void child.kill('SIGKILL'));
  child.stdin.on('error', () => {});
  if (input !== null) child.stdin.end(input);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  const done = new Promise((resolve) => child.on('close', (code, signal) => resolve({ code, signal, ...output }))).then(
    (result) => (args.includes('--json') && result.stdout ? { ...result, json: JSON.parse(result.stdout) } : result),
  );
  return { child, output, done };
}

/** Runs the command to its end: `await runCli(['push', '--json'], { cwd: repo.folder, env: repo.env })`. */
export function runCli(args, options) {
  return startCli(args, options).done;
}
