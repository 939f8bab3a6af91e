import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { collect, contentOf } from '../../src/base/content.ts';
import { RateLimiter } from '../../src/net/rate.ts';
import { connect } from '../../src/transport/connect.ts';
import { lacksApache, startApache } from '../servers/apache.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { createHost, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { lacksProxies, startMicrosocks, startTinyproxy } from '../servers/proxies.ts';
import { addReceiver } from '../servers/receiver.ts';
import { startSshd } from '../servers/ssh.ts';
import { testContext } from '../support/context.ts';
import { testTarget } from '../support/target.ts';

const skip = lacksApache() || lacksProxies() || lacksServers('vsftpd', 'sshd');
const host = skip ? undefined : createHost();
afterAll(() => host?.stop());

const BIND = '127.0.0.7';
const apache = host && (await startApache(host));
const ftpLog = host?.write('transfers.log', '');
const ftp = host && (await startVsftpd(host, { settings: { xferlog_enable: true, vsftpd_log_file: ftpLog } }));
const implicitFtp = host && (await startVsftpd(host, { implicit: true }));
const sshd = host && (await startSshd(host));
const jump = host && (await startSshd(host, { config: ['LogLevel DEBUG1'] }));
const tinyproxy = host && (await startTinyproxy(host));
const microsocks = host && (await startMicrosocks(host));

const SCHEMES = ['ftp', 'ftpes', 'ftps', 'sftp', 'ssh', 'dav', 'davs', 'http', 'https'];

function newSite(scheme) {
  const { dav, davs, http, https } = apache;
  const ports = { ftp: ftp.port, ftpes: ftp.port, ftps: implicitFtp.port, sftp: sshd.port, ssh: sshd.port };
  const port = { ...ports, dav, davs, http, https }[scheme];
  if (scheme.startsWith('http')) {
    const { root, target, env } = addReceiver(host, apache);
    return { root, port, env, target: { ...target, connection: { ...target.connection, scheme, port } } };
  }
  const { name, root } = host.newFolder();
  const path = scheme.startsWith('dav') ? `/${name}` : name;
  return { root, port, target: { connection: { scheme, host: host.address, port, path } } };
}

/** Sends files of several sizes, renames one, and fetches them all. Resolves to the host's port and the bytes sent. */
async function roundTrip(scheme, network, more = {}) {
  const { root, port, env, target } = newSite(scheme);
  const knownHosts = { text: [sshd, jump].map((server) => fs.readFileSync(server.knownHostsFile, 'utf8')).join('') };
  const settings = { user: USER, password: PASSWORD, tls: { ca: { file: host.certificate } }, network, ...more };
  const ssh = { key: { file: sshd.keyFile }, knownHosts };
  const transport = await connect(testTarget({ ...target, ...settings, ssh }), testContext({ env }));
  onTestFinished(() => transport.close());

  const contents = [0, 100, 700_000].map((size) => randomBytes(size));
  const uploaded = await transport.upload(contents.map((bytes, n) => ({ path: `f${n}`, content: contentOf(bytes) })));
  expect(uploaded).toMatchObject(contents.map(({ length }) => ({ size: length })));
  expect(await transport.apply([[{ op: 'rename', from: 'f1', to: 'moved' }]])).toEqual([]);
  const paths = ['f0', 'moved', 'f2'];
  const fetched = [];
  const downloads = paths.map((path, n) => ({
    path,
    consume: async (chunks) => {
      fetched[n] = await collect(chunks);
    },
  }));
  expect(await transport.download(downloads)).toEqual([true, true, true]);
  for (const [n, path] of paths.entries()) {
    expect([fetched[n].equals(contents[n]), fs.readFileSync(join(root, path)).equals(contents[n])]).toEqual([
      true,
      true,
    ]);
  }
  return { port, bytes: Buffer.concat(contents).length };
}

const tunnel = () => `ssh://${USER}@${host.address}:${jump.port}`;
const forwarded = () =>
  [...fs.readFileSync(jump.log, 'utf8').matchAll(/target (\S+) port (\d+)/g)].map(
    ([, name, port]) => `${name}:${port}`,
  );

const ROUTES = {
  tinyproxy: { network: () => ({ proxy: tinyproxy.url }), destinations: () => tinyproxy.destinations() },
  microsocks: { network: () => ({ proxy: microsocks.url }), destinations: () => microsocks.destinations() },
  'an OpenSSH tunnel': { network: () => ({ tunnel: tunnel() }), destinations: forwarded },
};

describe.skipIf(skip)('every transport', () => {
  for (const [title, { network, destinations }] of Object.entries(ROUTES)) {
    test.each(SCHEMES)(`%s goes through ${title}`, async (scheme) => {
      const before = destinations().length;
      const { port } = await roundTrip(scheme, network());
      const reached = destinations().slice(before);
      const control = `${host.address}:${port}`;
      expect(reached).toContain(control);
      // One data connection for each upload and each download.
      if (scheme.startsWith('ftp'))
        expect(reached.filter((other) => other !== control).length).toBeGreaterThanOrEqual(6);
    });
  }

  test('FTPS loses no tail to a proxy that hangs up with TLS tickets unread', async () => {
    const { target } = newSite('ftps');
    const settings = { user: USER, password: PASSWORD, tls: { ca: { file: host.certificate } } };
    const network = { proxy: microsocks.url, connections: 1 };
    const transport = await connect(testTarget({ ...target, ...settings, network }), testContext());
    onTestFinished(() => transport.close());
    const files = Array.from({ length: 12 }, (_, n) => ({ path: `f${n}`, content: contentOf(randomBytes(700_000)) }));
    expect(await transport.upload(files)).toMatchObject(files.map(() => ({ size: 700_000 })));
  });

  test('a tunnel is itself reached through the proxy', async () => {
    const before = microsocks.destinations().length;
    await roundTrip('ftpes', { proxy: microsocks.url, tunnel: tunnel() });
    expect(microsocks.destinations().slice(before)).toEqual([`${host.address}:${jump.port}`]);
  });

  // vsftpd refuses a data connection from an address other than the control connection's.
  test.each([
    ['ftpes', () => fs.readFileSync(ftpLog, 'utf8')],
    ['sftp', () => fs.readFileSync(sshd.log, 'utf8')],
    ['davs', async () => (await apache.requests()).map(({ from }) => from)],
  ])('%s comes from the address in bind', async (scheme, readLog) => {
    await roundTrip(scheme, { bind: BIND });
    expect(await readLog()).toContain(BIND);
  });

  test.each([
    ...SCHEMES.map((scheme) => [scheme, 'directly']),
    ['ftpes', 'in active mode'],
    ['davs', 'through a tunnel'],
  ])('%s passes each byte through the one rate limiter once, %s', async (scheme, way) => {
    const pace = vi.spyOn(RateLimiter.prototype, 'pace');
    onTestFinished(() => pace.mockRestore());
    const network = { limitRate: 20_000_000, tunnel: way.includes('tunnel') ? tunnel() : undefined };
    const { bytes } = await roundTrip(scheme, network, { ftp: { active: way.includes('active') } });
    const paced = pace.mock.calls.reduce((sum, [{ length }]) => sum + length, 0);
    expect([Math.floor(paced / bytes), new Set(pace.mock.contexts).size]).toEqual([1, 1]);
  });
});
