import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { below, expressionOf, gitignoreOf, tokensOf } from '../../src/compat/git-ftp/globs.ts';
import { keychainCommand } from '../../src/compat/git-ftp/settings.ts';
import { importSetup } from '../../src/compat/import.ts';
import { findTargets } from '../../src/compat/select.ts';
import { matcher } from '../../src/source/patterns.ts';
import { lacks } from '../servers/host.ts';
import { runCli } from '../support/cli.ts';
import { testContext } from '../support/context.ts';
import { testRepo, writeTree } from '../support/repo.ts';

function setUp(settings, files = {}) {
  const repo = testRepo({ a: '' });
  writeTree(repo.folder, files);
  for (const [key, value] of Object.entries(settings)) repo.git('config', `git-ftp.${key}`, value);
  const context = testContext({ cwd: repo.folder, env: { USER: 'local' } });
  const target = async (flags = {}, names = []) => (await findTargets(names, flags, context)).selections[0].targets[0];
  return { repo, context, target };
}

test.each([
  ['ftp.example.com', '', { scheme: 'ftp', host: 'ftp.example.com', path: '' }],
  ['ftp.example.com:4445:/www/', '', { port: 4445, path: 'www' }],
  ['ftp://host//srv/www', '', { path: '/srv/www' }],
  ['SFTP://host/var/www', '', { scheme: 'sftp', path: '/var/www' }],
  ['sftp://host', '', { path: '/' }],
  ['sftp://host:2222/~/www', '', { port: 2222, path: 'www' }],
  ['sftp://host/site', '~/www/', { path: 'www/site' }],
  ['sftp://host', '/var/www', { path: '/var/www' }],
  ['ftpes://host/site', 'www', { scheme: 'ftpes', path: 'www/site' }],
])('the URL %s with the remote root "%s" means what it does to git-ftp', async (url, root, expected) => {
  expect((await setUp({ url, 'remote-root': root }).target()).connection).toMatchObject(expected);
});

test("a flag alone gives an SFTP path git-ftp's meaning, and says so", async () => {
  const { target, context } = setUp({});
  const warnings = [];
  context.warn = (message) => warnings.push(message);
  const pathOf = async (flags, url) => (await target(flags, [url])).connection.path;
  expect(await pathOf({}, 'sftp://host/www')).toBe('www');
  expect(await pathOf({ key: '/id' }, 'sftp://host/~/www')).toBe('www');
  expect(await pathOf({ key: '/id' }, 'sftp://host//www')).toBe('/www');
  expect(warnings).toEqual([]);
  expect(await pathOf({ key: '/id' }, 'sftp://host/www')).toBe('/www');
  expect(warnings).toEqual([expect.stringContaining('host/~/path')]);
});

test('settings come from flags, then .git-ftp-config, then a scope, then the defaults', async () => {
  const file = '\uFEFF[git-ftp]\r\n\tuser = file\r\n[git-ftp "p"]\r\n\tbranch = live\r\n';
  const settings = { url: 'a.test', 'p.url': 'b.test', 'p.user': 'scoped', password: 'a${b}', insecure: '1' };
  const { target } = setUp(settings, { '.git-ftp-config': file });
  const scoped = await target({ scope: 'p' });
  expect(scoped).toMatchObject({
    name: 'p',
    connection: { host: 'b.test' },
    source: { branch: 'live' },
    tls: { insecure: true },
  });
  expect(await scoped.credentials.login()).toEqual({ user: 'file', password: 'a${b}' });
  expect((await target({}, ['p'])).connection.host).toBe('b.test');
  const flagged = await target({ user: '', passwordCommand: 'echo typed', proxy: 'proxy.test:3128', key: '/id' });
  expect(await flagged.credentials.login()).toEqual({ user: 'local', password: 'typed' });
  expect(flagged).toMatchObject({ network: { proxy: 'http://proxy.test:3128' }, ssh: { key: { file: '/id' } } });
});

test('-P asks, and only on a terminal', async () => {
  const { target, context } = setUp({ url: 'a.test', user: 'u', password: 'stored' });
  await expect(target({ askPasswd: true })).rejects.toThrow('needs a terminal');
  context.prompter = { secret: async () => 'typed' };
  expect((await (await target({ askPasswd: true })).credentials.login()).password).toBe('typed');
});

