import { once } from 'node:events';
import * as fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { createServer as createTlsServer } from 'node:tls';
import fc from 'fast-check';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { createDialer } from '../../src/net/dial.ts';
import { isExempt, parseProxy } from '../../src/net/proxy-choice.ts';
import { AWKWARD_PASSWORD, createHost, freePort } from '../servers/host.ts';
import { lacksProxies, PROXY_PASSWORD, startMicrosocks, startTinyproxy } from '../servers/proxies.ts';
import { testContext } from '../support/context.ts';
import { testTarget } from '../support/target.ts';
import { listen } from './listen.ts';

function setUp(network = {}, { env, options, scheme = 'dav', tls } = {}) {
  const context = testContext({ env });
  const target = testTarget({ connection: { scheme, host: '127.0.0.1', path: '' }, network, tls });
  const dialer = createDialer(target, context, options);
  onTestFinished(() => dialer.close());
  return { dialer, context };
}

const greeter = () => listen(createServer((socket) => socket.write(`hello ${socket.remoteAddress}`)));

async function greeting(dialer, port, host = '127.0.0.1') {
  const socket = await dialer.dial(host, port);
  // A caller need not listen at once.
  await delay(20);
  const [data] = await once(socket, 'data');
  socket.destroy();
  return String(data);
}

const failureOf = (promise) => promise.then(expect.unreachable, (error) => error);

describe('a direct connection', () => {
  test.skipIf(process.platform !== 'linux')('comes from the address in bind', async () => {
    const { dialer } = setUp({ bind: '127.0.0.7' });
    expect([dialer.direct, await greeting(dialer, await greeter())]).toEqual([true, 'hello 127.0.0.7']);
  });

  test.each(['192.0.2.1', 'eth0'])('a bind of %s is a mistake in the config', async (bind) => {
    const error = await failureOf(setUp({ bind }).dialer.dial('127.0.0.1', await greeter()));
    expect(error).toMatchObject({ kind: 'config', details: { hint: expect.stringContaining('"bind"') } });
  });

  test('a closed port is unreachable', async () => {
    const port = await freePort();
    const error = await failureOf(setUp().dialer.dial('127.0.0.1', port));
    expect(error).toMatchObject({ kind: 'connect', details: { reason: 'unreachable' } });
    expect(error.message).toContain(`127.0.0.1:${port}`);
  });
});

describe('a scripted proxy', () => {
  const scripted = (...replies) =>
    listen(
      createServer(async (socket) => {
        for (const reply of replies) {
          await once(socket, 'data');
          for (const part of [reply].flat()) await delay(5).then(() => socket.write(part, 'latin1'));
        }
      }),
    );

  test.each([
    ['http', ['HTTP/1.1 200 OK\r\nVia: x\r\n\r\n220 ready']],
    ['http', [['HT', 'TP/1.0 200', ' OK\n', '\n220 ready']]],
    ['socks5h', ['\x05\x00', '\x05\x00\x00\x03\x02ab\x00\x00220 ready']],
    [
      'socks5h',
      [
        ['\x05', '\x00'],
        ['\x05\x00\x00', `\x04${'\0'.repeat(9)}`, `${'\0'.repeat(9)}220 ready`],
      ],
    ],
  ])("%s: a greeting in the packet of the proxy's reply is kept (%#)", async (scheme, replies) => {
    const { dialer } = setUp({ proxy: `${scheme}://127.0.0.1:${await scripted(...replies)}` });
    expect(await greeting(dialer, 21, 'site.test')).toBe('220 ready');
  });

  test.each([
    ['::1', `04${'00'.repeat(15)}01`],
    ['2001:db8::ffff:1.2.3.4', '0420010db8000000000000ffff01020304'],
    ['bücher.test', `0312${Buffer.from('xn--bcher-kva.test').toString('hex')}`],
  ])('SOCKS5 is given %s in its own form', async (name, encoded) => {
    const server = createServer(async (socket) => {
      await once(socket, 'data');
      socket.write('\x05\x00');
      const [request] = await once(socket, 'data');
      socket.write(`\x05\x00\x00\x01\0\0\0\0\0\0${request.toString('hex')}`);
    });
    const { dialer } = setUp({ proxy: `socks5h://127.0.0.1:${await listen(server)}` });
    expect(await greeting(dialer, 258, name)).toBe(`050100${encoded}0102`);
  });

  test('silence ends with the time-out, or with an abort', async () => {
    const proxy = `http://127.0.0.1:${await scripted()}`;
    const silent = await failureOf(setUp({ proxy, timeoutMs: 100 }).dialer.dial('site.test', 21));
    expect([silent.details.reason, silent.message]).toEqual(['unreachable', expect.stringMatching(/proxy.*0.1 s/)]);
    const aborted = await failureOf(setUp({ proxy }).dialer.dial('site.test', 21, AbortSignal.timeout(50)));
    expect(aborted.kind).toBe('interrupted');
  });

  test.each(['http', 'socks5h'])('%s: another service on the port is named', async (scheme) => {
    const { dialer } = setUp({ proxy: `${scheme}://127.0.0.1:${await scripted('SSH-2.0-OpenSSH\r\n')}` });
    await expect(dialer.dial('site.test', 21)).rejects.toThrow(`does not speak ${scheme}`);
  });
});

