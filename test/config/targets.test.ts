import { execSync } from 'node:child_process';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { EnmusterError } from '../../src/base/errors.ts';
import { SettingLocation } from '../../src/config/setting-location.ts';
import { maskUrl, parseAddress } from '../../src/config/url.ts';
import { testTarget } from '../support/target.ts';
import { failureOf, project, targetWith, textOf } from './support.ts';

describe('a connection', () => {
  test.each([
    ['ftp://host', { host: 'host', path: '' }],
    ['ftp://host/~/www/', { path: 'www' }],
    ['sftp://host//var/www', { path: '/var/www' }],
    ['sftp://host//', { path: '/' }],
    ['ssh://me@Alias:2222/a%20b/c#d?e', { host: 'Alias', port: 2222, path: 'a b/c#d?e' }],
    ['ftpes://[::1]:21/100%', { host: '::1', port: 21, path: '100%' }],
    ['ftp://bücher.example/a@b', { host: 'bücher.example', path: 'a@b' }],
    ['https://host/r.php?x=1#blue', { path: '/r.php?x=1', instance: 'blue' }],
    ['https://host#blue', { path: '/', instance: 'blue' }],
    ['davs://u:pw@host/my site/', { path: '/my%20site/', display: 'davs://u@host/my site/' }],
    ['file:///srv/my%20site', { scheme: 'file', path: '/srv/my site' }],
  ])('%s is read', async (url, expected) => {
    expect((await targetWith(url)).connection).toMatchObject(expected);
  });

  test('an unknown protocol exits 6, and only when its target is used', async () => {
    const { target } = project({ a: 'stfp://host/', b: './out' });
    expect(await failureOf(target('a'))).toMatchObject({
      exitCode: 6,
      message: '.enmuster.env, line 2: "connection" of "a": unknown protocol "stfp". Did you mean "sftp"?',
    });
    expect((await target('b')).name).toBe('b');
    expect((await failureOf(target('gopher://host'))).exitCode).toBe(6);
  });

  test.each(['ftp.example.com/www', 'me@host:/var/www', 'ftp:/host', 'ftp//host'])(
    '%s is not taken for a local folder',
    async (url) => {
      expect((await failureOf(targetWith(url))).message).toContain('has no protocol');
    },
  );

  test.each([
    'ftp://u:hun/ter2@host/www',
    'ftp://u:12/hunter2@host/www',
    'ftp://u:x@hun/ter2@host/www',
    'ftp://u:hunter2/www',
    'ftp://u:hunter2@/www',
    'ftp://u:hunter2@host:port/',
    'fpt://u:hunter2@host',
    'u:hunter2@host/www',
  ])('the error for %s does not show its password', async (url) => {
    for (const error of [await failureOf(targetWith(url)), await failureOf(project(undefined).target(url))]) {
      expect(error).toBeInstanceOf(EnmusterError);
      expect(textOf(error)).not.toMatch(/hun|ter2/);
    }
  });

  test('any password in a URL is either read whole or refused, and is never shown', () => {
    const place = new SettingLocation(() => 'here', '/', { env: {}, conceal() {} });
    const piece = fc.string({ unit: fc.constantFrom(...'@:/#?[]\\ 1a.'), maxLength: 5 });
    const holds = (start, middle, end) => {
      const password = `${start}QQ${middle}ZZ${end}`;
      const url = `ftp://a@b.test:${password}@host/www`;
      expect(maskUrl(url)).toBe('ftp://a@b.test:***@host/www');
      expect(parseAddress(`ftp://u:${encodeURIComponent(password)}@host`, place).password).toBe(password);
      if (password.includes('/')) expect(() => parseAddress(url, place)).toThrow(/^here: can't tell where/);
      else
        expect(parseAddress(url, place)).toMatchObject({
          user: 'a@b.test',
          password,
          connection: { display: 'ftp://a@b.test@host/www' },
        });
    };
    fc.assert(fc.property(piece, piece, piece, holds), { seed: 3, numRuns: 500 });
  });
});

describe('settings', () => {
  test('have the defaults that the other tests assume', async () => {
    const { credentials, name, ...defaults } = testTarget({
      connection: { scheme: 'ftp', host: 'host', path: '' },
      baseFolder: expect.any(String),
    });
    expect(await targetWith('ftp://host/')).toMatchObject(defaults);
  });

  test('all reach the target', async () => {
    const fingerprint = `SHA256:${'A'.repeat(43)}`;
    const { target, folder, context } = project({
      site: {
        connection: 'ftpes://u@host/www',
        ...{ source: 'site.tar.gz#inner\\www/', tracker: 'folder', branch: 'main', include: './vendor/', keep: 'up/' },
        ...{ delete: false, times: true, lowercase: true, ascii: '*.cgi', symlinks: 'keep', permissions: 'all' },
        ...{ modifiers: [{ pattern: '(?i)a$', chmod: '0640', filter: '' }], revisionFile: '/rev.php', upgrade: '*.up' },
        ...{ before: 'make', after: ['a', 'b'], maintenance: 'm.sh', healthCheck: 'https://host/ok' },
        ...{
          backups: 0,
          stateDir: '../state/',
          state: 'local',
          inPlace: true,
          connections: '4',
          retries: 0,
          timeout: 1.5,
        },
        ...{
          limitRate: '1.5M',
          proxy: 'SOCKS5://me:a#b@proxy:1080',
          tunnel: 'me@jump',
          bind: '::1',
          ftp: { maxTls: 1.2 },
        },
        ...{ key: '~/id', hostKey: fingerprint, ca: 'ca.pem', certificate: `${'AB:'.repeat(31)}AB`, insecure: true },
        ...{ receiver: 'https://host/r.php#blue', receiverKey: fingerprint, project: 'p', client: 'c' },
      },
    });
    expect(await target()).toMatchObject({
      source: {
        path: join(folder, 'site.tar.gz'),
        inner: 'inner/www',
        tracker: 'folder',
        branch: 'main',
        include: ['vendor/'],
        ascii: ['*.cgi'],
        lowercase: true,
        symlinks: 'keep',
        permissions: 'all',
        modifiers: [{ pattern: /a$/i, chmod: 0o640, filter: '' }],
      },
      ...{
        keep: ['up/'],
        delete: false,
        times: true,
        revisionFile: 'rev.php',
        backups: 0,
        stateDir: '../state',
        state: 'local',
        inPlace: true,
      },
      steps: {
        before: ['make'],
        after: ['a', 'b'],
        maintenance: 'm.sh',
        upgrade: '*.up',
        healthCheck: { url: 'https://host/ok' },
      },
      network: {
        connections: 4,
        retries: 0,
        timeoutMs: 1500,
        limitRate: 1.5 * 2 ** 20,
        proxy: 'socks5://me:a%23b@proxy:1080',
        tunnel: 'ssh://me@jump',
        bind: '::1',
      },
      ftp: { maxTls: '1.2', epsv: true },
      ssh: { key: { file: join(context.env.HOME, 'id') }, hostKey: fingerprint, insecure: true },
      tls: { ca: { file: join(folder, 'ca.pem') }, certificate: 'ab'.repeat(32), insecure: true },
      receiver: { connection: { path: '/r.php', instance: 'blue' }, key: fingerprint, project: 'p', client: 'c' },
    });
  });

  test('from "*" are inherited: pattern lists and ftp add up, others are replaced, and null drops', async () => {
    const target = await project({
      '*': { exclude: ['a'], include: ['v'], before: 'x', backups: 2, branch: 'main', ftp: { active: true } },
      site: {
        connection: 'ftp://host',
        exclude: ['b'],
        include: null,
        before: 'y',
        branch: null,
        ftp: { epsv: false },
      },
    }).target();
    expect(target).toMatchObject({
      source: { exclude: ['a', 'b'], include: [], branch: undefined },
      steps: { before: ['y'] },
      backups: 2,
      ftp: { active: true, epsv: false },
    });
  });

  test('keep the config and its keys out of the deploy', async () => {
    const { source } = await targetWith({ key: 'keys/id', clientCertificate: '../outside.p12' });
    const excluded = (path) => source.excludeMatching.some((expression) => expression.test(path));
    expect(['keys/id', '.enmuster.env', 'keys/id.pub', 'outside.p12'].map(excluded)).toEqual([
      true,
      true,
      false,
      false,
    ]);
  });

  const KEY = `-----BEGIN OPENSSH PRIVATE KEY-----\n${'b3Bl'.repeat(40)}\n-----END OPENSSH PRIVATE KEY-----\n`;
  test.each([
    ['as it is', KEY],
    ['without its last line feed', KEY.trim()],
    ['with CRLF', KEY.replaceAll('\n', '\r\n')],
    ['on one line', KEY.replaceAll('\n', '\\n')],
    ['in base64', Buffer.from(KEY).toString('base64')],
  ])('take a key as text %s, and conceal it', async (_, text) => {
    const { target, context } = project(
      { site: { connection: 'sftp://host', key: '${ID}', knownHosts: 'host ssh-ed25519 AAAAC3' } },
      { env: { ID: text } },
    );
    expect((await target()).ssh).toMatchObject({
      key: { text: KEY },
      knownHosts: { text: 'host ssh-ed25519 AAAAC3\n' },
    });
    expect(context.secrets).toContain(KEY);
  });
});

describe('variables', () => {
  test('are read once, with fallbacks and an escape', async () => {
    const env = { HOST: 'example.com', N: '3', EMPTY: '', INNER: '${HOST}' };
    const settings = {
      connection: 'ftp://${HOST}/${DIR:-www}',
      connections: '${N}',
      branch: '${EMPTY:-}',
      exclude: ['${INNER}', '$${N}', '$N'],
    };
    expect(await targetWith(settings, { env })).toMatchObject({
      connection: { host: 'example.com', path: 'www' },
      network: { connections: 3 },
      source: { branch: undefined, exclude: ['${HOST}', '${N}', '$N'] },
    });
  });

  test('are needed only by the targets in use, and by their protocol', async () => {
    const { target } = project({ '*': { key: '${SSH_KEY}' }, a: 'ftp://host/', b: 'sftp://host/', c: '${URL}' });
    expect((await target('a')).ssh.key).toBeUndefined();
    expect((await failureOf(target('b'))).message).toBe(
      '.enmuster.env, line 3: "key" of "*": the variable SSH_KEY is not set.',
    );
  });

  test('that are empty are refused, so that a deploy does not land a folder too high', async () => {
    expect((await failureOf(targetWith('ftp://host/${DIR}', { env: { DIR: '' } }))).message).toContain('DIR is empty');
  });

  test('stay text in a command, here and on the host', async () => {
    const value = `it's "$(echo run)"; echo run`;
    const line = 'printf %s "${NOTE}${ENMUSTER_COMMIT}"';
    const { steps } = await targetWith({ after: line, remoteAfter: line }, { env: { NOTE: value } });
    expect(execSync(steps.after[0], { env: { NOTE: value, ENMUSTER_COMMIT: '1' } }).toString()).toBe(`${value}1`);
    expect(execSync(steps.remoteAfter[0], { env: { ENMUSTER_COMMIT: '1' } }).toString()).toBe(`${value}1`);
    expect((await failureOf(targetWith({ remoteAfter: 'rm -r ${CACHE}/' }))).message).toContain('CACHE is not set');
  });
});

describe('choosing targets', () => {
  const config = {
    a: './a',
    b: './b',
    c: './c',
    prod: { connection: './p', live: true, user: '${UNSET}' },
    ab: ['a', 'b'],
    bc: ['b', 'c'],
    all: ['ab', 'bc'],
  };
  const chosen = async (names, options, values = config) =>
    (await project(values).select(names, options)).map(({ targets, group }) =>
      group ? targets.map(({ name }) => name) : targets[0].name,
    );

  test('by name, by group and by star, each only once', async () => {
    expect(await chosen(['b', 'a', 'b'])).toEqual(['b', 'a']);
    expect(await chosen(['a', 'c', 'ab'])).toEqual([['a', 'b'], 'c']);
    expect(await chosen(['ab', 'bc'])).toEqual([['a', 'b', 'c']]);
    expect(await chosen(['all'])).toEqual([['a', 'b', 'c']]);
    expect(await chosen(['*'])).toEqual(['a', 'b', 'c']);
    expect(await chosen(['*'], { live: true })).toEqual(['a', 'b', 'c', 'prod']);
    expect((await failureOf(chosen(['*'], {}, { prod: config.prod }))).exitCode).toBe(12);
  });

  test('with no name: default, or the only one', async () => {
    expect(await chosen([], {}, { a: './a', default: './d' })).toEqual(['default']);
    expect(await chosen([], {}, { a: './a', b: './b', default: ['a', 'b'] })).toEqual([['a', 'b']]);
    expect(await chosen([], {}, { '*': {}, a: './a' })).toEqual(['a']);
    expect((await failureOf(chosen([]))).exitCode).toBe(3);
  });

  test('a misspelt name is not taken for a folder', async () => {
    expect((await failureOf(chosen(['prdo']))).message).toBe('There is no target "prdo". Did you mean "prod"?');
    expect((await failureOf(chosen(['feature/x']))).message).toContain('There is no target');
  });
});

describe('stateDir', () => {
  test.each([
    ['ftp://host/www', '.'],
    ['ftp://host/www', 'a/../..'],
    ['ftp://host/www', '../www'],
    ['ftp://host/a/www', '../../a'],
    ['sftp://host//var/www', '/var'],
    ['sftp://host/www', '/'],
  ])('of %s may not be %s', async (connection, stateDir) => {
    expect((await failureOf(targetWith({ connection, stateDir }))).message).toContain(
      "the site's root, or a folder above it",
    );
  });

  test('may not be shared by two sites on one host', async () => {
    const load = (a, b) => project({ '*': { stateDir: '../state' }, a, b, unset: '${URL}' }).target('a');
    expect((await failureOf(load('ftp://u@host/one', 'sftp://u@HOST/two'))).message).toMatch(
      /line 3: .*"a" and "b" are different sites/,
    );
    expect((await failureOf(load('ftp://u@host:21/one', 'sftp://u@host:2222/two'))).exitCode).toBe(2);
    expect((await failureOf(load('./one', './two'))).exitCode).toBe(2);
    for (const other of [
      'sftp://u@host/one/',
      'ftp://u@other/two',
      'ftp://v@host/two',
      'ftp://u@host/sub/two',
      'ftp://u@host:2121/two',
    ]) {
      expect((await load('ftp://u@host/one', other)).stateDir).toBe('../state');
    }
  });
});

describe('the layout and its settings', () => {
  test('shared paths are read as people type them, and each is kept once', async () => {
    const target = await targetWith({ layout: 'releases', shared: ['/.env', 'storage\\', './storage/logs/', '.env'] });
    expect(target.source.shared).toEqual([
      { path: '.env', isFolder: false },
      { path: 'storage', isFolder: true },
    ]);
  });

  test.each([
    [{ shared: ['a/'] }, 'needs "layout": "releases"'],
    [{ remoteBefore: 'make' }, 'needs "layout": "releases"'],
    [{ layout: 'releases', inPlace: true }, 'never written in place'],
    [{ layout: 'releases', stateDir: 'shared/state' }, "can't lie in shared/"],
    [{ layout: 'releases', shared: ['../a'] }, 'below the root'],
    [{ layout: 'releases', shared: ['logs/*'] }, 'not a pattern'],
    [{ purge: ['/'] }, "site's root"],
    [{ purge: ['a/..'] }, 'below the root'],
    [{ purge: ['.enmuster/store'] }, 'holds the deploy state'],
    [{ purge: ['var'], stateDir: 'var/state' }, 'holds the deploy state'],
    [{ lingerDays: -1 }, 'a number of days'],
  ])('%j is refused', async (settings, words) => {
    expect(await failureOf(targetWith(settings))).toMatchObject({
      exitCode: 2,
      message: expect.stringContaining(words),
    });
  });
});
