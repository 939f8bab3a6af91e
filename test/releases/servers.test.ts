import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { webSite } from '../deploy/web-site.ts';
import { lacksApache, startApache } from '../servers/apache.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { createHost, lacksServers } from '../servers/host.ts';
import { startSshd } from '../servers/ssh.ts';
import { FIRST_USE_TIMEOUT } from '../support/kept.ts';
import { phpVersion } from '../support/php-versions.js';
import { releasedCommand } from '../support/release.ts';
import { writeTree } from '../support/repo.ts';
import { releasesIn, served } from './site.ts';

const skip = lacksApache() || lacksServers('vsftpd', 'sshd');
const servers = {};

beforeAll(async () => {
  if (skip) return;
  releasedCommand();
  const host = createHost();
  servers.host = host;
  servers.web = await startApache(host, { php: { 'opcache.file_update_protection': 0 } });
  servers.noLinks = await startApache(host, { php: { disable_functions: 'link,symlink' } });
  servers.noHardLinks = await startApache(host, { php: { disable_functions: 'link' } });
  servers.ftp = { scheme: 'ftp', ...(await startVsftpd(host)) };
  servers.ssh = { scheme: 'ssh', ...(await startSshd(host)) };
  servers.sftp = { ...servers.ssh, scheme: 'sftp' };
}, FIRST_USE_TIMEOUT);
afterAll(() => servers.host?.stop());

function siteOver(route, files, settings = () => ({}), web = servers.web) {
  const site = webSite(servers.host, web, servers[route] ?? servers.ftp, {
    files,
    settings: (url) => ({ layout: 'releases', ...settings(url) }),
  });
  return { ...site, ...releasesIn(site.root) };
}

