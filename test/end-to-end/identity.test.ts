import * as fs from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { runCli } from '../support/cli.ts';
import { FIRST_USE_TIMEOUT } from '../support/kept.ts';
import { releasedCommand } from '../support/release.ts';
import { project, ROUTES, skip, useHost } from './routes.ts';

const servers = useHost();
beforeAll(() => void releasedCommand(), FIRST_USE_TIMEOUT);

/** A site whose config can be changed, and whose receiver may use two state folders beside it. */
function siteWithTwoStateDirs() {
  const site = project(servers, { 'index.html': 'one', 'a.css': 'a', 'b.css': 'b' });
  const file = join(site.repo.folder, '.enmuster.env');
  const original = fs.readFileSync(file, 'utf8');
  const config = JSON.parse(original);
  const stateDirs = ['a', 'b'].map((letter) => `../${site.name}-state-${letter}`);
  const data = join(servers.host.home, new URL(config.receiver).pathname, '../.enmuster-data');
  fs.writeFileSync(join(data, 'default.grants'), stateDirs.join('\n'));
  const configure = (stateDir, targets = {}) =>
    fs.writeFileSync(file, JSON.stringify({ '*': { ...config['*'], stateDir }, ...targets }));
  return { ...site, stateDirs, configure, urlOf: (route) => config[route] };
}

describe.skipIf(skip)('state outside the root', () => {
  test.each(ROUTES)('moves out, across and back over %s, with its backups', async (route) => {
    const site = siteWithTwoStateDirs();
    await site.run(`push ${route}`);
    site.repo.commit({ 'a.css': 'two' });
    await site.run(`push ${route}`);
    site.put({ 'index.html': 'a hot fix' });
    let before = '.enmuster';
    for (const stateDir of [...site.stateDirs, '.enmuster']) {
      site.configure(stateDir, { site: site.urlOf(route) });
      expect((await site.run('push site')).outcome).toBe('unchanged');
      expect(fs.existsSync(join(site.root, before, 'store'))).toBe(false);
      before = stateDir;
    }
    await site.run('rollback site');
    expect(site.tree()).toEqual({ 'index.html': 'a hot fix', 'a.css': 'a', 'b.css': 'b' });
  });

  test('from the last release serves every route to its site, and none to a copy', async () => {
    const site = siteWithTwoStateDirs();
    const point = (route, folder = site.name) =>
      site.configure(site.stateDirs[0], {
        site: site.urlOf(route).replace(new RegExp(`/${site.name}$`), `/${folder}`),
      });
    const released = async () => {
      point('ftp');
      const { code, stderr } = await runCli(['push', 'site'], {
        command: releasedCommand(),
        cwd: site.repo.folder,
        env: site.env,
      });
      expect(code, stderr).toBe(0);
    };
    await released();
    const [empty, copy, link] = ['empty', 'copy', 'link'].map((name) => `${site.name}-${name}`);
    point('sftp', empty);
    await site.run('push site', 2);
    for (const route of ROUTES) {
      point(route);
      expect((await site.run('push site')).outcome).toBe('unchanged');
    }
    site.repo.commit({ 'a.css': 'two' });
    await released();

    fs.cpSync(site.root, join(site.root, '..', copy), { recursive: true, preserveTimestamps: true });
    servers.host.own(join(site.root, '..', copy));
    fs.symlinkSync(site.name, join(site.root, '..', link));
    for (const route of ['ftp', 'sftp', 'dav']) {
      point(route, copy);
      expect(await site.run('push site', 2), route).toMatchObject({ kind: 'config' });
    }
    point('ftp', link);
    expect((await site.run('push site')).outcome).toBe('unchanged');
  }, 120_000);
});
