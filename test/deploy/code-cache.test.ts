import * as fs from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { push } from '../../src/deploy/push.ts';
import { lacksApache, startApache } from '../servers/apache.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { createHost, lacksServers } from '../servers/host.ts';
import { startSshd } from '../servers/ssh.ts';
import { FIRST_USE_TIMEOUT } from '../support/kept.ts';
import { phpVersion } from '../support/php-versions.js';
import { releasedCommand } from '../support/release.ts';
import { readTree, writeTree } from '../support/repo.ts';
import { failure, testSite } from './site.ts';
import { filesIn, webSite } from './web-site.ts';

const skip = lacksApache() || lacksServers('vsftpd', 'sshd');
const page = (word) => ({ 'index.php': `<?php echo '${word}';` });
const BROKEN = { 'index.php': '<?php broken(' };
const web = {};
const logins = {};
let host = null;

beforeAll(async () => {
  if (skip) return;
  releasedCommand();
  host = createHost();
  // Else a file is not cached until it is 2 s old.
  const atOnce = { 'opcache.file_update_protection': 0 };
  const never = { ...atOnce, 'opcache.validate_timestamps': 0 };
  const restricted = { 'opcache.restrict_api': '/nowhere' };
  web.stock = await startApache(host, { php: atOnce });
  web.never = await startApache(host, { php: never });
  web.restricted = await startApache(host, { php: { ...atOnce, ...restricted } });
  web.stuck = await startApache(host, { php: { ...never, ...restricted } });
  web.keeping = await startApache(host, { php: { ...never, disable_functions: 'unlink' } });
  logins.ftp = { scheme: 'ftp', ...(await startVsftpd(host)) };
  logins.ssh = { scheme: 'ssh', ...(await startSshd(host)) };
}, FIRST_USE_TIMEOUT);
afterAll(() => host?.stop());

/** Two visitors, reloading until the test ends or `stop` is called. Each page is noted with its start and end. */
function visitors(site, path = '') {
  const pages = [];
  let isOn = true;
  const running = [0, 1].map(async () => {
    for (; isOn; await delay(20)) {
      const from = performance.now();
      pages.push({ page: await site.visit(path), from, to: performance.now() });
    }
  });
  const stop = async () => {
    isOn = false;
    await Promise.all(running);
  };
  onTestFinished(stop);
  return { pages, stop };
}

