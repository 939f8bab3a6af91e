import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { collect } from '../../src/base/content.ts';
import { startProftpd, startPureFtpd, startVsftpd } from '../servers/ftp.ts';
import { startFtpRelay } from '../servers/ftp-relay.ts';
import { AWKWARD_PASSWORD, AWKWARD_USER, createHost, lacksServers } from '../servers/host.ts';
import { fetchText, file, openSite } from '../support/ftp.ts';

const skip = lacksServers('vsftpd', 'proftpd', 'pure-ftpd');
const host = skip ? undefined : createHost();
const STARTERS = { vsftpd: startVsftpd, proftpd: startProftpd, pure: startPureFtpd };
const ports = {};
beforeAll(async () => {
  for (const [name, start] of skip ? [] : Object.entries(STARTERS)) ports[name] = (await start(host)).port;
});
afterAll(() => host?.stop());

const failure = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );
const numbered = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const errorsIn = (outcomes) => outcomes.filter((outcome) => outcome instanceof Error);

describe.skipIf(skip).each(Object.keys(STARTERS))('%s', (server) => {
  const site = (options) => openSite(host, ports[server], { network: { connections: 2 }, ...options });

  test.each(['1.2', '1.3'])('files of every size are exact over TLS %s, with the session reused', async (maxTls) => {
    const { transport, root, context } = await site({ scheme: 'ftpes', ftp: { maxTls } });
    const contents = [0, 1, 16_384, 16_385, 100_000, 30_000_000].map((size) => randomBytes(size));
    expect(errorsIn(await transport.upload(contents.map((bytes, n) => file(`f${n}`, bytes))))).toEqual([]);
    expect(contents.filter((bytes, n) => !bytes.equals(fs.readFileSync(join(root, `f${n}`))))).toEqual([]);
    const downloads = contents.map((bytes, n) => ({
      path: `f${n}`,
      consume: async (chunks) => expect((await collect(chunks)).equals(bytes)).toBe(true),
    }));
    expect(await transport.download(downloads)).toEqual(contents.map(() => true));
    const handshakes = context.traced.filter((line) => line.startsWith('TLSv'));
    expect(new Set(handshakes.map((line) => line.slice(4, 7)))).toEqual(new Set([maxTls]));
    // Pure-FTPd offers no session to reuse under TLS 1.3.
    if (server !== 'pure' || maxTls === '1.2') expect(handshakes.length).toBeLessThanOrEqual(2);
  });

  test('an awkward login is passed unchanged, and its password is not traced', async () => {
    const { transport, context } = await site({ user: AWKWARD_USER, password: AWKWARD_PASSWORD });
    expect(await transport.upload([file('a', 'a')])).toMatchObject([{ size: 1 }]);
    expect(context.traced).toContain('ftp 1 > PASS ***');
    expect(context.traced.join('\n')).not.toContain(AWKWARD_PASSWORD.slice(0, 6));
  });

  test('a state folder beside a root that is yet to be made is absent', async () => {
    const { transport, root } = await site();
    fs.rmSync(root, { recursive: true });
    expect(await transport.stat(['../state/store'])).toEqual([undefined]);
    expect(await transport.list(['../state/store'])).toEqual([undefined]);
  });

  test('a state folder that would fall back into a confined root is refused', async () => {
    for (const stateDir of ['../state', '/state']) {
      expect(await failure(site({ path: '', stateDir }))).toMatchObject({ kind: 'config' });
    }
  });

  test('what is in a shut folder is not taken for absent', async () => {
    const { transport, root } = await site({ files: { 'shut/sub/a': 'a', secret: 'x' } });
    for (const path of ['shut', 'secret']) fs.chmodSync(join(root, path), 0);
    expect(await transport.stat(['shut', 'secret'])).toMatchObject([{ kind: 'folder' }, { kind: 'file' }]);
    for (const path of ['shut/sub', 'shut/sub/a', 'shut/no/such']) {
      expect(await failure(transport.stat([path]))).toMatchObject({ details: { path } });
      expect(await fetchText(transport, path)).toBeInstanceOf(Error);
    }
    expect(await fetchText(transport, 'secret')).toBeInstanceOf(Error);
    expect(await failure(transport.list(['shut']))).toMatchObject({ details: { path: 'shut' } });
    expect(await transport.apply([[{ op: 'remove', path: 'shut/sub/a' }]])).toHaveLength(1);
  });

  test("words in a missing file's name are not taken for the server's", async () => {
    const { transport } = await site();
    const paths = ['access denied.html', 'quota', 'forbidden/too many.txt'];
    expect(await transport.stat(paths)).toEqual(paths.map(() => undefined));
    expect(await fetchText(transport, paths[0])).toBe(false);
  });

  test('links are told from what they point to, and followed on the way', async () => {
    const { transport, root } = await site({ files: { 'd/a': 'some text' } });
    fs.symlinkSync('d', join(root, 'to-folder'));
    fs.symlinkSync('d/a', join(root, 'to-file'));
    const stats = await transport.stat(['to-folder', 'to-file', 'to-folder/a', 'to-folder/no', 'to-file/no']);
    expect(stats.map((stat) => stat?.kind)).toEqual(['link', 'link', 'file', undefined, undefined]);
    const [entries] = await transport.list(['']);
    expect(entries.filter(({ kind }) => kind === 'link')).toHaveLength(2);
    expect(await transport.apply([[{ op: 'mkdir', path: 'to-folder' }]])).toEqual([]);
  });

  test('modes go to, and come from, the very file that is named', async () => {
    const names = ['a  b', 'a b', 'a*', 'ab', '{a,b}', 'a', 'say "hi"', ...(server === 'pure' ? [] : ['a '])];
    const crowd = numbered(40, (n) => `many/${n}`);
    const paths = [...names, ...crowd];
    const { transport, root } = await site({ files: Object.fromEntries(paths.map((path) => [path, 'x'])) });
    const modes = paths.map((_, n) => 0o600 + n);
    expect(await transport.apply([paths.map((path, n) => ({ op: 'chmod', path, mode: modes[n] }))])).toEqual([]);
    expect(paths.map((path) => fs.statSync(join(root, path)).mode & 0o777)).toEqual(modes);
    expect((await transport.stat(paths, true)).map(({ mode }) => mode)).toEqual(modes);
  });

  test('a name with a line break is refused, and never sent', async () => {
    const { transport, tree } = await site({ files: { a: 'a' } });
    const path = 'x\r\nDELE a';
    expect(transport.refusesName('a\nb')).toMatch(/line break|control/);
    expect(errorsIn(await transport.upload([file(path, 'x'), file('b', 'b')]))).toHaveLength(1);
    expect(await transport.apply([[{ op: 'remove', path }]])).toHaveLength(1);
    expect((await failure(transport.stat([path]))).message).toMatch(/line break/);
    expect(tree()).toEqual({ a: 'a', b: 'b' });
  });

  test('names are written in ftp.charset', async () => {
    const { transport, root } = await site({ ftp: { charset: 'windows-1251' } });
    expect(transport.refusesName('für')).toMatch(/windows-1251/);
    expect(await transport.upload([file('моя.txt', 'x')])).toMatchObject([{ size: 1 }]);
    expect(fs.readdirSync(root, 'latin1')).toEqual(['\xec\xee\xff.txt']);
    expect(await transport.list([''])).toMatchObject([[{ name: 'моя.txt' }]]);
  });

  test('a thousand files are replaced in bursts', async () => {
    const files = Object.fromEntries(
      numbered(1000, (n) => [
        [`s/${n}`, 'new'],
        [`f${n}`, 'old'],
      ]).flat(),
    );
    const { transport, tree, context } = await site({ files });
    const steps = numbered(1000, (n) => ({ op: 'replace', from: `s/${n}`, to: `f${n}`, backup: `s/old${n}` }));
    expect(await transport.apply([steps])).toEqual([]);
    expect(tree()).toEqual(
      Object.fromEntries(
        numbered(1000, (n) => [
          [`s/old${n}`, 'old'],
          [`f${n}`, 'new'],
        ]).flat(),
      ),
    );
    expect(context.details).toEqual([]);
  });

  test.each(['ftp', 'ftpes'])(
    'long bursts over %s are answered, whatever the length of their lines',
    async (scheme) => {
      const { transport, context } = await site({ scheme, network: { connections: 1, timeoutMs: 15_000 } });
      for (let length = 1; length <= 10; length++) {
        const paths = numbered(250, (n) => `${'x'.repeat(length * 3 + (n % 7))}${n}`);
        expect(await transport.stat(paths)).toEqual(paths.map(() => undefined));
      }
      expect(context.details).toEqual([]);
    },
  );

  test('login, transfers and phases take few round trips', async () => {
    const { transport, context } = await site({ files: { a: 'a', b: 'b' }, network: { connections: 1 } });
    // A wait is a command that follows a reply, or a new connection.
    const waits = () => {
      const marks = context.traced.splice(0).map((line) => (line.startsWith('Connecting') ? 'c' : line.split(' ')[2]));
      return marks.join('').match(/c|>+/g).length;
    };
    expect(waits()).toBe(3);
    await fetchText(transport, 'a');
    expect(waits()).toBeLessThanOrEqual(3);
    await transport.stat(['a', 'b', 'no'], true);
    expect(waits()).toBe(1);
    await transport.upload(numbered(10, (n) => file(`f${n}`, 'x')));
    expect(waits()).toBeLessThanOrEqual(server === 'vsftpd' ? 21 : 31);
    const moves = (from, to) => numbered(10, (n) => ({ op: 'rename', from: from + n, to: to + n }));
    await transport.apply([moves('f', 'g')]);
    waits();
    await transport.apply([[{ op: 'mkdir', path: 'd' }], moves('g', 'd/'), [{ op: 'remove', path: 'a' }]]);
    expect(waits()).toBe(3);
  });

  test('a full disk is reported as full', async () => {
    const { name, root } = host.newFolder();
    const { port } = await STARTERS[server](host, { setUp: `mount -t tmpfs -o size=256k,mode=777 none ${root}` });
    const { transport } = await openSite(host, port, { path: name, network: { connections: 1 } });
    const outcomes = await transport.upload([file('big', randomBytes(8_000_000))]);
    expect(outcomes).toMatchObject([{ details: { reason: 'full' } }]);
    expect(await transport.apply([[{ op: 'remove', path: 'big' }]])).toEqual([]);
  });
});

