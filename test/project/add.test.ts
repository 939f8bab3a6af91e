import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { lacksApache, startApache } from '../servers/apache.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { createHost, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { CLIENT_KEY } from '../servers/receiver.ts';
import { startSshd } from '../servers/ssh.ts';
import { runCli } from '../support/cli.ts';
import { readTree, writeTree } from '../support/repo.ts';
import { newcomer } from './support.ts';

const FILES = { 'index.php': 'home', 'wp-content/a.css': 'a', 'wp-content/b.css': 'b' };
const person = (more) => ({ password: PASSWORD, ...more });

describe.skipIf(lacksApache() || lacksServers('vsftpd', 'sshd'))('add finds the best route', () => {
  const servers = {};
  let host = null;
  beforeAll(async () => {
    host = createHost();
    servers.web = await startApache(host);
    servers.ftp = await startVsftpd(host);
    servers.tlsOnly = await startVsftpd(host, { settings: { force_local_logins_ssl: true } });
    servers.plain = await startVsftpd(host, { settings: { ssl_enable: false } });
    servers.shell = await startSshd(host);
    servers.sftp = await startSshd(host, { sftp: 'only' });
  });
  afterAll(() => host?.stop());

  function setUp(server, { hosted = {}, files = FILES, ...rest } = {}) {
    const { name, root } = host.newFolder();
    writeTree(root, hosted);
    host.own(root);
    const site = newcomer(files, {
      ...rest,
      env: { ENMUSTER_KEY: CLIENT_KEY.privatePem, SITE_PASSWORD: rest.person ? '' : PASSWORD },
    });
    const { port, hostKey } = servers[server];
    const rawUrl = `//${USER}@127.0.0.1:${port}/${name}`;
    const url = `${hostKey ? 'sftp' : 'ftp'}:${rawUrl}`;
    const siteUrl = `http://127.0.0.1:${servers.web.http}/${name}`;
    return { ...site, root, rawUrl, url, siteUrl, run: (options) => site.add(url, { hostKey, ...options }) };
  }

  test("the site's own address, given as the URL, is told from a login's", async () => {
    const site = setUp('ftp', { hosted: { 'index.html': 'home' } });
    for (const url of [site.siteUrl, `${site.siteUrl}/`]) {
      await expect(site.add(url)).rejects.toMatchObject({ details: { hint: expect.stringContaining('--site-url') } });
    }
  });

  test.each([
    ['ftp.example.com', 'ftp://ftp.example.com.'],
    ['me@example.com:2222/www', 'sftp://me@example.com:2222/www '],
    ['me@example.com:/var/www', 'ssh://me@example.com//var/www'],
  ])('%s is given back with a protocol', async (typed, url) => {
    await expect(setUp('ftp').add(typed)).rejects.toMatchObject({ details: { hint: expect.stringContaining(url) } });
  });

  test('the usual case: TLS, the served folder, the receiver and the site that is there, in six answers', async () => {
    const texts = [];
    const hosted = { 'public_html/index.php': 'home', 'public_html/wp-content/a.css': 'a', 'logs/access': '' };
    // This server refuses a login in clear text, so none can have been sent.
    const site = setUp('tlsOnly', { hosted, person: person({ texts }) });
    writeTree(site.context.env.HOME, { '.gitconfig': '[credential]\nhelper = store' });
    texts.push(site.url, `${site.siteUrl}/public_html`);
    expect((await site.add()).done).toEqual(['password', 'receiver', 'catchup']);
    expect(site.asked.map((question) => question.split(' ')[0])).toEqual([
      'URL',
      'Use',
      'Password',
      'Deploy',
      'Address',
      'This',
    ]);
    expect(site.written()).toMatchObject({
      connection: `ftpes:${site.rawUrl}/public_html`,
      certificate: expect.stringMatching(/^[0-9a-f]{64}$/),
      receiver: expect.stringContaining(`${site.siteUrl}/public_html/enmuster-`),
    });
    expect((await site.push()).changes.map(({ path }) => path)).toEqual(['wp-content/b.css']);
    expect(site.asked).toHaveLength(6);
    expect(readdirSync(join(site.root, 'public_html')).filter((name) => name.includes('check'))).toEqual([]);
  });

  test('with no terminal the URL stays, even with --yes, and the better one works as it is printed', async () => {
    const site = setUp('ftp', { hosted: { 'htdocs/.keep': '' }, files: { a: 'a' } });
    const { advice } = await site.run({ yes: true });
    expect(site.written()).toEqual({ connection: site.url, password: '${SITE_PASSWORD:-}' });
    expect(advice).toHaveLength(1);
    const better = JSON.parse(`{${advice[0].split('Better:')[1]}}`);
    expect(better.connection).toBe(`ftpes:${site.rawUrl}/htdocs`);
    writeTree(site.folder, { '.enmuster.env': JSON.stringify({ site: { ...site.written(), ...better } }) });
    await site.push();
    expect(readFileSync(join(site.root, 'htdocs/a'), 'utf8')).toBe('a');
  });

  test('what is declined is not done, and nothing is left on the host', async () => {
    const hosted = { 'www/index.php': 'old' };
    const site = setUp('ftp', { hosted, person: person({ declines: /./ }) });
    expect((await site.run({ siteUrl: `${site.siteUrl}/www` })).done).toEqual([]);
    expect(site.asked.at(-1)).toContain('PHP answers');
    expect(Object.keys(site.written())).toEqual(['connection', 'siteUrl', 'password']);
    expect([site.written().connection, readTree(site.root, [])]).toEqual([site.url, hosted]);
  });

  test('a host without TLS gets a warning', async () => {
    const site = setUp('plain', { person: person() });
    await site.run();
    expect([site.written().connection, site.context.warnings]).toEqual([
      site.url,
      [expect.stringContaining('clear text')],
    ]);
  });

  test.each([
    ['shell', 'ssh', []],
    ['sftp', 'sftp', ['receiver']],
  ])('sftp:// on a %s server becomes %s://', async (server, scheme, done) => {
    const site = setUp(server, { person: person() });
    expect((await site.run({ siteUrl: site.siteUrl })).done).toEqual(done);
    expect(site.written().connection).toBe(`${scheme}:${site.rawUrl}`);
    expect(site.asked.filter((question) => question.startsWith('Password'))).toHaveLength(1);
  });

  test.each([
    ['a site with a www folder of its own', { 'index.html': '', 'www/a': '' }, FILES],
    ['a project that has the served folder itself', { 'www/a': '' }, { 'www/index.php': '' }],
    [
      'Laravel, whose root must not be served',
      { 'www/a': '' },
      { artisan: '', 'composer.json': '"laravel/framework"' },
    ],
  ])('no folder is offered to %s', async (_, hosted, files) => {
    const site = setUp('plain', { hosted, files, person: person({ declines: /Adopt/ }) });
    await site.run();
    expect(site.written().connection).toBe(site.url);
  });

  test('a theme is offered its own folder', async () => {
    const files = { 'style.css': '/*\nTheme Name: Ours\n*/' };
    const site = setUp('plain', { hosted: { 'www/wp-content/themes/index.php': '' }, files, person: person() });
    await site.run();
    expect(site.written().connection).toBe(`${site.url}/www/wp-content/themes/${basename(site.folder)}`);
  });

  test.each([
    [{ yes: true }, ['receiver']],
    [{}, []],
    [{ yes: true, noReceiver: true }, []],
    [{ yes: true, dryRun: true }, []],
  ])('--site-url with %j does %j', async (options, done) => {
    const site = setUp('ftp');
    expect((await site.run({ siteUrl: site.siteUrl, ...options })).done).toEqual(done);
    expect(readdirSync(site.root).length > 0).toBe(done.length > 0);
  });

  test('an address that shows another folder gets a warning, and no receiver', async () => {
    const site = setUp('ftp');
    expect((await site.run({ siteUrl: setUp('ftp').siteUrl, yes: true })).done).toEqual([]);
    expect([site.context.warnings, readdirSync(site.root)]).toEqual([[expect.stringContaining('did not show')], []]);
  });

  test('a failed install leaves a working target', async () => {
    const site = setUp('ftp', { files: { a: 'a' } });
    site.context.env.ENMUSTER_KEY = 'no key';
    expect((await site.run({ siteUrl: site.siteUrl, yes: true })).done).toEqual([]);
    expect(site.context.warnings).toEqual([expect.stringMatching(/^.*this failed: Install.*server install site.*$/)]);
    await site.push();
    expect(readTree(site.root)).toEqual({ a: 'a' });
  });

  test.each(['.enmuster/index.html', '.git-ftp.log'])('a site with %s is not offered a catchup', async (record) => {
    const site = setUp('plain', { hosted: { ...FILES, [record]: '' }, person: person() });
    expect((await site.run()).done).toEqual([]);
  });

  test('a long push over FTP mentions the receiver once, and a short one never', async () => {
    const site = setUp('plain', { files: { a: 'a' } });
    await site.run();
    const push = async () => (await runCli(['push'], { cwd: site.folder, env: site.context.env })).stderr;
    const many = (text) => Object.fromEntries(Array.from({ length: 300 }, (_, n) => [`f${n}`, text]));
    expect(await push()).not.toContain('server install');
    site.commit(many('one'));
    expect((await push()).match(/server install site --url/g)).toHaveLength(1);
    site.commit(many('two'));
    expect(await push()).not.toContain('server install');
  });
});
