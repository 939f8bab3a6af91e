import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { collect, contentOf } from '../../src/base/content.ts';
import { createDialer } from '../../src/net/dial.ts';
import { startTls } from '../../src/net/tls.ts';
import { connect } from '../../src/transport/connect.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { AWKWARD_PASSWORD, AWKWARD_USER, createHost, freePort, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { sshTarget, startRelay, startSshd } from '../servers/ssh.ts';
import { tempFolder, testContext } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { testTarget } from '../support/target.ts';

const skip = lacksServers('sshd', 'ssh-keygen', 'vsftpd');
const host = skip ? undefined : createHost();
afterAll(() => host?.stop());

describe.skipIf(skip)('a tunnel', () => {
  const servers = {};
  beforeAll(async () => {
    for (const name of ['outer', 'inner', 'site'])
      servers[name] = await startSshd(host, { config: ['LogLevel DEBUG1'] });
  });
  const urlOf = ({ port }, login = USER) => `ssh://${login}@${host.address}:${port}`;
  const forwarded = (jump, { port }) =>
    fs.readFileSync(jump.log, 'utf8').includes(`target ${host.address} port ${port}`);

  function dialerThrough(jump, { login, context = testContext(), ssh } = {}) {
    const target = testTarget({
      connection: { scheme: 'davs', host: host.address, path: '' },
      password: PASSWORD,
      network: { tunnel: urlOf(jump, login) },
      ssh: ssh ?? { key: { file: servers.outer.keyFile }, hostKey: servers.outer.hostKey },
    });
    const dialer = createDialer(target, context);
    onTestFinished(() => dialer.close());
    return dialer;
  }

  async function roundTrip(settings, context = testContext()) {
    const { name, root } = host.newFolder();
    const transport = await connect(
      testTarget({ ...settings, connection: { ...settings.connection, path: name } }),
      context,
    );
    onTestFinished(() => transport.close());
    const data = randomBytes(3_000_000);
    const files = ['a', 'b', 'c'].map((path) => ({ path, content: contentOf(data) }));
    expect(await transport.upload(files)).toMatchObject(files.map(() => ({ size: data.length })));
    expect(fs.readFileSync(join(root, 'c')).equals(data)).toBe(true);
    const consume = async (chunks) => expect((await collect(chunks)).equals(data)).toBe(true);
    expect(await transport.download([{ path: 'a', consume }])).toEqual([true]);
  }

  test("ProxyJump's hops are taken in order, each with its own config", async () => {
    const { outer, inner, site } = servers;
    const HOME = tempFolder();
    const block = (alias, { port }, jump) => `Host ${alias}\n Port ${port}\n ProxyJump ${jump}\n`;
    const common = `Host *\n HostName ${host.address}\n User ${USER}\n IdentityFile ${site.keyFile}\n`;
    writeTree(HOME, {
      '.ssh/config':
        block('web', site, 'inner') + block('inner', inner, 'outer') + block('outer', outer, 'none') + common,
      '.ssh/known_hosts': `[${host.address}]:* ${site.hostKeys[0].publicKey}`,
    });
    await roundTrip({ connection: { scheme: 'ssh', host: 'web' } }, testContext({ env: { HOME } }));
    expect([forwarded(outer, inner), forwarded(inner, site), forwarded(outer, site)]).toEqual([true, true, false]);
  });

  test("FTPS goes through it, data connections too, with the jump host's password in its URL", async () => {
    const ftp = await startVsftpd(host);
    const login = [AWKWARD_USER, AWKWARD_PASSWORD].map(encodeURIComponent).join(':');
    const context = testContext();
    const settings = {
      connection: { scheme: 'ftpes', host: host.address, port: ftp.port },
      user: USER,
      password: PASSWORD,
      network: { tunnel: urlOf(servers.inner, login) },
      ssh: { hostKey: servers.inner.hostKey },
      tls: { ca: { file: host.certificate } },
    };
    const count = () => fs.readFileSync(servers.inner.log, 'utf8').split('server_request_direct_tcpip').length;
    const before = count();
    await roundTrip(settings, context);
    expect(count() - before).toBeGreaterThanOrEqual(5);
    expect(context.secrets).toContain(AWKWARD_PASSWORD);
  });

  test('its sockets take TLS, fail when the jump host is lost, and the next dial logs in again', async () => {
    const keys = { key: fs.readFileSync(host.key), cert: fs.readFileSync(host.certificate) };
    const echo = createTlsServer(keys, (socket) => socket.on('error', () => {}).pipe(socket));
    await once(echo.listen(0, host.address), 'listening');
    onTestFinished(() => echo.close());
    const relay = await startRelay(host, servers.outer.port, onTestFinished);
    const dialer = dialerThrough(relay);
    const options = { host: host.address, settings: { ca: { file: host.certificate } }, timeoutMs: 30_000 };
    for (const round of [1, 2]) {
      relay.limit = 100_000;
      const raw = await dialer.dial(host.address, echo.address().port);
      const socket = await startTls(raw, { ...options, context: testContext() });
      socket.write('hello');
      expect(String((await once(socket, 'data'))[0])).toBe('hello');
      socket.write(randomBytes(200_000));
      await expect(collect(socket)).rejects.toThrow();
      expect(relay.connections).toBe(round);
    }
  });

  test('a closed port, and a jump host that forwards nothing, are named', async () => {
    const strict = await startSshd(host, { config: ['AllowTcpForwarding no'] });
    const failure = { message: expect.stringContaining('The jump host'), details: { reason: 'unreachable' } };
    await expect(dialerThrough(servers.outer).dial(host.address, await freePort())).rejects.toMatchObject(failure);
    await expect(dialerThrough(strict).dial(host.address, servers.site.port)).rejects.toMatchObject(failure);
  });

  test("the jump host is verified, and never gets the target's password", async () => {
    const { outer, site } = servers;
    const unknown = dialerThrough(outer, { ssh: {} }).dial(host.address, site.port);
    await expect(unknown).rejects.toMatchObject({ details: { pin: { value: outer.hostKey } } });
    const keyless = dialerThrough(outer, { ssh: { hostKey: outer.hostKey } }).dial(host.address, site.port);
    await expect(keyless).rejects.toMatchObject({ details: { reason: 'login' } });
  });

  test("an SSH target's hostKey does not vouch for its jump host", async () => {
    const { outer, site } = servers;
    const settings = {
      ...sshTarget(host, site, 'sftp', '', { hostKey: site.hostKey }),
      network: { tunnel: urlOf(outer) },
    };
    const error = await connect(testTarget(settings), testContext()).catch((refusal) => refusal);
    expect([error.details.reason, error.details.pin]).toEqual(['identity', undefined]);
  });
});
