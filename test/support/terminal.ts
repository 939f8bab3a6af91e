import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { builtCommand } from './cli.ts';
import { isolatedEnv, tempFolder } from './context.ts';

/** An environment whose PATH has the built `git-enmuster` and `enmuster`. */
function withCommand(env) {
  return { ...env, PATH: `${dirname(builtCommand())}:${env.PATH}` };
}

/** A shell in a real terminal of 80 columns, run by a tmux server of its own. */
export function openTerminal({ cwd, env = {}, shell = ['sh'] }) {
  const home = tempFolder();
  // Without this folder, fish leaves a process behind that fills it from every man page.
  mkdirSync(join(home, 'fish/generated_completions'), { recursive: true });
  const options = { env: withCommand(isolatedEnv(home, { PS1: '$ ', XDG_DATA_HOME: home, ...env })), encoding: 'utf8' };
  const server = ['-u', '-f', '/dev/null', '-S', join(home, 'tmux')];
  const tmux = (...args) => execFileSync('tmux', [...server, ...args], options);
  tmux('new-session', '-d', '-x', '80', '-y', '24', '-c', cwd, 'env', ...shell);
  onTestFinished(() => void spawnSync('tmux', [...server, 'kill-server'], options));
  const screen = (...flags) => tmux('capture-pane', '-p', '-S', '-', ...flags).trimEnd();
  return {
    screen,
    type: (text) => tmux('send-keys', '-l', '--', text),
    press: (...keys) => tmux('send-keys', ...keys),
    run(line) {
      this.type(`${line}; echo "exit $?."`);
      this.press('Enter');
    },
    shows: (pattern) => expect.poll(screen, { timeout: 60_000 }).toMatch(pattern),
  };
}