describe('the choice of a proxy', () => {
  test.each([
    ['*', 'a.test', true],
    ['a.test', 'A.test', true],
    ['x, .a.test', 'www.a.test', true],
    ['*.a.test', 'a.test', true],
    ['a.test', 'nota.test', false],
    ['a.test:80', 'a.test', true],
    ['a.test:81', 'a.test', false],
    ['10.0.0.0/8', '10.2.3.4', true],
    ['10.0.0.0/8', '11.2.3.4', false],
    ['3.4', '10.2.3.4', false],
    ['[::1]:80', '::1', true],
    ['fd00::/8', 'fd12::1', true],
    ['10.0.0.0/99,,.', '10.0.0.0', false],
    ['', 'a.test', false],
  ])('no_proxy=%s, for %s: %s', (list, host, exempt) => {
    expect(isExempt(list, host, 80)).toBe(exempt);
  });

  test('any list can be read, and one that names a host covers it', () => {
    const host = fc.oneof(fc.domain(), fc.ipV4(), fc.ipV6());
    const covers = fc.property(fc.string(), host, (noise, name) => isExempt(`${noise},${name}`, name, 80));
    fc.assert(covers, { seed: 1 });
  });

  test('any encoded password comes back unchanged, and is concealed', () => {
    const survives = fc.property(fc.string({ unit: 'grapheme', minLength: 1 }), (password) => {
      const secrets = [];
      const url = `socks5://me:${encodeURIComponent(password)}@[::1]`;
      const proxy = parseProxy(url, 'proxy', { conceal: (secret) => secrets.push(secret) });
      expect(proxy).toMatchObject({ host: '::1', port: 1080, login: { user: 'me', password } });
      expect(secrets).toContain(password);
    });
    fc.assert(survives, { seed: 1 });
  });

  test.each(['socks4://u:secret@h', 'http://u:12/secret@h', 'http://'])(
    '%s is refused without being shown',
    (proxy) => {
      expect(() => setUp({ proxy })).toThrow(/^The "proxy" setting is not the URL of a proxy.$/);
    },
  );
});

const skip = lacksProxies();
const host = skip ? undefined : createHost();
afterAll(() => host?.stop());

describe.skipIf(skip)('real proxies', () => {
  test.each([
    ['tinyproxy', startTinyproxy],
    ['microsocks', startMicrosocks],
  ])('%s: the login, a wrong or missing one, and a host that is down', async (_, start) => {
    const [proxy, port] = [await start(host), await greeter()];
    const { dialer, context } = setUp({ proxy: proxy.url });
    expect([dialer.direct, await greeting(dialer, port)]).toEqual([false, 'hello 127.0.0.1']);
    expect(proxy.destinations()).toEqual([`127.0.0.1:${port}`]);
    expect(context.traced.join()).not.toContain(PROXY_PASSWORD);
    for (const url of [proxy.url.replace(PROXY_PASSWORD, 'wrong'), proxy.url.replace(/\/\/.*@/, '//')]) {
      const error = await failureOf(setUp({ proxy: url }).dialer.dial('127.0.0.1', port));
      expect(error.details.reason).toBe('login');
    }
    expect((await failureOf(dialer.dial('127.0.0.1', await freePort()))).details.reason).toBe('unreachable');
  });

  test('socks5:// looks the name up here, socks5h:// at the proxy, and an awkward password passes', async () => {
    const [proxy, port] = [await startMicrosocks(host, { password: AWKWARD_PASSWORD }), await greeter()];
    for (const url of [proxy.url.replace('socks5h', 'socks5'), proxy.url]) {
      await greeting(setUp({ proxy: url }).dialer, port, 'localhost');
    }
    expect(proxy.destinations()).toEqual([`127.0.0.1:${port}`, `localhost:${port}`]);
  });

  test('a port that the proxy forbids is not worth another try', async () => {
    const { url } = await startTinyproxy(host, { connectPorts: [443] });
    const { details } = await failureOf(setUp({ proxy: url }).dialer.dial('127.0.0.1', await greeter()));
    expect([details.reason, details.reply]).toEqual([undefined, expect.stringContaining('403')]);
  });

  test('the variables count only where asked for, by scheme, and not for no_proxy', async () => {
    const [proxy, port] = [await startTinyproxy(host), await greeter()];
    const isProxied = async (env, scheme, proxyVariables = true) => {
      const before = proxy.destinations().length;
      const { dialer } = setUp({}, { env, scheme, options: { proxyVariables } });
      await greeting(dialer, port);
      expect(dialer.direct).toBe(proxy.destinations().length === before);
      return !dialer.direct;
    };
    expect(await isProxied({ http_proxy: proxy.url }, 'dav')).toBe(true);
    expect(await isProxied({ HTTPS_PROXY: proxy.url.replace('http://', '') }, 'davs')).toBe(true);
    expect(await isProxied({ ALL_PROXY: proxy.url }, 'https')).toBe(true);
    expect(await isProxied({ http_proxy: proxy.url }, 'davs')).toBe(false);
    expect(await isProxied({ http_proxy: proxy.url, NO_PROXY: '127.0.0.0/8' }, 'dav')).toBe(false);
    expect(await isProxied({ ALL_PROXY: proxy.url }, 'ftp', false)).toBe(false);
  });

  test('an https:// proxy is verified, whatever "insecure" says of the host', async () => {
    const [proxy, port] = [await startTinyproxy(host), await greeter()];
    const identity = { cert: fs.readFileSync(host.certificate), key: fs.readFileSync(host.key) };
    const front = createTlsServer(identity, (socket) => {
      const inner = connect(proxy.port, host.address).on('error', () => {});
      socket
        .on('error', () => {})
        .pipe(inner)
        .pipe(socket);
    });
    const url = proxy.url.replace('http', 'https').replace(/\d+$/, `${await listen(front)}`);
    const untrusting = setUp({ proxy: url }, { tls: { insecure: true } }).dialer;
    expect((await failureOf(untrusting.dial('127.0.0.1', port))).details.reason).toBe('identity');
    const trusting = setUp({ proxy: url }, { tls: { ca: { file: host.certificate } } }).dialer;
    expect(await greeting(trusting, port)).toBe('hello 127.0.0.1');
  });
});