describe.skipIf(skip)("PHP's cache", () => {
  // With no look at the files' times, only a refresh can bring the new code.
  test.each(['ftp', 'ssh', 'receiver', 'released receiver'])(
    'over %s, visitors get only the new code once a push, a rollback or a repair has ended',
    async (route) => {
      const site = webSite(host, web.never, logins[route] ?? logins.ftp, {
        files: phpVersion(1, 'public'),
        settings: (url) => (logins[route] ? { siteUrl: `${url}public` } : {}),
      });
      await site.run('push');
      const command = route === 'released receiver' ? releasedCommand() : undefined;
      if (!logins[route]) await site.run(`server install --url ${site.url}public`, 0, { command });
      const { pages, stop } = visitors(site, 'public/');
      const after = async (line, version) => {
        await vi.waitUntil(() => pages.length > 1, { timeout: 30_000 });
        expect((await site.run(line)).warnings).not.toContain('OPcache');
        const ended = performance.now();
        const later = () => pages.filter(({ from }) => from > ended).map(({ page }) => page);
        await vi.waitUntil(() => later().length > 4, { timeout: 30_000 });
        expect(new Set(later())).toEqual(new Set([version]));
      };
      site.repo.commit(phpVersion(2, 'public'));
      await after('push', '2');
      await after('rollback --yes', '1');
      await stop();

      writeTree(site.root, { 'public/index.php': 'defaced', 'public/reset.php': '<?php opcache_reset();' });
      await site.visit('public/reset.php');
      fs.rmSync(join(site.root, 'public/reset.php'));
      await vi.waitUntil(async () => (await site.visit('public/')) === 'defaced', { timeout: 30_000 });
      await site.visit('public/');
      await site.run('verify --repair');
      expect([await site.visit('public/'), filesIn(site.root)]).toEqual(['1', phpVersion(1, 'public')]);
    },
  );

  test('a PHP error fails its health check with no further setting, whether or not a refresh is possible', async () => {
    const cases = [
      [web.stock, logins.ftp],
      [web.never, logins.ssh],
      [web.restricted, logins.ftp],
    ];
    const elsewhere = (site) => site.set({ healthCheck: `${site.url}page`, webRoot: 'unserved' });
    const sites = [...cases, cases[0]].map(([server, login]) =>
      webSite(host, server, login, {
        files: { ...page('good'), '.htaccess': 'RewriteEngine on\nRewriteRule ^page$ index.php' },
        settings: (url) => ({ healthCheck: url }),
      }),
    );
    await Promise.all(
      sites.map(async (site, index) => {
        await site.run('push');
        if (index === cases.length) elsewhere(site);
        const { stop } = visitors(site);
        site.repo.commit(BROKEN);
        expect(await site.run('push', 9)).toMatchObject({ hint: expect.stringContaining('was rolled back') });
        await stop();
        expect([await site.visit(), Object.keys(filesIn(site.root))]).toEqual(['good', ['.htaccess', 'index.php']]);
      }),
    );
  });

  test('a file of any ending may be code, and a static site or a new picture costs no request', async () => {
    const settings = (url) => ({ siteUrl: url });
    const files = { 'index.php': '<?php include "head.html";', 'head.html': 'one' };
    const site = webSite(host, web.never, logins.ftp, { files, settings });
    const plain = webSite(host, web.never, logins.ftp, { files: { 'index.html': 'one', 'a.js': '' }, settings });
    await Promise.all([site.run('push'), plain.run('push')]);
    expect(await site.visit()).toBe('one');
    site.repo.commit({ 'head.html': 'two' });
    await site.run('push');
    expect(await site.visit()).toBe('two');
    const before = await web.never.requests();
    site.repo.commit({ 'new.png': 'png' });
    await site.run('push');
    expect(await web.never.requests()).toEqual(before);
    expect(before.filter(({ path }) => path.includes(plain.name))).toEqual([]);
  });

  test('where no script may reset it, the push and doctor say so', async () => {
    const site = webSite(host, web.stuck, logins.ftp, { files: page('one'), settings: (url) => ({ siteUrl: url }) });
    const said = { status: 'warning', message: expect.stringContaining('until PHP is restarted') };
    expect((await site.run('push')).warnings).toContain('until PHP is restarted');
    expect((await site.doctor()).opcache).toMatchObject(said);
    await site.install();
    site.repo.commit(page('two'));
    expect(await site.run('push')).toMatchObject({ protocol: 'receiver', warnings: said.message });
    expect(await site.run('push')).toMatchObject({ outcome: 'unchanged', warnings: '' });
  });

  test('a refresh that fails is owed, and a push with no change makes it', async () => {
    const site = webSite(host, web.never, logins.ftp, { files: page('one') });
    await site.install();
    await site.run('push');
    expect(await site.visit()).toBe('one');
    writeTree(site.root, { '.htaccess': '<Files "enmuster-*">\nRequire all denied\n</Files>' });
    site.repo.commit(page('two'));
    expect(await site.run('push')).toMatchObject({ protocol: 'ftp', warnings: expect.stringContaining('old code') });
    expect(await site.visit()).toBe('one');
    writeTree(site.root, { '.htaccess': null });
    await site.run('push --dry-run');
    expect(await site.visit()).toBe('one');
    expect(await site.run('push')).toMatchObject({ outcome: 'unchanged', warnings: '' });
    expect([await site.visit(), filesIn(site.root)]).toEqual(['two', page('two')]);
  });

  test('the file is gone afterwards, whether or not PHP can remove it', async () => {
    for (const server of [web.never, web.keeping]) {
      const site = webSite(host, server, logins.ftp, { files: page('one'), settings: (url) => ({ siteUrl: url }) });
      for (const word of ['two', 'three']) {
        site.repo.commit(page(word));
        expect(await site.run('push')).toMatchObject({ warnings: '' });
        expect([await site.visit(), filesIn(site.root)]).toEqual([word, page(word)]);
      }
    }
  });

  test('after a kill between the switch and the refresh, the next push makes it and removes the file', async () => {
    const site = webSite(host, web.never, logins.ftp, { files: page('one'), settings: (url) => ({ siteUrl: url }) });
    await site.run('push');
    await site.visit();
    let running = null;
    const trap = await serve(() => running.child.kill('SIGKILL'));
    site.set({ siteUrl: trap });
    site.repo.commit(page('two'));
    running = site.start('push');
    await running.done;
    expect([await site.visit(), Object.keys(filesIn(site.root)).join()]).toEqual([
      'one',
      expect.stringMatching(/^enmuster-once-\w{32}\.php,index\.php$/),
    ]);
    site.set({ siteUrl: site.url });
    await site.run('push');
    expect([await site.visit(), filesIn(site.root)]).toEqual(['two', page('two')]);
  });

  test('doctor looks as a visitor, and leaves nothing behind', async () => {
    const site = webSite(host, web.stock, logins.ftp, { files: page('one') });
    await site.run('push');
    expect((await site.doctor()).opcache).toMatchObject({ status: 'skipped', cure: 'Set "siteUrl".' });
    site.set({ siteUrl: site.url });
    expect(await site.doctor()).toMatchObject({
      privacy: { status: 'ok' },
      visitor: { status: 'ok' },
      opcache: { status: 'ok', message: 'OPcache looks for changes every 2 s, and a deploy empties it.' },
    });
    site.repo.commit({ '.env': 'DB_PASSWORD=secret', tool: 'large'.repeat(60_000) });
    await site.run('push');
    expect((await site.doctor(1)).secrets).toMatchObject({ status: 'failed', message: 'Anyone can fetch .env.' });
    site.repo.commit({ '.env': null, tool: null });
    await site.run('push');
    site.set({ siteUrl: `${site.url}other/` });
    expect(await site.doctor()).toMatchObject({ visitor: { status: 'warning' }, opcache: { status: 'warning' } });
    site.set({ siteUrl: site.url });
    writeTree(site.root, { '.htaccess': '<Files *.txt>\nRequire all denied\n</Files>' });
    expect((await site.doctor(1)).visitor).toMatchObject({ status: 'failed', message: expect.stringContaining('403') });
    expect(fs.readdirSync(site.root).sort()).toEqual(['.enmuster', '.htaccess', 'index.php']);
  });
});