describe.skipIf(skip)('logging in', () => {
  test('a refused login is sent once, however many connections are allowed', async () => {
    const relay = await startFtpRelay(host, ports.proftpd);
    const error = await failure(openSite(host, relay.port, { password: 'wrong-one' }));
    expect(error).toMatchObject({ exitCode: 4, details: { reason: 'login', reply: '530 Login incorrect.' } });
    expect([relay.connections, relay.commands.filter((line) => line.startsWith('PASS')).length]).toEqual([1, 1]);
  });

  test('reading opens no second connection, and the first write opens them all', async () => {
    const relay = await startFtpRelay(host, ports.vsftpd);
    const { transport } = await openSite(host, relay.port, { files: { a: 'a' } });
    await fetchText(transport, 'a');
    await transport.stat(['a']);
    expect(relay.connections).toBe(1);
    await transport.apply([[{ op: 'mkdir', path: 'd' }]]);
    await expect.poll(() => relay.connections, { timeout: 20_000 }).toBe(8);
  });

  test('with no credentials the login is anonymous', async () => {
    const { root } = host.newFolder();
    fs.writeFileSync(join(root, 'a'), 'public');
    fs.chownSync(root, 0, 0);
    const { port } = await startVsftpd(host, { settings: { anonymous_enable: true, anon_root: root } });
    const { transport } = await openSite(host, port, { user: undefined, password: undefined, path: '' });
    expect(await fetchText(transport, 'a')).toBe('public');
  });

  test('a missing or broken password is named as such', async () => {
    const attempt = (password) => failure(openSite(host, ports.vsftpd, { password }));
    expect((await attempt(undefined)).message).toMatch(/wants a password for site/);
    expect(await attempt('two\nlines')).toMatchObject({ kind: 'config', message: expect.stringMatching(/line break/) });
  });

  test('a host that demands TLS says which URL to use', async () => {
    const { port } = await startVsftpd(host, { settings: { force_local_logins_ssl: true } });
    expect((await failure(openSite(host, port))).details.hint).toContain('ftpes://');
    expect((await failure(openSite(host, port, { scheme: 'ftps' }))).details.hint).toContain('ftpes://');
  });

  test('a host that will not encrypt data is refused', async () => {
    const { port } = await startVsftpd(host, { settings: { cmds_denied: 'PROT' } });
    expect((await failure(openSite(host, port, { scheme: 'ftpes' }))).message).toMatch(/will not encrypt data/);
  });

  test("a provider's certificate is refused with its names, and works once pinned", async () => {
    const other = createHost({ address: '127.0.0.2' });
    onTestFinished(() => other.stop());
    const settings = { rsa_cert_file: other.certificate, rsa_private_key_file: other.key };
    const { port } = await startVsftpd(host, { settings });
    const error = await failure(openSite(host, port, { scheme: 'ftpes', tls: { ca: { file: other.certificate } } }));
    const { reason, pin, hint } = error.details;
    expect([reason, error.message]).toEqual(['identity', expect.stringMatching(/127\.0\.0\.2[\s\S]*fingerprint/)]);
    expect(hint).toContain(`"certificate": "${pin.value}"`);
    const { transport } = await openSite(host, port, { scheme: 'ftpes', tls: { certificate: pin.value } });
    expect(await transport.upload([file('a', 'a')])).toMatchObject([{ size: 1 }]);
  });
});

