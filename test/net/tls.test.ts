import { execFileSync } from 'node:child_process';
import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { createServer as createTlsServer } from 'node:tls';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { createHttpDispatcher, httpFailure } from '../../src/net/http.ts';
import { latestSession, startTls } from '../../src/net/tls.ts';
import { lacksApache, startApache } from '../servers/apache.ts';
import { createHost } from '../servers/host.ts';
import { testContext } from '../support/context.ts';
import { testTarget } from '../support/target.ts';
import { listen } from './listen.ts';

const skip = lacksApache();
const host = skip ? undefined : createHost();
const apache = host && (await startApache(host, { php: false }));
afterAll(() => host?.stop());

const failureOf = (promise) => promise.then(expect.unreachable, (error) => error);
const fingerprintOf = (file) =>
  new X509Certificate(fs.readFileSync(file)).fingerprint256.replaceAll(':', '').toLowerCase();
const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd: host.etc, stdio: 'pipe' });

async function secure(settings, { port = apache.davs, context = testContext(), ...more } = {}) {
  const plain = connect(port, host.address);
  await once(plain, 'connect');
  onTestFinished(() => plain.destroy());
  return startTls(plain, { host: 'localhost', settings, context, timeoutMs: 30_000, ...more });
}

test.skipIf(skip)('a host that insists on one group has to ask for it only once', async () => {
  // The "random" bytes that mark a HelloRetryRequest, from RFC 8446.
  const retry = createHash('sha256').update('HelloRetryRequest').digest();
  const [cert, key] = [host.certificate, host.key].map((file) => fs.readFileSync(file));
  const server = createTlsServer({ cert, key, ecdhCurve: 'prime256v1' }, (socket) => socket.on('error', () => {}));
  const port = await listen(server);
  let retries = 0;
  const relay = createServer((client) => {
    const onward = connect(port, '127.0.0.1').on('data', (bytes) => (retries += Number(bytes.includes(retry))));
    pipeline(client, onward, client, () => {});
  });
  const [settings, through] = [{ ca: { file: host.certificate } }, await listen(relay)];
  for (let count = 0; count < 3; count++) await secure(settings, { port: through });
  expect(retries).toBe(1);
});

describe.skipIf(skip)('trust in a certificate', () => {
  test('an unknown one is refused by default, with the setting that pins it', async () => {
    const { kind, message, details } = await failureOf(secure({}));
    const value = fingerprintOf(host.certificate);
    expect([kind, details.reason, details.pin]).toEqual(['connect', 'identity', { setting: 'certificate', value }]);
    expect(message).toMatch(/self-signed/);
    expect(details.hint).toContain(`"certificate": "${value}"`);
  });

  test('one that names the provider shows its names and fingerprint, and works once pinned', async () => {
    const options = { host: 'site.test' };
    const { message, details } = await failureOf(secure({ ca: { file: host.certificate } }, options));
    expect(message).toMatch(/site.test is for another name.\nNames: localhost, 127.0.0.1\n/);
    expect(message).toContain(details.pin.value);
    expect((await secure({ certificate: details.pin.value }, options)).encrypted).toBe(true);
  });

  test('ca is read from a file, from text and in DER form', async () => {
    openssl('x509 -in cert.pem -outform der -out cert.der');
    const text = fs.readFileSync(host.certificate, 'utf8');
    for (const ca of [{ file: host.certificate }, { text }, { file: join(host.etc, 'cert.der') }]) {
      expect((await secure({ ca })).authorized).toBe(true);
    }
    await expect(secure({ ca: { file: host.key } })).rejects.toThrow(/key.pem holds no certificate/);
    await expect(secure({ ca: { file: join(host.etc, 'none') } })).rejects.toMatchObject({ kind: 'config' });
  });

  test('a pin that differs is refused, despite ca and insecure, and is not offered as a new pin', async () => {
    const settings = { certificate: '0'.repeat(64), ca: { file: host.certificate }, insecure: true };
    const { message, details } = await failureOf(secure(settings));
    expect([message, details.reason, details.pin]).toEqual([expect.stringMatching(/pinned/), 'identity', undefined]);
  });

  test("the host's pin does not shut out a receiver or health check with a valid certificate", async () => {
    const certificate = '0'.repeat(64);
    expect((await secure({ certificate, ca: { file: host.certificate } }, { role: 'related' })).authorized).toBe(true);
    expect((await failureOf(secure({ certificate }, { role: 'related' }))).details.reason).toBe('identity');
  });

  test('insecure warns once', async () => {
    const [settings, context] = [{ insecure: true }, testContext()];
    await secure(settings, { context });
    await secure(settings, { context });
    expect(context.warnings).toEqual([expect.stringContaining('"insecure"')]);
  });

  test.each(['1.2', '1.3'])(
    'TLS %s: a session is resumed, and a stranger who ignores it is refused',
    async (version) => {
      const serve = (cert) => {
        const identity = { cert: fs.readFileSync(cert), key: fs.readFileSync(host.key) };
        return listen(createTlsServer(identity, (socket) => socket.on('error', () => {}).write('hello')));
      };
      const settings = { certificate: fingerprintOf(host.certificate) };
      const options = { port: await serve(host.certificate), maxVersion: version };
      const first = await secure(settings, options);
      if (!latestSession(first)) await once(first.resume(), 'session');
      const resuming = { ...options, session: latestSession(first) };
      const second = await secure(settings, resuming);
      expect([second.getProtocol(), second.isSessionReused()]).toEqual([`TLSv${version}`, true]);
      const error = await failureOf(secure(settings, { ...resuming, port: await serve(apache.clientCertificate) }));
      expect(error.details.reason).toBe('identity');
    },
  );

  test('a port without TLS, and a silent one, are unreachable', async () => {
    const plain = await failureOf(secure({}, { port: apache.dav }));
    expect([plain.message, plain.details.reason]).toEqual([expect.stringMatching(/not speak TLS/), 'unreachable']);
    const silent = await failureOf(secure({}, { port: await listen(createServer()), timeoutMs: 100 }));
    expect([silent.message, silent.details.reason]).toEqual([expect.stringMatching(/0.1 s/), 'unreachable']);
  });
});

