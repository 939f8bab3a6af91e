import * as fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { afterAll, describe, expect, test } from 'vitest';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { listen } from '../net/listen.ts';
import { startFtpSrv, startInetutilsFtpd, startPyftpdlib, startVsftpd } from '../servers/ftp.ts';
import { FTP_FAULTS, startFtpRelay } from '../servers/ftp-relay.ts';
import { createHost, lacksServers } from '../servers/host.ts';
import { ftpSite, openSite } from '../support/ftp.ts';
import { testSite } from './site.ts';

const skip = lacksServers('vsftpd', 'ftpd', 'python3');
const host = skip ? undefined : createHost();
const starts = {
  vsftpd: startVsftpd,
  pyftpdlib: startPyftpdlib,
  'ftp-srv': startFtpSrv,
  inetutils: startInetutilsFtpd,
};
const ports = {};
if (host)
  await Promise.all(
    Object.entries(starts).map(async ([name, start]) => Object.assign(ports, { [name]: (await start(host)).port })),
  );
afterAll(() => host?.stop());

const ONE = { 'index.html': 'one', 'a/b/run': { text: 'one', mode: 0o755 }, 'old/empty': '' };
const TWO = { 'index.html': 'two', 'a/b/run': 'two', old: null, 'new/c/page': 'two' };
const modeOf = (site, path) => fs.statSync(site.at(path)).mode & 0o777;

async function lifeCycle(site) {
  await push(site.job());
  const first = site.tree();
  site.repo.commit(TWO);
  await push(site.job());
  expect(site.tree()).toEqual({ 'index.html': 'two', 'a/b/run': 'two', 'new/c/page': 'two' });
  await rollback(site.job(), { yes: true });
  expect([site.tree(), modeOf(site, 'a/b/run'), site.context.warnings]).toEqual([first, 0o755, []]);
}

describe.skipIf(skip)('less common FTP servers', () => {
  test.each(['pyftpdlib', 'ftp-srv', 'inetutils'])('take a push, a release and a rollback: %s', (name) =>
    lifeCycle(testSite(ONE, {}, ftpSite(host, ports[name]))),
  );

  test('one that takes each packet for whole commands is found out, even under another name', async () => {
    const disguise = createServer({ noDelay: true }, (client) => {
      const server = connect({ port: ports['ftp-srv'], host: host.address, noDelay: true }).on('error', () => {});
      client.pipe(server).on('data', (bytes) => client.write(String(bytes).replace('Switch to', 'Now in')));
    });
    const { context, transport } = await openSite(host, await listen(disguise), { files: { a: 'a' } });
    expect(context.details).toEqual([expect.stringContaining('one by one')]);
    expect(await transport.stat(['a', 'b'])).toMatchObject([{ size: 1 }, undefined]);
  });

  test('an unknown one that keeps order keeps pipelining', async () => {
    expect((await openSite(host, ports.inetutils)).context.details).toEqual([]);
  });
});

describe.skipIf(skip)('FTP without pipelining', () => {
  const IN_TURN = { ftp: { pipeline: false } };

  test('leaves no replaced path empty between two commands', async () => {
    const relay = await startFtpRelay(host, ports.vsftpd);
    const files = { 'index.html': "the host's own", 'a/b/run': { text: 'own', mode: 0o700 } };
    const site = testSite(ONE, IN_TURN, ftpSite(host, relay.port, { files }));
    const missed = [];
    relay.faults.command = () =>
      void missed.push(...Object.keys(files).filter((path) => !fs.existsSync(site.at(path))));
    await push(site.job(), { yes: true, force: true });
    site.repo.commit(TWO);
    await push(site.job());
    await rollback(site.job(), { yes: true, to: '0' });
    expect([missed, site.tree()['index.html'], modeOf(site, 'a/b/run')]).toEqual([[], "the host's own", 0o700]);
  });

  test('falls back to two renames where one may not overwrite', async () => {
    const relay = await startFtpRelay(host, ports.vsftpd, FTP_FAULTS.refusesOverwritingRename(host));
    await lifeCycle(testSite(ONE, IN_TURN, ftpSite(host, relay.port)));
  });

  test('keeps an edit that comes after the copy', async () => {
    const relay = await startFtpRelay(host, ports.vsftpd);
    const site = await openSite(host, relay.port, { ...IN_TURN, files: { staged: 'new', a: 'old' } });
    fs.utimesSync(`${site.root}/a`, 1_400_000_000, 1_400_000_000);
    relay.faults.command = ({ verb }) => void (verb === 'STOR' && fs.writeFileSync(`${site.root}/a`, 'fix'));
    expect(await site.transport.apply([[{ op: 'replace', from: 'staged', to: 'a', backup: 'kept' }]])).toEqual([]);
    expect(site.tree()).toEqual({ a: 'new', kept: 'fix' });
  });
});
