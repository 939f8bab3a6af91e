import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateRawSync, gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { importSetup } from '../../src/compat/import.ts';
import { parsePhpIni } from '../../src/compat/php-ini.ts';
import { findTargets } from '../../src/compat/select.ts';
import { matcher } from '../../src/source/patterns.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { createHost, lacks, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { runCli } from '../support/cli.ts';
import { tempFolder, testContext } from '../support/context.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';
import { changesOf } from './support.ts';

async function imported(files, options = {}, env = {}) {
  const cwd = tempFolder();
  writeTree(cwd, files);
  const context = testContext({ cwd, env });
  const result = await importSetup(
    { dryRun: false, ...options, from: options.from && join(cwd, options.from) },
    context,
  );
  const sent = async (paths) => {
    const isExcluded = matcher((await findTargets([], {}, context)).selections[0].targets[0].source.exclude);
    return paths.filter((path) => !isExcluded(path));
  };
  return { ...result, config: JSON.parse(result.text), sent };
}

describe('INI files', () => {
  const lines = [
    ...[
      'a = pa#ss ; note',
      'b = "x\\"y\\\\z\\n$q;"',
      "c = 'a;b\"\\'",
      'd = yes',
      'e = Off',
      'f = "a" b "c"',
      'g = "true"',
    ],
    ...[
      'h = two  words  ',
      'i = "${V}/x"',
      'j[] = 1',
      'j[] = "2"',
      'k = "C:\\dir\\"',
      'l = "\n\t*.bak\n\t; x\n"',
      'm =',
      'n = 007',
    ],
    ...[
      '[example.com]',
      'o=ftp://u:p%40@h/x',
      '["quoted name"] ; note',
      '  pre-deploy[] = \'echo "é"\'',
      '[*]',
      'p = null',
    ],
  ];

  test.skipIf(lacks('php'))('are read as PHP reads them', () => {
    const program = 'echo json_encode(parse_ini_string(stream_get_contents(STDIN), true));';
    const input = `${lines.join('\n')}\n`;
    const byPhp = execFileSync('php', ['-r', program], {
      input,
      env: { PATH: process.env.PATH, V: 'v' },
      encoding: 'utf8',
    });
    expect(parsePhpIni(input, 'f', () => 'v')).toEqual(JSON.parse(byPhp));
  });

  test.each([
    ['a = 1\nb = "open', 'line 2: a quote is never closed'],
    ['a = x # note', 'line 1: PHP takes a #'],
    ['a = "x" # note', 'line 1: PHP takes a #'],
    ['a = “x”', 'line 1: curly quotes'],
    ['[a]\n\nhost: x', 'line 3: this is neither'],
  ])('%j is refused', (text, message) => {
    expect(() => parsePhpIni(text, 'f', String)).toThrow(message);
  });
});