test('the keychain is asked on macOS only', () => {
  const command = (entry, platform = 'darwin') => keychainCommand(entry, "o'u", 'ftp://host/www', platform);
  expect(command('')).toBe(`security find-internet-password -w -a 'o'\\''u' -s 'host'`);
  expect(command('me@server')).toContain("-a 'me' -s 'server'");
  expect(command('', 'linux')).toBeUndefined();
});

test('its flags override a .enmuster.env, and stay out of the help', async () => {
  const config = { a: './a', b: { connection: 'ftp://u@host', password: '${UNSET}', ftp: { epsv: false } } };
  const { target } = setUp({ url: 'ignored.test' }, { '.enmuster.env': JSON.stringify(config) });
  const found = await target({ scope: 'b', passwd: '${x}', active: true });
  expect(found.ftp).toMatchObject({ active: true, epsv: false });
  expect(await found.credentials.login()).toEqual({ user: 'u', password: '${x}' });
  expect((await runCli(['push', '-h'])).stdout).not.toMatch(/--syncroot|--passwd|git-ftp/);
});

test('import lists all that it leaves behind', async () => {
  const files = { '.git/hooks/pre-ftp-push': '', '.git-ftp-ignore': 'docs/\n*.md\n', '.git-ftp-include': 'stray\n' };
  const { context } = setUp(
    { url: 'u:hunter2@a.test', 'b.url': 'sftp://b.test/www', proxy: 'http://p:hunter2@proxy', 'no-commit': '1' },
    files,
  );
  const { text, notCarried, variables } = await importSetup({ dryRun: true }, context);
  expect(text).not.toContain('hunter2');
  expect(JSON.parse(text)).toMatchObject({
    '*': { exclude: ['*.md'] },
    default: { user: 'u' },
    b: { connection: 'sftp://b.test//www' },
  });
  expect(variables).toEqual(['DEFAULT_PASSWORD', 'DEFAULT_PROXY_PASSWORD', 'B_PROXY_PASSWORD']);
  expect(notCarried).toEqual(
    ['"stray"', '"docs/"', 'git-ftp.no-commit', 'pre-ftp-push'].map((word) => expect.stringContaining(word)),
  );
});

describe('its ignore patterns', () => {
  const path = fc
    .array(fc.constantFrom('a', 'b', 'ab', 'a.b', 'ba'), { minLength: 1, maxLength: 3 })
    .map((names) => names.join('/'));
  const patternOf = (...pieces) =>
    fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 5 }).map((each) => each.join(''));

  test.skipIf(lacks('bash'))("match what the shell's case does, also below a syncroot", () => {
    const pattern = patternOf('a', 'b', '.', '/', '*', '*', '?', '[ab]', '[!a]', '[[:alpha:]]', '\\a');
    const pairs = fc.sample(fc.tuple(pattern, path), { seed: 7, numRuns: 4000 });
    const script = 'while read -r p f; do case a/$f in ($p) echo true;; (*) echo false;; esac; done';
    const input = pairs.map((pair) => `${pair.join(' ')}\n`).join('');
    const answers = execFileSync('bash', ['-c', script], { input, encoding: 'utf8' }).split('\n');
    const matches = ([glob, file]) => below('a/', tokensOf(glob)).some((rest) => expressionOf(rest).test(file));
    expect(pairs.filter((pair, index) => String(matches(pair)) !== answers[index])).toEqual([]);
    expect(answers.filter((answer) => answer === 'true').length).toBeGreaterThan(100);
  });

  test('become gitignore patterns for the same files, and for what a folder of such a name holds', () => {
    const holds = (glob, file) => {
      const tokens = tokensOf(glob);
      const folders = file.split('/').map((_, index, names) => names.slice(0, index + 1).join('/'));
      expect(matcher(gitignoreOf(tokens))(file)).toBe(folders.some((each) => expressionOf(tokens).test(each)));
    };
    const pattern = patternOf('a', 'b', '.', '/', '*', '*').filter((glob) => !/^\/|\/\/|\/$/.test(glob));
    fc.assert(fc.property(pattern, path, holds), { seed: 8, numRuns: 3000 });
  });
});