async function serve(respond) {
  const server = createServer(respond).listen(0, '127.0.0.1');
  await new Promise((resolve) => server.once('listening', resolve));
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}/`;
}

describe('a health check behind an HTTP cache', () => {
  test('gets past one that keeps each URL for good, also after a redirect', async () => {
    const site = testSite({ page: 'good' });
    const kept = new Map();
    const url = await serve((request, response) => {
      if (!request.url.startsWith('/page')) return response.writeHead(302, { location: '/page' }).end();
      if (!kept.has(request.url)) kept.set(request.url, readTree(site.root).page);
      response.end(kept.get(request.url));
    });
    const job = site.job({ steps: { healthCheck: { url, contains: 'good' } } });
    await push(job);
    await (await fetch(url)).text();
    site.repo.commit({ page: 'bad' });
    expect([(await failure(push(job))).exitCode, site.tree()]).toEqual([9, { page: 'good' }]);
  });

  test('passes on a page that takes no query, and warns where a cache answers whatever is asked', async () => {
    const site = testSite({ page: 'one' });
    const strict = await serve((request, response) => response.writeHead(request.url === '/' ? 200 : 404).end());
    await push(site.job({ steps: { healthCheck: { url: strict } } }));
    expect(site.context.warnings).toEqual([]);
    site.repo.commit({ page: 'two' });
    const cached = await serve((_, response) => response.writeHead(200, { 'cf-cache-status': 'HIT' }).end());
    await push(site.job({ steps: { healthCheck: { url: cached } } }));
    expect(site.context.warnings).toEqual([expect.stringContaining('A cache answered')]);
  });
});
