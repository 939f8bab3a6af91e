import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { lacksApache, startApache } from '../servers/apache.ts';
import { startProftpd, startVsftpd } from '../servers/ftp.ts';
import { createHost, findProgram, lacksServers, PASSWORD, UID, USER } from '../servers/host.ts';
import { addReceiver } from '../servers/receiver.ts';
import { sshTarget, startSshd, toolFolder } from '../servers/ssh.ts';
import { failure, testSite } from './site.ts';

const skip = lacksApache() || lacksServers('sshd', 'ssh-keygen', 'vsftpd', 'proftpd', 'busybox');
const host = skip ? undefined : createHost();
afterAll(() => host?.stop());

/** The account is in the first group, and not in the second. */
const [WEB, FOREIGN] = [4190, 4191];
if (host) fs.appendFileSync(join(host.etc, 'group'), `web:x:${WEB}:${USER}\nforeign:x:${FOREIGN}:\n`);

const overFtp = (start) => async () => {
  const { port } = await start();
  return (path) => ({ connection: { scheme: 'ftp', host: host.address, port, path }, user: USER, password: PASSWORD });
};
const overSsh =
  (scheme, options = () => ({})) =>
  async () => {
    const server = await startSshd(host, { setUp: 'umask 077', ...options() });
    return (path) => sshTarget(host, server, scheme, path, { hostKey: server.hostKey });
  };
const busyBox = () => ({ path: toolFolder(host, 'busybox', (_, usual) => usual && findProgram('busybox')) });

/** Each server has a umask of 077. */
const ROUTES = [
  ['SFTP', overSsh('sftp')],
  ['a shell with Perl', overSsh('ssh')],
  ['a shell with BusyBox', overSsh('ssh', busyBox)],
  ['ProFTPD', overFtp(() => startProftpd(host, { directives: ['<Directory />', 'Umask 077', '</Directory>'] }))],
  ['vsftpd', overFtp(() => startVsftpd(host, { settings: { local_umask: '077' } }))],
];

const accessOf = (site, ...paths) =>
  paths.map((path) => fs.statSync(site.at(path))).map(({ mode, gid }) => [(mode & 0o7777).toString(8), gid]);

function give(site, path, mode, group) {
  fs.chownSync(site.at(path), UID, group);
  fs.chmodSync(site.at(path), mode);
}

function addScript(site, path) {
  site.repo.commit({ [path]: '#!/bin/sh' });
  fs.chmodSync(join(site.repo.folder, path), 0o755);
  site.repo.commit({});
}

