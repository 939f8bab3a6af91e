import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { push } from '../../src/deploy/push.ts';
import { open } from '../../src/transport/ftp/index.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { combined, FTP_FAULTS, startFtpRelay } from '../servers/ftp-relay.ts';
import { createHost, lacksServers, PASSWORD, UID, USER } from '../servers/host.ts';
import { startSshd } from '../servers/ssh.ts';
import { ftpSite } from '../support/ftp.ts';
import { testTarget } from '../support/target.ts';
import { failure, foldersIn, testSite } from './site.ts';

const skip = lacksServers('vsftpd', 'sshd', 'nsenter');
const host = skip ? undefined : createHost();
const [ftp, ssh] = host ? await Promise.all([startVsftpd(host), startSshd(host)]) : [];
afterAll(() => host?.stop());

const IN_USE = '550 The process cannot access the file because it is being used by another process.';
const ONE = { 'index.html': 'one', 'lib/a.dll': 'one', 'lib/b.txt': 'one' };
const TWO = { 'index.html': 'two', 'lib/a.dll': 'two', 'lib/b.txt': 'two' };

/** Plays IIS: no rename onto a file, of an open file, or of a folder that holds one. A wait closes them all. */
async function onWindows(opens = () => false) {
  const held = new Set();
  const waits = [];
  async function command({ verb, argument, forward, connection }) {
    if (verb === 'STOR' && opens(argument)) held.add(argument);
    if (verb === 'RNFR') connection.source = argument;
    if (verb !== 'RNTO') return undefined;
    const { source } = connection;
    const isInside = [...held].some((path) => path.startsWith(`${source}/`));
    if (!held.has(source) && !isInside) return undefined;
    const reply = await forward('RNTO /no/such/folder');
    return reply.startsWith('503') ? reply : isInside ? '550 Access is denied.' : IN_USE;
  }
  const relay = await startFtpRelay(host, ftp.port, combined({ command }, FTP_FAULTS.refusesOverwritingRename(host)));
  const remote = ftpSite(host, relay.port);
  const site = testSite(ONE, { network: { retries: 0 } }, remote);
  site.context.waiting = (reason) => {
    waits.push(reason);
    held.clear();
  };
  return { site, remote, waits, relay, hold: (path) => held.add(`/${remote.name}/${path}`) };
}

describe.skipIf(skip)('a Windows host', () => {
  test('whose virus scanner holds each new file takes a first push and a release', async () => {
    const { site, waits } = await onWindows(() => true);
    await push(site.job());
    site.repo.commit(TWO);
    await push(site.job());
    expect([site.tree(), site.isLocked(), site.context.warnings]).toEqual([TWO, false, []]);
    expect(new Set(waits)).toEqual(new Set(['a file on the host is in use']));
  });

  test("reports the old file's refusal, not the new one's that follows from it", async () => {
    const { site, remote, hold } = await onWindows();
    site.put({ staged: 'new', a: 'old' });
    hold('a');
    const transport = await open(testTarget(remote.target), site.context);
    onTestFinished(() => transport.close());
    const [{ error }] = await transport.apply([[{ op: 'replace', from: 'staged', to: 'a', backup: 'kept' }]]);
    expect([error.details.reply, site.tree()]).toEqual([IN_USE, { staged: 'new', a: 'old' }]);
  });

  test('is sent again only the rename that it refused', async () => {
    const { site, relay, hold } = await onWindows();
    await push(site.job());
    site.repo.commit(TWO);
    hold('lib/a.dll');
    relay.commands.length = 0;
    await push(site.job());
    const renamesOf = (path) => relay.commands.filter((line) => line.startsWith('RNFR') && line.endsWith(path)).length;
    expect([site.tree(), ...Object.keys(TWO).map((path) => renamesOf(`/${path}`))]).toEqual([TWO, 1, 2, 1]);
  });
});

/** A site on a route, where `mount` runs that command as the route's server sees the files. */
function siteOn(route) {
  const { name, root } = host.newFolder();
  const server = { ftp, sftp: ssh, ssh }[route];
  const connectionTo = (folder) =>
    server
      ? { scheme: route, host: host.address, port: server.port, path: name + folder }
      : { scheme: 'file', path: root + folder };
  const target = { connection: connectionTo(''), user: USER, password: PASSWORD, ssh: { hostKey: ssh.hostKey } };
  const prefix = server ? ['nsenter', '--mount', '--target', String(server.pid)] : ['env'];
  const run = (...command) => execFileSync(prefix[0], [...prefix.slice(1), ...command], { encoding: 'utf8' });
  function mount(path, ...options) {
    let isMounted = true;
    const unmount = () => {
      if (isMounted) run('umount', join(root, path));
      isMounted = false;
    };
    run('mount', ...options, join(root, path));
    onTestFinished(unmount);
    return unmount;
  }
  return { site: testSite(ONE, {}, { root, target }), connectionTo, run, mount };
}

// Linux refuses to rename a mount point as Windows does an open file.
describe.skipIf(skip).each(['file', 'sftp'])('a file that is busy: %s', (route) => {
  test('is waited for', async () => {
    const { site, mount } = siteOn(route);
    await push(site.job());
    site.repo.commit(TWO);
    site.context.waiting = mount('lib/a.dll', '--bind', site.at('lib/a.dll'));
    await push(site.job());
    expect([site.tree(), site.backups()]).toEqual([TWO, ['one', 'one', 'one']]);
  });
});

describe.skipIf(skip).each(['file', 'ftp', 'sftp', 'ssh'])('a folder on another mount: %s', (route) => {
  test('is named as the cause, and the hint works', async () => {
    const { site, mount, run, connectionTo } = siteOn(route);
    fs.mkdirSync(site.at('lib'));
    mount('lib', '-t', 'tmpfs', '-o', `uid=${UID}`, 'none');
    const { details } = await failure(push(site.job()));
    expect(details.hint).toMatch(/another mount.*"exclude"/);
    expect([run('ls', '-A', site.at('lib')), foldersIn(site.root).filter((path) => path !== 'lib')]).toEqual(['', []]);

    await push(site.job({ source: { exclude: ['/lib/'] } }));
    await push(site.job({ connection: connectionTo('/lib'), source: { path: join(site.repo.folder, 'lib') } }));
    expect(run('cat', ...Object.keys(ONE).map(site.at))).toBe('oneoneone');
  });
});
