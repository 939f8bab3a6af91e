import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { lacks } from '../servers/host.ts';
import { testRepo, writeTree } from '../support/repo.ts';
import { openTerminal } from '../support/terminal.ts';
import { gate, project, SITE } from './project.ts';

const open = (site, env, shell) => openTerminal({ cwd: site.folder, env: { ...site.env, ...env }, shell });

async function listen(onSocket) {
  const server = createServer((socket) => onSocket(socket.on('error', () => {})));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  return server.address();
}

describe.skipIf(lacks('tmux'))('on a terminal', () => {
  test('each of twenty targets has a live line, and only results are left behind', async () => {
    const held = gate();
    const site = project(
      Object.fromEntries(Array.from({ length: 20 }, (_, n) => [`web${n}`, { remoteAfter: held.command }])),
    );
    const terminal = open(site);
    terminal.run("git enmuster push '*'");
    await terminal.shows(/(web\d+: +running scripts\s*){20}/);
    held.open();
    await terminal.shows('exit 0.');
    expect(terminal.screen()).not.toContain('running scripts');
    expect(terminal.screen().match(/^web\d+: deployed/gm)).toHaveLength(20);
  });

  test('questions come one at a time, and "no" leaves that target alone', async () => {
    const site = project({ a: { live: true }, b: { live: true } });
    const terminal = open(site);
    terminal.run('git enmuster push a b');
    await terminal.shows(/Yes/);
    expect(terminal.screen().match(/○ Yes/g)).toHaveLength(1);
    terminal.type('y');
    await terminal.shows(/│ +Yes\n.*○ Yes/s);
    terminal.type('n');
    await terminal.shows('exit 12.');
    expect([site.hosted('a'), site.hosted('b')]).toEqual(expect.arrayContaining([SITE, {}]));
  });

  test('a question is readable where the terminal reports no size', async () => {
    const terminal = open(project({ a: { live: true } }));
    terminal.run('stty rows 0 cols 0; git enmuster push a');
    await terminal.shows(/This would change the live site.*○ Yes/s);
    terminal.type('y');
    await terminal.shows('exit 0.');
  });

  test('--interactive deploys what is left ticked, and Ctrl-C at a question exits 130', async () => {
    const site = project();
    const terminal = open(site);
    terminal.run('git enmuster push -i');
    await terminal.shows(/◼.*index.html/);
    terminal.press('C-c');
    await terminal.shows('exit 130.');
    terminal.run('clear; git enmuster push -i');
    await terminal.shows(/exit 130.*◼.*index.html|^[^$]*◼.*index.html/s);
    terminal.press('Space', 'Enter');
    await terminal.shows('exit 0.');
    expect(site.hosted()).toEqual({ 'index.html': 'home' });
  });

  test.each([
    ['post-commit', 'git commit -q --allow-empty -m x'],
    ['pre-push', 'git push -q origin main'],
  ])('the %s hook asks on the terminal, although its stdin is not one', async (hook, line) => {
    const site = project();
    writeTree(site.root(), { 'index.html': 'from before' });
    site.git('remote', 'add', 'origin', testRepo(undefined, ['--bare']).folder);
    await site.run(`hooks install ${hook}`);
    const terminal = open(site);
    terminal.run(line);
    await terminal.shows(/○ Yes|exit \d/);
    expect(site.hosted()).toEqual({ 'index.html': 'from before' });
    terminal.type('y');
    await terminal.shows('exit 0.');
    expect(site.hosted()).toEqual(SITE);
  });

  test('in CI nothing is asked, and NO_COLOR leaves no colour', async () => {
    const terminal = open(project({ production: { live: true } }), { CI: 'true', NO_COLOR: '1' });
    terminal.run('git enmuster push');
    await terminal.shows('exit 12.');
    expect(terminal.screen('-e')).not.toContain('\x1b');
  });

  test("progress does not draw over a password command's own question", async () => {
    const passwordCommand =
      'printf "Vault PIN: " >/dev/tty; sleep 0.5; printf "(4 digits) " >/dev/tty; read pin </dev/tty; exit 1';
    const { port } = await listen((socket) =>
      socket.on('data', () => socket.write('331 Password\r\n')).write('220 Ready\r\n'),
    );
    const terminal = open(project({ production: { connection: `ftp://me@127.0.0.1:${port}/`, passwordCommand } }));
    terminal.run('git enmuster push');
    await terminal.shows(/^Vault PIN: \(4 digits\)$/m);
    terminal.press('Enter');
    await terminal.shows('exit 2.');
  });

  test('one Ctrl-C unlocks, although Git passes it on a second time', async () => {
    const held = gate();
    const site = project({ production: { remoteAfter: held.command } });
    const terminal = open(site, {}, ['bash', '--norc']);
    terminal.run('git enmuster push');
    await held.reached();
    terminal.press('C-c');
    await terminal.shows(/Stopping safely.*error: production: /s);
    expect((await site.run('status --json')).json.results[0].lock).toBeUndefined();
  });
});

describe.skipIf(lacks('tmux', 'bash', 'zsh', 'fish'))('completion', () => {
  test.each([
    [['bash', '--norc'], '. /usr/share/bash-completion/completions/git; eval "$(enmuster completion bash)"'],
    [['zsh', '-f'], 'autoload compinit; compinit -u -D; eval "$(enmuster completion zsh)"'],
    [['fish'], 'enmuster completion fish | source'],
  ])('%j completes commands, targets, options and paths', async (shell, setUp) => {
    const terminal = open(project({ production: {}, 'x$(touch owned)': {} }), {}, shell);
    terminal.type(`${setUp}; echo loaded-$PWD`);
    terminal.press('Enter');
    await terminal.shows('loaded-/');
    for (const [typed, completed] of [
      ['git enmuster rollb', 'git enmuster rollback'],
      ['git enmuster push prod', 'git enmuster push production'],
      ['enmuster hooks install pre', 'enmuster hooks install pre-push'],
      ['enmuster push --dr', 'enmuster push --dry-run'],
      ['enmuster push -- ind', 'enmuster push -- index.html'],
      ['enmuster status x', 'enmuster status x\\$\\(touch\\ owned\\)'],
    ]) {
      terminal.type(typed);
      terminal.press('Tab');
      await terminal.shows(completed);
      terminal.press('C-u');
    }
  });
});