describe.skipIf(skip)('the pool', () => {
  test.each([
    ['vsftpd, 3 logins', () => startVsftpd(host, { settings: { max_per_ip: 3 } })],
    ['vsftpd, 1 login', () => startVsftpd(host, { settings: { max_per_ip: 1 } })],
    ['ProFTPD, 1 login, refused after the password', () => startProftpd(host, { directives: ['MaxClientsPerUser 1'] })],
    ['Pure-FTPd, 3 logins', () => startPureFtpd(host, { logins: 3 })],
  ])('shrinks to what the host allows: %s', async (_, start) => {
    const { port } = await start();
    // The check that the server is up was a connection too.
    const opened = () =>
      openSite(host, port).catch((error) => (error.details.reason === 'transient' ? opened() : Promise.reject(error)));
    const { transport, tree, context } = await opened();
    const paths = numbered(40, (n) => `f${n}`);
    const [outcomes] = await Promise.all([
      transport.upload(paths.map((path) => file(path, path))),
      transport.stat(paths),
    ]);
    expect(errorsIn(outcomes)).toEqual([]);
    expect(await transport.apply([paths.map((from) => ({ op: 'rename', from, to: `new-${from}` }))])).toEqual([]);
    expect(tree()).toEqual(Object.fromEntries(paths.map((path) => [`new-${path}`, path])));
    expect(context.traced.filter((line) => line.endsWith(`:${port}`)).length).toBeLessThan(16);
  });

  test('connects anew after an idle time-out', async () => {
    const { port } = await startVsftpd(host, { settings: { idle_session_timeout: 1 } });
    const { transport, context } = await openSite(host, port, { network: { connections: 1 } });
    await expect.poll(() => context.traced.at(-1), { timeout: 20_000 }).toMatch(/421/);
    expect(await transport.upload([file('a', 'a')])).toMatchObject([{ size: 1 }]);
  });

  test('keeps a connection for small calls while long uploads run', async () => {
    const { transport } = await openSite(host, ports.vsftpd, { network: { connections: 2 } });
    let release = null;
    const held = new Promise((resolve) => {
      release = resolve;
    });
    async function* open() {
      yield Buffer.alloc(1_000_000);
      await held;
      yield Buffer.alloc(1_000_000);
    }
    const long = transport.upload(numbered(3, (n) => ({ path: `big${n}`, content: { size: 2_000_000, open } })));
    expect(await transport.upload([file('beat', 'x')])).toMatchObject([{ size: 1 }]);
    release();
    expect(await long).toMatchObject(numbered(3, () => ({ size: 2_000_000 })));
  });
});

