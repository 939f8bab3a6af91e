import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { capture } from '../../src/config/capture.ts';
import { storeWithGit } from '../../src/config/git-credentials.ts';
import { parseNetrc } from '../../src/config/netrc.ts';
import { AWKWARD_PASSWORD as password, AWKWARD_USER as user } from '../servers/host.ts';
import { tempFolder } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { failureOf, project, textOf } from './support.ts';

const quoted = (text) => `"${text.replace(/["\\]/g, '\\$&')}"`;
const encoded = `${encodeURIComponent(user)}:${encodeURIComponent(password)}`;

async function setUp({ site = 'ftp://host/www', shared = {}, env = {}, home = {}, prompter }) {
  const HOME = tempFolder();
  writeTree(HOME, home);
  const { target, context, folder } = project({ '*': shared, site }, { env: { HOME, ...env }, prompter });
  const found = await target();
  return { ...found.credentials, target: found, context, folder, HOME };
}

describe('an awkward login arrives unchanged and is concealed', () => {
  test.each([
    ['settings', { site: { connection: 'ftp://host', user, password } }],
    ['a variable', { site: { connection: 'ftp://host', user, password: '${P}' }, env: { P: password } }],
    ['variables in the URL', { site: 'ftp://${U}:${P}@host/www', env: { U: user, P: password } }],
    ['an encoded URL', { site: `ftp://${encoded}@host/www` }],
    ['a URL in a variable', { site: '${URL}', env: { URL: `ftp://${encoded}@host/www` } }],
    [
      'a command',
      { site: { connection: `ftp://${user}@host`, passwordCommand: 'cat ~/p' }, home: { p: `${password}\r\nnotes\n` } },
    ],
    ['the environment', { env: { ENMUSTER_USER: user, ENMUSTER_PASSWORD: password } }],
    ['.netrc', { home: { '.netrc': `machine HOST login ${user} password ${quoted(password)}\n` } }],
    [
      '_netrc in UTF-16',
      {
        home: {
          _netrc: Buffer.from(`\uFEFFmachine host\r\nlogin ${user}\r\npassword ${quoted(password)}\r\n`, 'utf16le'),
        },
      },
    ],
    [
      "Git's credential helper",
      {
        site: 'ftpes://host/',
        home: { '.gitconfig': '[credential]\nhelper = store', '.git-credentials': `ftp://${encoded}@host\n` },
      },
    ],
    ['a prompt', { prompter: { text: async () => user, secret: async () => password } }],
  ])('by %s', async (_, route) => {
    const { login, context, target } = await setUp(route);
    expect(await login()).toEqual({ user, password });
    expect(context.secrets).toContain(password);
    expect(target.connection.display).not.toContain('§');
  });
});

describe('the order of routes', () => {
  test('is setting, URL, environment, .netrc', async () => {
    const home = { '.netrc': 'machine host login other password no\nmachine host login u password netrc' };
    const env = { ENMUSTER_PASSWORD: 'env' };
    const passwordOf = async (route) => (await (await setUp({ home, ...route })).login()).password;
    expect(await passwordOf({ site: { connection: 'ftp://u:url@host', password: 'setting' }, env })).toBe('setting');
    expect(await passwordOf({ site: 'ftp://u:url@host', env })).toBe('url');
    expect(await passwordOf({ site: { connection: 'ftp://u@host', password: '${P:-}' }, env })).toBe('env');
    expect(await passwordOf({ site: 'ftp://u@host' })).toBe('netrc');
  });

  test('puts what a target says before what "*" says', async () => {
    const shared = { user: 'all', password: '${UNSET}' };
    expect(await (await setUp({ shared, site: 'ftp://u:url@host' })).login()).toEqual({ user: 'u', password: 'url' });
    const site = { connection: 'ftp://host', passwordCommand: 'echo own' };
    expect(await (await setUp({ shared, site })).login()).toEqual({ user: 'all', password: 'own' });
  });

  test("never gives one user's or host's password to another", async () => {
    const home = { '.netrc': 'machine host login other password x\nmachine elsewhere login u password y' };
    expect(await (await setUp({ site: 'ftp://u@host', home })).login()).toBeUndefined();
  });

  test(".netrc's default serves FTP, but does not choose the SSH user", async () => {
    const home = { '.netrc': 'default login anonymous password me' };
    expect(await (await setUp({ home })).user()).toBe('anonymous');
    expect(await (await setUp({ site: 'sftp://host', home })).user()).toBeUndefined();
  });
});

