import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { afterAll, describe, expect, test } from 'vitest';
import { EnmusterError } from '../../src/base/errors.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { verify } from '../../src/deploy/verify.ts';
import { lacksApache, startApache } from '../servers/apache.ts';
import { startFtpSrv, startVsftpd, WORST_VSFTPD } from '../servers/ftp.ts';
import { createHost, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { addReceiver } from '../servers/receiver.ts';
import { startSshd } from '../servers/ssh.ts';
import { lacksDavServers, startLighttpdDav, startNginxDav } from '../servers/webdav.ts';
import { tempFolder } from '../support/context.ts';
import { override, testSite } from './site.ts';

const skip = lacksServers('vsftpd', 'sshd', 'php') || lacksApache() || lacksDavServers();
const host = skip ? undefined : createHost();
const starts = [startApache, startNginxDav, startLighttpdDav, startSshd, startVsftpd, startFtpSrv];
const [apache, nginx, lighttpd, ssh, ftp, ftpSrv, worst] = host
  ? await Promise.all([...starts.map((start) => start(host)), startVsftpd(host, WORST_VSFTPD)])
  : [];
afterAll(() => host?.stop());

function over(scheme, port) {
  const { name, root } = host.newFolder();
  const connection = { scheme, host: host.address, port, path: scheme === 'dav' ? `/${name}` : name };
  return { root, target: { connection, user: USER, password: PASSWORD, ssh: { hostKey: ssh.hostKey } } };
}

const ROUTES = {
  'a local folder': () => undefined,
  FTP: () => over('ftp', ftp.port),
  'FTP that sets no times': () => over('ftp', ftpSrv.port),
  'FTP that tells no times': () => over('ftp', worst.port),
  SFTP: () => over('sftp', ssh.port),
  SSH: () => over('ssh', ssh.port),
  "Apache's WebDAV": () => over('dav', apache.dav),
  "nginx's WebDAV": () => over('dav', nginx.dav),
  "lighttpd's WebDAV": () => over('dav', lighttpd.port),
  'the receiver': () => addReceiver(host, apache),
  'a receiver from before the touch step': () =>
    addReceiver(host, apache, { edit: (text) => text.replace("case 'touch':", "case 'none':") }),
};

/** What a visitor gets from Twig, which keeps a compiled template until the source's time is later. */
function render(site, cache) {
  const code = `require 'Twig/autoload.php';
    $twig = new Twig\\Environment(new Twig\\Loader\\FilesystemLoader($argv[1]), ['cache' => $argv[2], 'auto_reload' => true]);
    echo $twig->render('page.twig');`;
  return execFileSync('php', ['-r', code, site.root, cache], { encoding: 'utf8' });
}

const timeOf = (site, path) => Math.floor(fs.statSync(site.at(path)).mtimeMs / 1000);
const age = (site, path, seconds) => fs.utimesSync(site.at(path), new Date(), Date.now() / 1000 - seconds);

/** A site that had a good page for an hour, and now has a bad one. */
async function withBadPage(remote) {
  const site = testSite({ 'page.twig': 'good {{ 1 + 1 }}', other: 'other' }, {}, remote);
  await push(site.job());
  age(site, 'page.twig', 3600);
  site.repo.commit({ 'page.twig': 'bad' });
  await push(site.job());
  return site;
}

describe.skipIf(skip)('after a rollback', () => {
  test.each(Object.keys(ROUTES))('Twig serves the restored page: %s', async (route) => {
    const [site, cache] = [await withBadPage(ROUTES[route]()), tempFolder()];
    const replaced = timeOf(site, 'page.twig');
    expect(render(site, cache)).toBe('bad');
    await rollback(site.job(), { yes: true });
    expect(render(site, cache)).toBe('good 2');
    if (!route.includes('tells no')) expect(timeOf(site, 'page.twig')).toBeGreaterThan(replaced);
    expect(site.context.warnings.filter((warning) => !warning.includes('unencrypted'))).toEqual([]);
    expect([fs.readdirSync(site.privatePath('stage')), (await verify(site.job())).differs]).toEqual([[], false]);
  });

  test('a file is later than one from the future, and the state knows its time', async () => {
    const site = await withBadPage();
    age(site, 'page.twig', -600);
    const replaced = timeOf(site, 'page.twig');
    await rollback(site.job(), { yes: true });
    site.events.length = 0;
    await verify(site.job());
    expect([timeOf(site, 'page.twig'), site.events.some(({ phase }) => phase === 'compare')]).toEqual([
      replaced + 1,
      false,
    ]);
  });

  test("so is the host's own file, and one that two deploys changed and deleted", async () => {
    const site = testSite({ gone: 'one' });
    site.put({ own: "the host's" });
    await push(site.job(), { yes: true });
    for (const path of ['own', 'gone']) age(site, path, 3600);
    for (const changes of [{ own: 'ours', gone: 'two' }, { gone: null }]) {
      site.repo.commit(changes);
      await push(site.job(), { yes: true, force: true });
    }
    const replaced = timeOf(site, 'own');
    await rollback(site.job(), { yes: true, to: '1' });
    expect(site.tree()).toEqual({ own: "the host's", gone: 'one' });
    expect([timeOf(site, 'own') > replaced, timeOf(site, 'gone') >= replaced]).toEqual([true, true]);
  });

  test('a time that the host will not change is a warning, and the file still comes back', async () => {
    const site = await withBadPage();
    const error = new EnmusterError('upload', 'No.', { path: 'x' });
    const wrapTransport = (inner) =>
      override(inner, {
        apply: async (phases) =>
          phases[0]?.[0]?.op === 'touch' ? [{ step: phases[0][0], error }] : inner.apply(phases),
        upload: async (files) => (/stage\/\w{24}$/.test(files[0]?.path) ? [error] : inner.upload(files)),
      });
    await rollback(site.job({}, { wrapTransport }), { yes: true });
    expect(site.tree()['page.twig']).toContain('good');
    expect(site.context.warnings).toEqual([expect.stringContaining('would not give page.twig a new time')]);
  });
});