describe.skipIf(skip).each(ROUTES)('who can use a file, over %s', (route, start) => {
  let starting = null;
  async function setUp(files, settings = {}, below = '') {
    starting ??= start();
    const { name, root } = host.newFolder();
    fs.chmodSync(root, 0o755);
    return testSite(files, settings, { root: root + below, target: (await starting)(name + below), own: host.own });
  }
  const usual = { fileMode: 0o644, folderMode: 0o755 };

  test('a umask that hides files is obeyed, by executables too, with a warning that names the cure', async () => {
    const site = await setUp({ 'd/a': 'a' });
    await push(site.job());
    expect(site.context.warnings).toEqual([expect.stringMatching(/mode 0600.*"fileMode".*"folderMode"/)]);
    addScript(site, 'run');
    await push(site.job());
    site.repo.commit({ 'e/b': 'b' });
    await push(site.job({ fileMode: 0o644 }));
    expect(accessOf(site, 'd', 'd/a', 'run', 'e', 'e/b').map(([mode]) => mode)).toEqual([
      '700',
      '600',
      '700',
      '700',
      '644',
    ]);
    expect(site.context.warnings.at(-1)).toContain('new folders the mode 0700');
  });

  test.each([false, true])(
    'fileMode and folderMode reach all that is new, and nothing else (inPlace: %s)',
    async (inPlace) => {
      const site = await setUp({ 'd/e/a': 'a', secret: '1' }, { ...usual, inPlace }, '/new/root');
      addScript(site, 'run');
      await push(site.job());
      fs.chmodSync(site.at('secret'), 0o600);
      site.repo.commit({ secret: '2', 'd/e/a': null });
      await push(site.job());
      await rollback(site.job(), { yes: true });
      const modes = accessOf(site, '..', '', 'd', 'd/e', 'd/e/a', 'run', 'secret').map(([mode]) => mode);
      expect([modes, site.context.warnings]).toEqual([['755', '755', '755', '755', '644', '755', '600'], []]);
    },
  );

  test.each([WEB, FOREIGN])(
    "in a setgid folder, replaced, new and moved files have the folder's group (%s)",
    async (group) => {
      const site = await setUp({ 'd/a': '1', moved: 'a longer text', top: '1' }, usual);
      await push(site.job());
      give(site, 'd', 0o2755, group);
      give(site, 'd/a', 0o640, group);
      for (const text of ['2', '3']) {
        site.repo.commit({ 'd/a': text, [`d/new${text}`]: text, 'd/moved': 'a longer text', moved: null, top: text });
        await push(site.job());
        expect(accessOf(site, 'd/a', `d/new${text}`, 'd/moved', 'top')).toEqual([
          ['640', group],
          ['644', group],
          ['644', group],
          ['644', UID],
        ]);
      }
      await rollback(site.job(), { yes: true });
      expect([accessOf(site, 'd/a'), fs.readdirSync(site.at('d')).sort()]).toEqual([
        [['640', group]],
        ['a', 'moved', 'new2'],
      ]);
    },
  );

  test('a setgid root gives its group to files and folders, also with the state outside', async () => {
    const site = await setUp(
      { a: 'a', 'd/b': 'b' },
      { fileMode: 0o640, folderMode: 0o750, stateDir: '../state' },
      '/www',
    );
    fs.mkdirSync(site.root);
    give(site, '', 0o2750, WEB);
    await push(site.job());
    // vsftpd's SITE CHMOD would clear the bit.
    const folder = route === 'vsftpd' ? '2700' : '2750';
    expect(accessOf(site, 'a', 'd', 'd/b')).toEqual([
      ['640', WEB],
      [folder, WEB],
      ['640', WEB],
    ]);
    expect(site.context.warnings).toEqual(route === 'vsftpd' ? [expect.stringContaining('setgid')] : []);
  });

  test.each([WEB, FOREIGN])(
    'elsewhere a file keeps its group, or stops the push if it needs it (%s)',
    async (group) => {
      const site = await setUp({ 'd/private': '1', 'd/public': '1' }, usual);
      await push(site.job());
      give(site, 'd/private', 0o640, group);
      give(site, 'd/public', 0o644, group);
      site.repo.commit({ 'd/private': '2', 'd/public': '2' });
      if (group === FOREIGN || route === 'vsftpd') {
        const error = await failure(push(site.job()));
        expect(`${error.message} ${error.details.hint}`).toMatch(/d\/private.*setgid/s);
        expect(site.tree()).toEqual({ 'd/private': '1', 'd/public': '1' });
        give(site, 'd', 0o2755, group);
      }
      await push(site.job());
      expect([site.tree()['d/private'], ...accessOf(site, 'd/private', 'd/public')]).toEqual([
        '2',
        ['640', group],
        ['644', group],
      ]);
    },
  );
});

test.skipIf(skip)('the receiver keeps groups and the setgid bit, and stops where a group would be lost', async () => {
  const { root, target, env } = addReceiver(host, await startApache(host));
  const site = testSite({ 'd/a': '1', top: '1' }, { fileMode: 0o640, folderMode: 0o750 }, { root, target, env });
  await push(site.job());
  give(site, 'top', 0o640, WEB);
  give(site, 'd', 0o2750, WEB);
  site.repo.commit({ top: '2', 'd/e/b': 'b' });
  await push(site.job());
  expect(accessOf(site, 'top', 'd/e', 'd/e/b')).toEqual([
    ['640', WEB],
    ['2750', WEB],
    ['640', WEB],
  ]);
  give(site, 'd', 0o2750, FOREIGN);
  give(site, 'd/a', 0o640, FOREIGN);
  site.repo.commit({ 'd/a': '2' });
  await push(site.job());
  expect(accessOf(site, 'd/a')).toEqual([['640', FOREIGN]]);
  give(site, 'top', 0o640, FOREIGN);
  site.repo.commit({ top: '3' });
  expect((await failure(push(site.job()))).message).toContain('top needs the group');
});

test.skipIf(skip)('a local folder keeps groups, and takes the modes for a root that it makes', async () => {
  const root = join(host.newFolder().root, 'new/root');
  const site = testSite({ 'd/a': '1' }, { fileMode: 0o660, folderMode: 0o770 }, { root });
  await push(site.job());
  expect(accessOf(site, '..', '', 'd', 'd/a').map(([mode]) => mode)).toEqual(['770', '770', '770', '660']);
  give(site, 'd/a', 0o640, WEB);
  give(site, 'd', 0o2770, FOREIGN);
  site.repo.commit({ 'd/a': '2', 'd/e/b': 'b' });
  await push(site.job());
  expect(accessOf(site, 'd/a', 'd/e', 'd/e/b')).toEqual([
    ['640', WEB],
    ['2770', FOREIGN],
    ['660', FOREIGN],
  ]);
});