describe('import ftp-deployment', () => {
  test('sections become targets, with absolute paths and explicit TLS', async () => {
    const ini = `log = logs/deploy.log
[my site]
Remote = "ftps://me%40a.test:hunter2@a.test/www"
local = ..
passiveMode = no
allowDelete = no
before[] = "local: npm run build"
after[] = "https://a.test/clear?token=hunter3"
preprocess = yes
filePermissions = 0640
dirPermissions = 750
purge[] = /temp/cache/
[b.test]
remote = phpsec://b.test:2222/srv/b
user = deploy
privateKey = id_rsa
passPhrase = hunter4
`;
    const { config, text, variables, notCarried } = await imported({
      'deploy/live.ini': `\uFEFF${ini.replaceAll('\n', '\r\n')}`,
    });
    expect(config).toMatchObject({
      'my-site': {
        connection: 'ftpes://a.test//www',
        user: 'me@a.test',
        fileMode: '0640',
        folderMode: '0750',
        ftp: { active: true },
        delete: false,
        purge: ['temp/cache'],
        before: ['npm run build'],
      },
      'b.test': { connection: 'sftp://b.test:2222//srv/b', user: 'deploy', key: 'deploy/id_rsa', source: 'deploy' },
    });
    expect(config['my-site'].exclude).toEqual(expect.arrayContaining(['/deploy/live.ini', '/deploy/logs/deploy.log']));
    expect(variables).toEqual(['MY_SITE_PASSWORD', 'B_TEST_PASSPHRASE']);
    expect(notCarried).toEqual([expect.stringContaining('https: job'), expect.stringContaining('preprocess')]);
    expect(text + notCarried).not.toMatch(/hunter/);
  });

  test.each([
    [
      'ignore = "*.LOG temp/* !temp/.htaccess"',
      ['temp/.htaccess', 'a/temp/x'],
      ['a/Error.log', 'Temp/x', 'temp/a/b', 'x.BAK'],
    ],
    ['ignore = "/app !/app/a/keep"', ['app/a/keep', 'b/app'], ['app/x', 'app/a/x', 'app/b/keep']],
    ['ignore = "data/ cache"', ['a/data/x'], ['data/x', 'a/cache/x']],
    [
      'include = "/app\n/index.php"\nignore = "/app/tmp/* !/app/tmp/.keep"',
      ['app/a/b', 'index.php', 'app/tmp/.keep'],
      ['dump', 'a/index.php', 'app/tmp/x'],
    ],
    ['include = "/app\n*.php\n!*.md"', ['app/a/b', 'x.php'], ['dump', 'lib/x.php', 'app/a.md']],
  ])('%j sends the same files', async (masks, kept, held) => {
    const { sent } = await imported({ 'deployment.ini': `remote = ftp://a.test/\n${masks}` });
    expect(await sent([...kept, ...held, 'deployment.ini', 'deployment.log'])).toEqual(kept);
  });

  test('a "no" in quotes, which PHP takes for yes, stops it', async () => {
    const ini = 'remote\u00a0=\u00a0ftp://a.test/\nallowDelete = "no"';
    await expect(imported({ 'deployment.ini': ini })).rejects.toThrow('"allowDelete" is "no" in quotes');
  });

  test('masks that one list would widen stop it', async () => {
    const ini = 'remote = ftp://a.test/\ninclude = /app\nignore = "*.md !README.md"';
    await expect(imported({ 'deployment.ini': ini })).rejects.toThrow('more would be deployed');
  });

  test.skipIf(lacks('php'))('a PHP config is run only when it is named', async () => {
    const files = {
      'deployment.php': "<?php return ['remote' => 'ftp://a.test/w', 'ignore' => ['/x'], 'allowDelete' => false];",
    };
    await expect(imported(files)).rejects.toThrow('not run unasked');
    const { config } = await imported(files, { tool: 'ftp-deployment', from: 'deployment.php' });
    expect(config.default).toMatchObject({ connection: 'ftp://a.test//w', delete: false });
  });
});

describe('import phploy', () => {
  test('[*] is shared, and logins come from quickmode, .phploy and the environment', async () => {
    const ini = `[*]
exclude[] = 'src/*'
[staging]
quickmode = ftp://me:hunter2@a.test:2121/stage
ssl = true
exclude[] = '*.scss'
copy[] = 'a->b'
[production]
scheme = sftp
host = b.test
path = www/
branch = main
post-deploy-remote[] = "php migrate.php"
`;
    const { config, text, notCarried } = await imported(
      { 'phploy.ini': ini, '.phploy': '[production]\nuser = deploy' },
      {},
      { PHPLOY_PASS: 'hunter3' },
    );
    expect(config).toEqual({
      staging: {
        connection: 'ftpes://a.test:2121//stage',
        user: 'me',
        password: '${STAGING_PASSWORD}',
        exclude: ['(?i)/src/*', '(?i)*.scss'],
      },
      production: {
        ...{ connection: 'ssh://b.test/www', user: 'deploy', password: '${PHPLOY_PASS}', branch: 'main' },
        ...{ exclude: ['(?i)/src/*'], remoteAfter: ['php migrate.php'] },
      },
    });
    expect(text).not.toContain('hunter');
    expect(notCarried).toEqual([expect.stringContaining('"copy"')]);
  });

  test('patterns start at the top even with a base, and what is included outranks them', async () => {
    const ini =
      "[a]\nhost = a.test\nbase = www/\nexclude[] = 'WWW/config.php'\nexclude[] = '*/lib/*'\nexclude[] = 'x'\ninclude[] = 'www/lib/a/load.php:composer.lock'";
    const { sent, config } = await imported({ 'phploy.ini': ini, 'www/lib/a/load.php': '' });
    expect(config['*']).toMatchObject({ source: 'www', include: ['lib/a/load.php'] });
    expect(await sent(['Config.php', 'x', 'lib/b', 'lib/a/b', 'lib/a/load.php', 'c/lib/d'])).toEqual([
      'x',
      'lib/a/load.php',
    ]);
  });
});