describe.skipIf(skip)('releases on real servers', () => {
  test.each([
    ['ssh', 'public'],
    ['sftp', ''],
    ['receiver', 'public'],
    ['receiver', ''],
  ])(
    'over %s, serving current/%s, every page is of one version, and the new one after exit 0',
    async (route, webRoot) => {
      const page = `current/${webRoot && `${webRoot}/`}`;
      const files = { ...phpVersion(1, webRoot), 'lib/same': 'same', tool: 'run', 'uploads/logo': 'seed' };
      const site = siteOver(route, files, (url) => ({
        shared: ['uploads/'],
        backups: 1,
        ...(route !== 'receiver' && { siteUrl: url + page }),
      }));
      if (route === 'receiver')
        await site.run(`server install --url ${site.url}${page}${webRoot && ` --web-root ${webRoot}`}`);
      expect((await site.run('push')).protocol).toBe(route === 'ssh' ? 'shell' : route);
      writeTree(site.root, { 'shared/uploads/photo': 'mine' });

      const seen = new Set();
      let isOn = true;
      const visiting = (async () => {
        while (isOn) seen.add(await site.visit(page));
      })();
      try {
        for (const version of ['2', '3']) {
          site.repo.commit({
            ...phpVersion(version, webRoot),
            tool: { text: 'run', mode: version === '3' ? 0o755 : 0o644 },
          });
          expect([(await site.run('push')).warnings, await site.visit(page)]).toEqual(['', version]);
        }
        const [older, newer] = site
          .releases()
          .filter((name) => /^\d/.test(name))
          .map((name) => `releases/${name}`)
          .sort();
        expect(site.inode(`${newer}/lib/same`)).toBe(site.inode(`${older}/lib/same`));
        expect([older, newer].map((folder) => fs.statSync(join(site.root, folder, 'tool')).mode & 0o100)).toEqual([
          0, 0o100,
        ]);
        expect([(await site.run('rollback')).bytes, site.current(), await site.visit(page)]).toEqual([0, older, '2']);
      } finally {
        isOn = false;
        await visiting;
      }
      expect([...seen].sort()).toEqual(['1', '2', '3']);
      expect(await site.run('verify')).toMatchObject({ differs: false, unknown: [] });
      expect(site.shared()).toMatchObject({ 'uploads/logo': 'seed', 'uploads/photo': 'mine' });
      expect(await site.doctor()).toMatchObject({ visitor: { status: 'ok' }, opcache: { status: 'ok' } });
      if (route === 'receiver') await site.run('server uninstall --yes');
      expect(Object.keys(served(site.root)).filter((path) => /(^|\/)enmuster-/.test(path))).toEqual([]);
    },
  );

  test('an edit on the host is pulled home, and the push then goes through', async () => {
    const site = siteOver('sftp', { page: '1', style: 'old' }, () => ({ shared: ['uploads/'] }));
    await site.run('push');
    writeTree(site.root, { 'current/style': 'a hot fix' });
    site.repo.commit({ page: '2' });
    await site.run('push', 11);
    expect((await site.run('download --dry-run')).changes.map(({ path }) => path).sort()).toEqual(['page', 'style']);
    await site.run('pull');
    await site.run('push');
    expect(site.live()).toEqual({ page: '2', style: 'a hot fix' });
  });

  test('a maintenance flag that shuts out the receiver moves with the link, and is taken down over the login', async () => {
    const rules =
      'RewriteEngine on\nRewriteCond %{REQUEST_FILENAME} ^(.*)/\nRewriteCond %1/down -f\nRewriteRule ^ - [R=503,L]';
    const site = siteOver('sftp', { page: '1', '.htaccess': rules });
    await site.run('push');
    await site.run(`server install site --url ${site.url}current/`);
    site.set({ maintenanceFile: 'down' });
    site.repo.commit({ page: '2' });
    expect((await site.run('push')).warnings).toContain('current/down shuts it out');
    expect([
      await site.visit('current/page'),
      Object.keys(served(site.root)).filter((path) => path.endsWith('/down')),
    ]).toEqual(['2', []]);
  });

  test("the file that refreshes PHP's cache is cleared from every release after a kill", async () => {
    const site = siteOver('ssh', phpVersion(1), (url) => ({ siteUrl: `${url}current/` }));
    await site.run('push');
    const first = site.current();
    site.repo.commit(phpVersion(2));
    await site.run('push');
    // What a kill leaves: the file, and the private folder marked as untidy.
    writeTree(site.root, { [`${first}/enmuster-once-${'0'.repeat(32)}.php`]: '' });
    const store = join(site.root, '.enmuster/store');
    const name = fs.readdirSync(store).find((entry) => /^[0-9a-f]{32}$/.test(entry));
    fs.renameSync(join(store, name), join(store, `${name}~untidy`));
    site.repo.commit(phpVersion(3));
    await site.run('push');
    expect(Object.keys(served(site.root)).filter((path) => path.includes('enmuster-once'))).toEqual([]);
  });

  test('without a way to refresh PHP, a push says that it may stay with the old release', async () => {
    const site = siteOver('ssh', phpVersion(1));
    await site.run('push');
    site.repo.commit(phpVersion(2));
    expect((await site.run('push')).warnings).toMatch(/may go on running the old release.*"siteUrl"/);
  });

  test('FTP alone exits 2 before any change, and the hint leads to a release', async () => {
    const site = siteOver('ftp', { page: '1' }, undefined, servers.noHardLinks);
    for (const line of ['push', 'status'])
      expect((await site.run(line, 2)).hint).toContain('git enmuster server install site --url SITE_URL');
    expect(fs.existsSync(site.root)).toBe(false);
    await site.run(`server install site --url ${site.url}current/`);
    await site.run('push');
    site.repo.commit({ more: '2' });
    await site.run('push');
    expect([await site.visit('current/more'), fs.statSync(join(site.root, 'current/page')).nlink]).toEqual(['2', 1]);
  });

  test('a PHP that may make no link exits 2', async () => {
    const site = siteOver('ftp', { page: '1' }, undefined, servers.noLinks);
    await site.run(`server install site --url ${site.url}current/`);
    expect((await site.run('push', 2)).message).toContain("can't make links");
    expect(fs.existsSync(join(site.root, 'releases'))).toBe(false);
  });

  test('the last release of Enmuster refuses such a site, and changes nothing', async () => {
    const site = siteOver('ssh', { page: '1' });
    await site.run('push');
    const before = served(site.root);
    site.repo.commit({ page: '2' });
    const command = releasedCommand();
    await site.run('push', 2, { command });
    site.set({ layout: undefined });
    for (const line of ['push', 'catchup', 'rollback', 'verify --repair', 'clean --yes'])
      await site.run(line, 5, { command });
    expect(served(site.root)).toEqual(before);
  });
});