describe.skipIf(skip)('particular servers', () => {
  test('Pure-FTPd: names that it would alter are refused by name', async () => {
    const { transport, tree } = await openSite(host, ports.pure, { files: { s: 'new', trail_: 'mine' } });
    expect(['trail ', 'a /b', 'a\tb', 'a\\b'].filter((path) => !transport.refusesName(path))).toEqual([]);
    expect(await transport.apply([[{ op: 'rename', from: 's', to: 'trail ' }]])).toHaveLength(1);
    expect(tree()).toEqual({ s: 'new', trail_: 'mine' });
  });

  test('Pure-FTPd: a listing that it cuts short gets a warning', async () => {
    const { port } = await startPureFtpd(host, { flags: ['-L', '5:5'] });
    const files = Object.fromEntries(numbered(20, (n) => [`f${n}`, '']));
    const { transport, context } = await openSite(host, port, { files });
    await transport.list(['']);
    expect(context.warnings.join()).toMatch(/cut the listing/);
  });

  test('vsftpd: a rename refused by deny_file leaves no source for the next one', async () => {
    const { port } = await startVsftpd(host, { settings: { deny_file: '*.secret' } });
    const files = { a: 'a', 'b.secret': 'b' };
    const { transport, tree } = await openSite(host, port, { files });
    const steps = [
      { op: 'rename', from: 'a', to: 'a.secret' },
      { op: 'rename', from: 'b.secret', to: 'b' },
    ];
    expect([(await transport.apply([steps])).length, tree()]).toEqual([2, files]);
  });

  test('ProFTPD: an upload resumes where that is allowed', async () => {
    const { port } = await startProftpd(host, { directives: ['AllowStoreRestart on'] });
    const { transport, tree } = await openSite(host, port, { files: { a: 'FIRST ' } });
    await transport.upload([file('a', 'first second', { offset: 6 })]);
    expect(tree()).toEqual({ a: 'FIRST second' });
  });

  test('a missing root is made, unless the other reading of its path exists', async () => {
    const { port } = await startProftpd(host, { chroot: false });
    const { name, root } = host.newFolder();
    const prepare = async (path, create) =>
      (await openSite(host, port, { path, network: { connections: 1 } })).transport.prepareRoot(create);
    await prepare(`${name}/a/b`, false);
    expect(fs.readdirSync(root)).toEqual([]);
    await prepare(`${name}/a/b`, true);
    expect(fs.readdirSync(join(root, 'a'))).toEqual(['b']);
    for (const path of [root.slice(1), `/${name}`]) {
      expect(await failure(prepare(path, true))).toMatchObject({
        kind: 'config',
        message: expect.stringContaining(
          `but it has ${path === root.slice(1) ? root : `${name} in the login folder`}.`,
        ),
      });
    }
  });
});
