import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startApache } from '../servers/apache.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { createHost, lacksServers, PASSWORD, UID, USER } from '../servers/host.ts';
import { lacksPhpHosts, startModSecurity } from '../servers/php-hosts.ts';
import { writeTree } from '../support/repo.ts';
import { filesIn, webSite } from './web-site.ts';

const skip = lacksPhpHosts() || lacksServers('vsftpd');
const WEB_GROUP = 4190;
const version = (word) => ({ 'index.php': `<?php echo '${word}';`, [`${word}/a.txt`]: word });
const modeOf = (...path) => (fs.statSync(join(...path)).mode & 0o777).toString(8);
let host = null;
let ftp = null;

beforeAll(async () => {
  if (skip) return;
  host = createHost();
  fs.appendFileSync(join(host.etc, 'group'), `web:x:${WEB_GROUP}:${USER},nobody\n`);
  ftp = { scheme: 'ftp', ...(await startVsftpd(host)) };
});
afterAll(() => host?.stop());

const siteOn = (web, options) => webSite(host, web, ftp, { files: version('one'), ...options });

describe.skipIf(skip)('the receiver on awkward hosts', () => {
  test('behind ModSecurity, the rule is named, and pushes go on over the login', async () => {
    const [guarded, open] = [await startModSecurity(host), await startApache(host)];
    const site = siteOn(guarded);
    expect(await site.run(`server install --url ${site.url}`, 4)).toMatchObject({
      message: expect.stringContaining('920420'),
      hint: expect.stringContaining('application/octet-stream'),
    });
    const { url } = await site.run(`server install --url ${site.url.replace(`:${guarded.http}`, `:${open.http}`)}`);
    site.set({ receiver: url.replace(`:${open.http}`, `:${guarded.http}`) });
    const { protocol, warnings } = await site.run('push');
    expect([protocol, warnings, await site.visit()]).toEqual([
      'ftp',
      expect.stringMatching(/920420.*Ask the host/),
      'one',
    ]);
    expect(warnings).not.toContain('OPcache');
  });

  test('with PHP as another account, a shared group serves both routes, and a failed install keeps our folder', async () => {
    const site = siteOn(await startApache(host, { pool: 'user = nobody\ngroup = nogroup' }));
    await site.run('push');
    const data = `${site.root}-data`;
    fs.mkdirSync(data);
    host.own(data);
    const install = `server install --url ${site.url} --data-dir ../${site.name}-data`;
    expect([(await site.run(install, 4)).hint, fs.readdirSync(data)]).toEqual([expect.stringContaining('2770'), []]);
    fs.chownSync(data, UID, WEB_GROUP);
    fs.chmodSync(data, 0o2770);
    const [, commands] = /`(chgrp .*)`/.exec((await site.run(install, 4)).hint);
    execFileSync('sh', ['-c', commands.replace('GROUP', WEB_GROUP)], { cwd: site.root });
    expect((await site.run(install)).warnings).not.toContain('PHP cannot');

    const { receiver } = site.config().site;
    const by = async (protocol, line, word) => {
      site.set({ receiver: protocol === 'ftp' ? undefined : receiver });
      expect(await site.run(line)).toMatchObject({ warnings: expect.not.stringContaining('Could not') });
      expect(filesIn(site.root)).toEqual(version(word));
    };
    const next = (from, to) => site.repo.commit({ [from]: null, ...version(to) });
    next('one', 'two');
    await by('receiver', 'push', 'two');
    await by('ftp', 'rollback --yes', 'one');
    await by('receiver', 'push', 'two');
    next('two', 'three');
    await by('ftp', 'push', 'three');
    await by('receiver', 'rollback --yes', 'two');
    await site.run('server uninstall --yes');
    expect(fs.existsSync(data)).toBe(false);
  });

  test("whatever PHP's umask, new files are as open as the site's root", async () => {
    const web = await startApache(host, { setUp: 'umask 077' });
    const roots = [0o755, 0o750, 0o2750, 0o2775, 0o700];
    const modes = roots.map(async (mode) => {
      const site = siteOn(web);
      fs.mkdirSync(site.root);
      host.own(site.root);
      fs.chmodSync(site.root, mode);
      await site.install();
      expect((await site.run('push')).protocol).toBe('receiver');
      return `${modeOf(site.root, 'one')} ${modeOf(site.root, 'one/a.txt')}`;
    });
    expect(await Promise.all(modes)).toEqual(['755 644', '755 644', '750 640', '775 664', '700 600']);
  });

  test('disabled functions and a missing temporary folder are named, and pushes work', async () => {
    const php = { disable_functions: 'chmod,proc_open,link', upload_tmp_dir: '/nowhere', sys_temp_dir: '/nowhere' };
    const files = { ...version('one'), noise: randomBytes(60_000).toString('hex'), secret: 'one' };
    const site = siteOn(await startApache(host, { php }), { files, settings: () => ({ remoteAfter: 'true' }) });
    const named = expect.stringMatching(/chmod.*proc_open.*temporary folder/s);
    expect((await site.install()).warnings).toEqual(named);
    expect(await site.doctor(1)).toMatchObject({ receiver: { status: 'warning', message: named } });
    expect(await site.run('push', 2)).toMatchObject({ hint: expect.stringContaining('disable_functions') });

    site.set({ remoteAfter: undefined });
    await site.run('push');
    fs.chmodSync(join(site.root, 'secret'), 0o640);
    site.repo.commit({ secret: 'two' });
    expect(await site.run('push')).toMatchObject({ protocol: 'receiver', warnings: '' });
    expect(modeOf(site.root, 'secret')).toBe('640');
    await site.run('rollback --yes');
    expect([filesIn(site.root), modeOf(site.root, 'secret')]).toEqual([files, '640']);
  });

  test('an install follows a redirect, and takes the password of a site from siteUrl', async () => {
    const web = await startApache(host);
    const site = siteOn(web);
    const rules = `AuthType Basic\nAuthName site\nAuthUserFile ${host.etc}/htpasswd\nRequire valid-user`;
    writeTree(site.root, { '.htaccess': rules });
    writeTree(`${site.root}-old`, { '.htaccess': `Redirect 301 /${site.name}-old /${site.name}` });
    host.own(site.root);
    expect((await site.run(`server install --url ${site.url}`, 4)).hint).toContain('"siteUrl"');
    site.set({ siteUrl: site.url.replace('//', `//${USER}:\${PASSWORD}@`) });
    const { url } = await site.run(`server install --url ${site.url.replace(site.name, `${site.name}-old`)}`);
    expect([url.startsWith(site.url), JSON.stringify(site.config()).includes(PASSWORD)]).toEqual([true, false]);
    expect(await site.run('push')).toMatchObject({
      protocol: 'receiver',
      warnings: expect.not.stringContaining('OPcache'),
    });
  });
});
