import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { startApache } from '../servers/apache.ts';
import { AWKWARD_NAMES } from '../support/names.ts';
import { readTree } from '../support/repo.ts';
import { project, ROUTES, skip, useHost } from './routes.ts';

const servers = useHost();

describe.skipIf(skip).each(ROUTES)('over %s', (route) => {
  test('awkward names are added, changed, moved and deleted exactly, and rolled back', async () => {
    const version = (word, names = AWKWARD_NAMES) =>
      Object.fromEntries(names.map((name) => [`d/${name}`, `${word} ${name}`]));
    const first = { ...version('first'), 'from/a': 'moves', x: 'a file', run: 'tool' };
    const site = project(servers, { ...first, run: { text: 'tool', mode: 0o755 } });
    await site.run(`push ${route}`);
    expect([site.tree(), fs.statSync(join(site.root, 'run')).mode & 0o100]).toEqual([first, 0o100]);

    const second = { ...version('second', AWKWARD_NAMES.slice(0, 20)), 'to/a': 'moves', 'x/in': 'a folder' };
    site.repo.commit({ d: null, from: null, x: null, ...second });
    expect((await site.run(`push ${route}`)).counts).toMatchObject({ updated: 20, moved: 1, added: 1 });
    expect([site.tree(), fs.existsSync(join(site.root, 'from'))]).toEqual([{ ...second, run: 'tool' }, false]);
    expect(await site.run(`verify ${route} --checksum`)).toMatchObject({ differs: false, unknown: [] });
    await site.run(`rollback ${route}`);
    expect(site.tree()).toEqual(first);
  });

  test('a hot fix stops a push, a touched file does not, and a dry run writes nothing', async () => {
    const site = project(servers, { a: 'one', b: 'one' }, { backups: 1 });
    await site.run(`push ${route} --dry-run`);
    expect([fs.readdirSync(site.root), fs.readdirSync(site.repo.env.HOME)]).toEqual([[], []]);
    await site.run(`push ${route}`);
    site.repo.commit({ a: 'two', b: 'two' });
    site.put({ a: 'fix', stray: 'x' });
    for (const name of ['a', 'b']) fs.utimesSync(join(site.root, name), 1e9, 1e9);
    const changeTimes = () =>
      ['', ...fs.readdirSync(site.root, { recursive: true })].map((path) => [
        path,
        fs.statSync(join(site.root, path)).ctimeMs,
      ]);
    const before = changeTimes();
    await Promise.all(
      ['push --force', 'catchup', 'clean', 'doctor'].map((command) => site.run(`${command} ${route} --dry-run`)),
    );
    expect(changeTimes()).toEqual(before);
    expect(await site.run(`push ${route}`, 11)).toMatchObject({ paths: ['a'] });
    await site.run(`push ${route} --force`);
    await site.run(`clean ${route} --yes`);
    expect([site.tree(), site.listPrivate('backups').length]).toEqual([{ a: 'two', b: 'two' }, 1]);
  });
});

describe.skipIf(skip)('one site', () => {
  test('is deployed by each route in turn, with no false alarm and nothing sent twice', async () => {
    const site = project(servers, { same: 'same' });
    for (const route of [...ROUTES, 'ftp']) {
      site.repo.commit({ page: `by ${route}` });
      expect((await site.run(`push ${route}`)).changes.filter(({ path }) => path === 'page')).toHaveLength(1);
    }
    const { deploys } = await site.run('history dav');
    expect([site.tree(), deploys.map(({ counts }) => counts.added + counts.updated)]).toEqual([
      { same: 'same', page: 'by ftp' },
      [1, 1, 1, 1, 1, 2],
    ]);
  });

  test('gives away nothing private at any address that can be guessed, though .htaccess is ignored', async () => {
    const site = project(servers, { 'config.php': '<?php // first secret' });
    await site.run('push ftp');
    site.repo.commit({ 'config.php': '<?php // second secret' });
    await site.run('push ftp');
    const privateFiles = Object.keys(readTree(join(site.root, '.enmuster/store', site.lockName())));
    expect(privateFiles.filter((path) => path.includes('.'))).toEqual([]);
    const lister = await startApache(servers.host, {
      php: false,
      config: '<Location />\nDirectoryIndex index.html\n</Location>',
    });
    const get = async (port, path) => {
      const response = await fetch(`http://${servers.host.address}:${port}/${site.name}/${path}`);
      return { status: response.status, text: await response.text() };
    };
    expect((await get(lister.raw, `.enmuster/store/${site.lockName()}/head`)).status).toBe(200);
    expect((await get(servers.apache.http, `.enmuster/store/${site.lockName()}/head`)).status).toBe(403);
    for (const folder of ['', '.enmuster/', '.enmuster/store/']) {
      expect((await get(lister.raw, folder)).text).not.toContain(site.lockName().slice(0, 8));
      for (const path of privateFiles) expect((await get(lister.raw, folder + path)).status).toBe(404);
    }
  });

  test('a committed config with a password is not uploaded, and gets a warning', async () => {
    const site = project(servers, { a: 'a' });
    site.repo.git('add', '-f', '.enmuster.env');
    site.repo.commit();
    const { stderr } = await site.start('push', 'sftp').done;
    expect([site.tree(), stderr]).toEqual([{ a: 'a' }, expect.stringMatching(/\.enmuster\.env.*(password|secret)/s)]);
  });
});