async function statusOf(origin, { tls, network }, context = testContext()) {
  const target = testTarget({ connection: { scheme: 'ftp', host: 'localhost', path: '' }, tls, network });
  const http = createHttpDispatcher(target, context);
  onTestFinished(() => http.close());
  const response = await http.dispatcher.request({ origin, method: 'GET', path: '/' }).catch((error) => {
    throw httpFailure(error, 'localhost', 'download');
  });
  await response.body.dump();
  return response.statusCode;
}

describe.skipIf(skip)('a client certificate', () => {
  const ask = (tls, context) =>
    statusOf(
      `https://${host.address}:${apache.davsClient}`,
      { tls: { ca: { file: host.certificate }, ...tls } },
      context,
    );
  const pkcs12 = (name, flags = '') => {
    openssl(`pkcs12 -export -in client.pem -passout pass:sesame -out ${name}${flags}`);
    return { file: join(host.etc, name) };
  };
  const encryptedPem = () => ({
    text: `${openssl('x509 -in client.pem')}${openssl('pkey -in key.pem -aes128 -passout pass:sesame')}`,
  });
  const FORMS = [
    ['encrypted PEM', encryptedPem],
    ['PKCS#12', () => pkcs12('new.p12')],
    ['PKCS#12 as base64', () => ({ text: fs.readFileSync(pkcs12('text.p12').file, 'base64') })],
    ['old-style PKCS#12', () => pkcs12('old.p12', ' -legacy')],
  ];

  test('is asked for by name when the host wants one', async () => {
    const { details } = await failureOf(ask({}));
    expect([details.reason, details.hint]).toEqual(['login', expect.stringContaining('"clientCertificate"')]);
    expect(await ask({ clientCertificate: { file: apache.clientCertificate } })).toBe(401);
  });

  test.each(FORMS)('as %s needs its passphrase', async (_, make) => {
    const clientCertificate = make();
    expect(await ask({ clientCertificate, passphrase: 'sesame' })).toBe(401);
    await expect(ask({ clientCertificate, passphrase: 'wrong' })).rejects.toThrow('does not open with this passphrase');
    await expect(ask({ clientCertificate })).rejects.toThrow('needs a passphrase');
    const context = testContext({ prompter: { secret: async () => 'sesame' } });
    expect([await ask({ clientCertificate }, context), context.secrets]).toEqual([401, ['sesame']]);
  });

  test('without its key is a mistake in the config', async () => {
    await expect(ask({ clientCertificate: { file: host.certificate } })).rejects.toThrow(
      'not a certificate with its key',
    );
  });
});

describe('an HTTP failure', () => {
  test.each([
    ['silence', () => {}, 'download', 'transient'],
    ['a reset', (socket) => socket.once('data', () => socket.resetAndDestroy()), 'download', 'transient'],
    ['another protocol', (socket) => socket.once('data', () => socket.write('220 FTP\r\n')), 'connect', 'unreachable'],
  ])('by %s has its reason', async (name, serve, kind, reason) => {
    const origin = `http://127.0.0.1:${await listen(createServer(serve))}`;
    const network = name === 'silence' ? { timeoutMs: 300 } : {};
    await expect(statusOf(origin, { network })).rejects.toMatchObject({ kind, details: { reason } });
  });
});