describe.skipIf(lacksServers('vsftpd'))('take-over', () => {
  let host = null;
  let port = 0;
  beforeAll(async () => {
    host = createHost();
    ({ port } = await startVsftpd(host));
  });
  afterAll(() => host?.stop());

  const SITE = { 'index.php': '1\r\n', 'same.txt': 'a\r\nb\r\n', 'old/a=b': 'a' };
  const PRIVATE = { 'config.php': 'dev', 'db/Dump.SQL': 'rows' };

  function setUp(configOf) {
    const { name, root } = host.newFolder();
    const repo = testRepo({ ...SITE, ...PRIVATE, ...configOf(name) });
    const env = { ...repo.env, DEFAULT_PASSWORD: PASSWORD, ENMUSTER_PASSWORD: PASSWORD };
    writeTree(root, { ...SITE, 'config.php': 'live' });
    host.own(root);
    const run = (...args) => runCli([...args, '--json'], { cwd: repo.folder, env });
    const live = () => readTree(root, ['.enmuster', '.htdeployment', '.revision']);
    return { repo, root, run, live, url: `ftp://${USER}@${host.address}:${port}/${name}` };
  }
  const CHANGE = { 'index.php': '2\r\n', old: null, new: 'n' };
  const AFTER = { 'index.php': '2\r\n', 'same.txt': SITE['same.txt'], new: 'n', 'config.php': 'live' };
  const STOP = [{ kind: 'confirmation', paths: Object.keys(PRIVATE) }];

  test.each([gzipSync, deflateRawSync])('from ftp-deployment, whose digests are of LF line ends', async (pack) => {
    const { repo, root, run, live, url } = setUp((name) => ({
      'deployment.ini': `remote = ftp://${USER}:${PASSWORD}@${host.address}:${port}/${name}\nignore = "\n\t/config.php\n\t*.sql\n"`,
    }));
    const md5 = (text) => createHash('md5').update(text.replaceAll('\r\n', '\n')).digest('hex');
    const lines = Object.entries(SITE).map(([path, text]) => `${md5(text)}=/${path}\n`);
    writeFileSync(join(root, '.htdeployment'), pack(`1=/old/\n${lines.join('')}`));
    repo.commit(CHANGE);
    expect((await run('push', url, '--yes')).json.errors[0].paths).toEqual(expect.arrayContaining(STOP[0].paths));
    await run('import');
    const { byOtherTool, leftOut } = (await run('status')).json.results[0];
    expect([byOtherTool, leftOut.map(({ why }) => why)]).toEqual([
      true,
      expect.arrayContaining(['matches "(?i)*.sql"']),
    ]);
    expect(changesOf(await run('push', '--yes'))).toEqual(['add new', 'delete old/a=b', 'update index.php']);
    expect(live()).toEqual(AFTER);
    expect(existsSync(join(root, '.htdeployment'))).toBe(false);
  });

  const phployIni = (name) => ({
    'phploy.ini': `[default]\nhost = ${host.address}\nport = ${port}\npath = /${name}\nuser = ${USER}\npass = ${PASSWORD}\nexclude[] = config.php\nexclude[] = '*.sql'`,
  });

  test('from PHPloy, which can carry on after us, and we after it', async () => {
    const { repo, root, run, live, url } = setUp(phployIni);
    writeTree(root, { '.revision': repo.git('rev-parse', 'HEAD') });
    host.own(root);
    const second = repo.commit(CHANGE);
    expect((await run('push', url)).json.errors[0].paths).toEqual(expect.arrayContaining(STOP[0].paths));
    await run('import');
    expect(changesOf(await run('push'))).toEqual(['add new', 'delete old/a=b', 'update index.php']);
    expect([live(), readFileSync(join(root, '.revision'), 'utf8')]).toEqual([AFTER, second]);

    writeTree(root, { new: 'theirs', '.revision': repo.commit({ new: 'theirs' }) });
    repo.commit({ new: 'ours' });
    expect(changesOf(await run('push'))).toEqual(['update new']);
  });

  test('with no record, its rules stop a push over a site unless forced, and only warn on an empty host', async () => {
    const { run, live, url } = setUp(phployIni);
    expect((await run('push', url)).json.errors[0].paths).toEqual(expect.arrayContaining(STOP[0].paths));
    expect(await run('push', `${url}/empty`)).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('db/Dump.SQL'),
    });
    expect((await run('push', url, '--force')).code).toBe(0);
    expect(live()).toMatchObject(PRIVATE);
  });
});