describe('passwordCommand', () => {
  test('runs only when needed, and once for many connections', async () => {
    const { user, login, folder } = await setUp({
      site: { connection: 'ftp://u@host', passwordCommand: 'echo >> runs; echo p' },
    });
    await user();
    expect(existsSync(join(folder, 'runs'))).toBe(false);
    await Promise.all([login(), login('x'), login()]);
    expect(readFileSync(join(folder, 'runs'), 'utf8')).toBe('\n');
  });

  test('that fails is an error with its complaint, but not its output', async () => {
    const passwordCommand = 'echo hunter2; echo locked hunter2 >&2; exit 3';
    const error = await failureOf((await setUp({ site: { connection: 'ftp://u@host', passwordCommand } })).login());
    expect(error).toMatchObject({ message: '"passwordCommand" exited with 3.', details: { reply: 'locked ***' } });
    expect(textOf(error)).not.toContain('hunter2');
  });
});

describe("Git's credential helper", () => {
  test('never asks through an askpass program', async () => {
    const home = { ask: { text: '#!/bin/sh\ntouch "$HOME/asked"; echo x', mode: 0o755 } };
    const { login, context, HOME } = await setUp({ home });
    Object.assign(context.env, { GIT_ASKPASS: join(HOME, 'ask'), SSH_ASKPASS: join(HOME, 'ask') });
    writeFileSync(join(HOME, '.gitconfig'), `[core]\naskPass = ${join(HOME, 'ask')}`);
    expect(await login()).toBeUndefined();
    expect(existsSync(join(HOME, 'asked'))).toBe(false);
  });

  test('is passed over where there is no git', async () => {
    expect(await (await setUp({ env: { PATH: tempFolder() } })).login()).toBeUndefined();
  });

  test('gives back what was stored', async () => {
    const { target, login, folder, context } = await setUp({
      site: 'sftp://host:2222/',
      home: { '.gitconfig': '[credential]\nhelper = store' },
    });
    expect(await storeWithGit(target.connection, { user, password }, folder, context)).toBe(true);
    expect(await login(user)).toEqual({ user, password });
  });

  test('is ended, with its children, when it hangs', async () => {
    const result = await capture('sleep 600 & wait', { cwd: tempFolder(), env: process.env, timeoutMs: 50 });
    expect(result).toMatchObject({ timedOut: true, status: undefined });
  });
});

describe('.netrc', () => {
  test('has comments, macros and bare passwords', () => {
    const text =
      '# mine\nmachine a login u password #a\\b"c # note\nmacdef init\nmachine no\n\nmachine b\n\taccount x login v\n';
    expect(parseNetrc(text, 'f')).toEqual([
      { machine: 'a', login: 'u', password: '#a\\b"c' },
      { machine: 'b', login: 'v' },
    ]);
  });

  test('names the line of a mistake, but not the password, and only for the host that it concerns', async () => {
    const home = { '.netrc': 'machine a\npassword hunter two\nmachine b password “x”\nmachine c login u password p' };
    const loginAt = async (host) => (await setUp({ site: `ftp://${host}`, home })).login();
    await expect(loginAt('a')).rejects.toThrow(/netrc, line 2: a keyword such as(?!.*two)/);
    await expect(loginAt('b')).rejects.toThrow('line 3: a value is in curly quotes.');
    expect(await loginAt('c')).toEqual({ user: 'u', password: 'p' });
  });

  test('gives back any quoted password, whatever follows it', () => {
    const holds = (secret, noise) => {
      const text = `machine a password ${quoted(secret)}\nmachine b ${noise.join(' ')}`;
      expect(parseNetrc(text, 'f')[0]).toEqual({ machine: 'a', password: secret });
    };
    const word = fc.oneof(fc.string(), fc.constantFrom('machine', 'login', 'password', 'macdef', 'default', '\n', '#'));
    fc.assert(fc.property(fc.string(), fc.array(word), holds), { seed: 4, numRuns: 500 });
  });
});
