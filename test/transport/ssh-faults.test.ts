import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { blobId, collect, contentOf } from '../../src/base/content.ts';
import { connect } from '../../src/transport/connect.ts';
import { retrying } from '../../src/transport/retrying.ts';
import { createHost, findProgram, lacksServers, PASSWORD, UID, USER } from '../servers/host.ts';
import { SYSTEM_SSH, sshTarget, startRcloneSftp, startRelay, startSshd, toolFolder } from '../servers/ssh.ts';
import { testContext } from '../support/context.ts';
import { readTree, writeTree } from '../support/repo.ts';
import { testTarget } from '../support/target.ts';

const skip = lacksServers('sshd', 'ssh-keygen', 'busybox', 'bsdtar', 'perl', 'bash', 'rclone');
const host = skip ? undefined : createHost();
afterAll(() => host?.stop());

const file = (path, data, more = {}) => ({ path, content: contentOf(data), ...more });
const errorsIn = (outcomes) => outcomes.filter((outcome) => outcome instanceof Error);
const withoutPerl = (name, programs) => () => ({
  path: toolFolder(host, name, (tool, usual) => usual && (programs(tool) ? findProgram(programs(tool)) : usual)),
});

async function openAt(on, server, scheme, path, { port = server.port, command, ...settings } = {}) {
  const context = testContext();
  const target = sshTarget(on, { ...server, port }, scheme, path, command ? { command } : { hostKey: server.hostKey });
  if (command) target.ssh.knownHosts = { text: `* ${server.hostKeys[0].publicKey}` };
  const transport = await connect(testTarget({ ...target, ...settings }), context);
  onTestFinished(() => transport.close());
  return { transport, context };
}

describe.skipIf(skip).each([
  ['SFTP', 'sftp', () => ({})],
  ['a shell with Perl', 'ssh', () => ({})],
  ["a shell through the system's ssh", 'ssh', () => ({}), SYSTEM_SSH],
  ['a shell with bsdtar', 'ssh', withoutPerl('bsd', (tool) => tool === 'tar' && 'bsdtar')],
  ['a shell with BusyBox', 'ssh', withoutPerl('busybox', () => 'busybox')],
])('%s', (_, scheme, options, command = undefined) => {
  let starting = null;
  const small = skip ? undefined : host.newFolder();

  async function setUp(files = {}, settings = {}) {
    const setUp = `mount -t tmpfs -o size=1m,uid=${UID} none ${small.root}`;
    starting ??= startSshd(host, { ...options(), setUp, config: ['RekeyLimit 1M'] });
    const server = await starting;
    const { name, root } = host.newFolder();
    writeTree(root, files);
    host.own(root);
    const relay = await startRelay(host, server.port, onTestFinished);
    const opened = await openAt(host, server, scheme, settings.path ?? name, {
      port: relay.port,
      command,
      ...settings,
    });
    return { ...opened, root, name, relay, at: (path) => join(root, path) };
  }

  test('a state folder that is written as outside the root, but lies in it, is refused', async () => {
    const { name, root } = await setUp();
    await expect(setUp({}, { path: name, stateDir: `${root}/state` })).rejects.toMatchObject({ kind: 'config' });
    await expect(setUp({}, { path: name, stateDir: `${root}-state` })).resolves.toBeDefined();
  });

  test('when the socket closes during a write, calls fail, files hold a prefix, and the next call connects', async () => {
    const { transport, relay, at } = await setUp();
    const contents = [100_000, 400_000, 400_000, 3_000_000].map((size) => randomBytes(size));
    relay.limit = 700_000;
    const outcomes = await transport.upload(contents.map((data, n) => file(`f${n}`, data)));
    expect(outcomes[3].details.reason).toBe('transient');
    expect(await transport.stat([''])).toMatchObject([{ kind: 'folder' }]);
    for (const [n, data] of contents.entries()) {
      const held = fs.existsSync(at(`f${n}`)) ? fs.readFileSync(at(`f${n}`)) : Buffer.alloc(0);
      expect(held.equals(data.subarray(0, held.length))).toBe(true);
    }
  });

  test('an upload resumes over a link that keeps breaking, and leaves nothing else behind', async () => {
    const { transport, context, relay, root, at } = await setUp();
    const contents = [2_000_000, ...Array(20).fill(50_000)].map((size) => randomBytes(size));
    const files = contents.map((data, n) => file(`f${n}`, data, { offset: 0 }));
    relay.limit = 600_000;
    expect(errorsIn(await retrying(transport, 5, context).upload(files))).toEqual([]);
    expect(contents.map((data, n) => fs.readFileSync(at(`f${n}`)).equals(data))).not.toContain(false);
    await expect.poll(() => fs.readdirSync(root), { timeout: 10_000 }).toHaveLength(contents.length);
  });

  test('a link that falls silent times out', async () => {
    const { transport, relay } = await setUp({}, { network: { timeoutMs: 1500 } });
    Object.assign(relay, { limit: 0, stall: true });
    await expect(transport.stat(['a'])).rejects.toMatchObject({ details: { reason: 'transient' } });
  });

  test('text is compressed, and both ways survive new session keys', async () => {
    const { transport, relay } = await setUp();
    const text = Buffer.from('<p>The same line again.</p>\n'.repeat(100_000));
    await transport.upload([file('text', text)]);
    expect(relay.sent).toBeLessThan(text.length / 10);
    const data = randomBytes(8_000_000);
    expect(await transport.upload([file('data', data)])).toMatchObject([{ size: data.length }]);
    const consume = async (chunks) => expect((await collect(chunks)).equals(data)).toBe(true);
    expect(await transport.download([{ path: 'data', consume }])).toEqual([true]);
  });

  test('a full disk is named as such', async () => {
    const { transport } = await setUp({}, { path: small.name });
    for (const sizes of [[3_000_000], Array(12).fill(200_000)]) {
      const files = sizes.map((size, n) => file(`f${n}`, randomBytes(size)));
      const errors = errorsIn(await transport.upload(files));
      expect(new Set(errors.map(({ details }) => details.reason))).toEqual(new Set(['full']));
      await transport.apply([files.map(({ path }) => ({ op: 'remove', path }))]);
    }
  });

  test('what may not be seen is not taken for absent', async () => {
    const { transport, at } = await setUp({ 'closed/a': 'a', secret: 'x' });
    for (const path of ['closed', 'secret']) fs.chmodSync(at(path), 0);
    const denied = { details: { reply: expect.stringMatching(/denied/i) } };
    await expect(transport.stat(['closed/a'])).rejects.toMatchObject(denied);
    await expect(transport.list(['closed'])).rejects.toMatchObject(denied);
    const downloads = ['closed/a', 'secret'].map((path) => ({ path, consume: collect }));
    expect(await transport.download(downloads)).toMatchObject([denied, denied]);
    expect(await transport.apply([[{ op: 'remove', path: 'closed/a' }]])).toMatchObject([{ error: denied }]);
  });

  test('a download that is left early does not spoil the next', async () => {
    const { transport } = await setUp({ big: randomBytes(6_000_000), small: 'text' });
    const leave = async (chunks) => {
      for await (const _ of chunks) throw new Error('Enough.');
    };
    const consume = async (chunks) => expect(String(await collect(chunks))).toBe('text');
    const outcomes = await transport.download([
      { path: 'big', consume: leave },
      { path: 'small', consume },
    ]);
    expect(outcomes).toMatchObject([{ message: 'Enough.' }, true]);
  });

  test('a small call does not wait for an upload', async () => {
    const { transport } = await setUp({ a: 'a' });
    async function* open() {
      yield randomBytes(2_000_000);
      expect(await transport.stat(['a'])).toMatchObject([{ size: 1 }]);
      yield randomBytes(1);
    }
    expect(await transport.upload([{ path: 'big', content: { size: 2_000_001, open } }])).toMatchObject([
      { size: 2_000_001 },
    ]);
  });

  test('names with line feeds and backslashes work, and an overwritten file keeps its mode', async () => {
    const { transport, root, at } = await setUp({ kept: 'old' });
    fs.chmodSync(at('kept'), 0o640);
    const names = ['line\nfeed', 'ends\n', 'back\\slash\\', 'kept'];
    expect(errorsIn(await transport.upload(names.map((name) => file(name, name))))).toEqual([]);
    expect(readTree(root)).toEqual(Object.fromEntries(names.map((name) => [name, name])));
    expect((await transport.list(['']))[0].map(({ name }) => name).sort()).toEqual(names.toSorted());
    expect(fs.statSync(at('kept')).mode & 0o777).toBe(0o640);
    if (!transport.hash) return;
    const ids = await transport.hash([...names, 'missing'].map((path) => ({ path, algorithm: 'sha1' })));
    expect(ids).toEqual([
      ...(await Promise.all(names.map((name) => blobId([Buffer.from(name)], name.length)))),
      undefined,
    ]);
  });

  test('a link is replaced and kept as a link, and nothing is moved into a folder', async () => {
    const { transport, at } = await setUp({ s1: '1', s2: '2', s3: '3', 'd/a': 'a' });
    fs.symlinkSync('d', at('to-folder'));
    fs.symlinkSync('nowhere', at('dangling'));
    host.own(at(''));
    const steps = ['to-folder', 'dangling', 'd'].map((to, n) => ({
      op: 'replace',
      from: `s${n + 1}`,
      to,
      backup: `b${n}`,
    }));
    expect(await transport.apply([[{ op: 'rmdir', path: 'to-folder' }]])).toHaveLength(1);
    expect((await transport.apply([steps])).map(({ step }) => step.to)).toEqual(['d']);
    expect(await transport.apply([[{ op: 'rename', from: 's3', to: 'd' }]])).toHaveLength(1);
    expect([fs.readlinkSync(at('b0')), fs.readlinkSync(at('b1'))]).toEqual(['d', 'nowhere']);
    expect([fs.readFileSync(at('to-folder'), 'utf8'), fs.readdirSync(at('d'))]).toEqual(['1', ['a']]);
  });

  test("another user's file, which can't be hard-linked, is still backed up", async () => {
    const { transport, root, at } = await setUp({ staged: 'new', live: 'old' });
    fs.chownSync(at('live'), 0, 0);
    expect(await transport.apply([[{ op: 'replace', from: 'staged', to: 'live', backup: 'kept' }]])).toEqual([]);
    expect(readTree(root)).toEqual({ live: 'new', kept: 'old' });
  });

  test('each phase sees the one before it, and a stopped one leaves no backup', async () => {
    const { transport, root } = await setUp({ a: '0', s1: '1', s2: '2', s3: '3' });
    const replace = (n) => [{ op: 'replace', from: `s${n}`, to: 'a', backup: `b${n}` }];
    const failing = [{ op: 'rename', from: 'missing', to: 'x' }];
    expect(await transport.apply([replace(1), replace(2), failing, replace(3)])).toHaveLength(1);
    expect(readTree(root)).toEqual({ a: '2', b1: '0', b2: '1', s3: '3' });
  });

  test('a phase that may fail still runs before the next', async () => {
    const { transport, root } = await setUp({ a: '0', b: '1', s: '2' });
    const phases = [
      [{ op: 'mkdir', path: 'd' }],
      [{ op: 'rename', from: 'b', to: 'a', optional: true }],
      [{ op: 'replace', from: 's', to: 'a', backup: 'kept' }],
    ];
    expect([await transport.apply(phases), readTree(root)]).toEqual([[], { a: '2', kept: '1' }]);
  });

  test('a batch may be larger than one command, archive or page of a listing', async () => {
    const { transport, root } = await setUp();
    const names = Array.from({ length: 1100 }, (_, n) => `file-${n}`);
    const sizes = names.map((name) => ({ size: name.length }));
    expect(await transport.upload(names.map((name) => file(name, name)))).toMatchObject(sizes);
    expect(await transport.stat(['missing', ...names])).toMatchObject([undefined, ...sizes]);
    expect((await transport.list(['']))[0].map(({ name }) => name).sort()).toEqual(names.toSorted());
    expect(readTree(root)).toEqual(Object.fromEntries(names.map((name) => [name, name])));
  });

  test('a missing root is made, unless the other reading of its path exists', async () => {
    const { name, root } = await setUp();
    const { transport } = await setUp({}, { path: `${name}/a/b` });
    await transport.prepareRoot(false);
    expect(fs.readdirSync(root)).toEqual([]);
    await transport.prepareRoot(true);
    expect(fs.readdirSync(join(root, 'a'))).toEqual(['b']);
    for (const path of [root.slice(1), `/${name}`]) {
      const mistaken = (await setUp({}, { path })).transport.prepareRoot(true);
      await expect(mistaken).rejects.toMatchObject({ kind: 'config', message: expect.stringContaining('but it has') });
    }
  });
});

describe.skipIf(skip)('odd accounts', () => {
  async function accountWith(loginShell, options = {}) {
    const own = createHost({ shell: loginShell });
    onTestFinished(() => own.stop());
    const server = await startSshd(own, options);
    return { own, open: async (scheme, path) => (await openAt(own, server, scheme, path)).transport };
  }

  async function expectToWork(transport, root, protocol) {
    await transport.prepareRoot(true);
    expect(errorsIn(await transport.upload([file('a', 'one'), file('b', 'two')]))).toEqual([]);
    const consume = async (chunks) => expect(String(await collect(chunks))).toBe('one');
    expect(await transport.download([{ path: 'a', consume }])).toEqual([true]);
    expect([transport.capabilities.protocol, readTree(root)]).toEqual([protocol, { a: 'one', b: 'two' }]);
  }

  const script = (name, text) => {
    fs.chmodSync(host.write(name, `#!/bin/sh\n${text}\n`), 0o755);
    return join(host.etc, name);
  };
  const SFTP_SERVER = '/usr/lib/openssh/sftp-server';

  test("a login shell's greeting does no harm", async () => {
    const shell = script('greeter', 'printf "Welcome!\\nNo mail."; echo warning >&2; exec /bin/sh "$@"');
    const { own, open } = await accountWith(shell, { sftp: false, config: [`Subsystem sftp ${SFTP_SERVER}`] });
    await expectToWork(await open('ssh', 'one'), join(own.home, 'one'), 'shell');
    await expectToWork(await open('sftp', 'two'), join(own.home, 'two'), 'sftp');
  });

  test.skipIf(skip || lacksServers('tcsh', 'fish'))('the login shell need not be a Bourne shell', async () => {
    for (const shell of ['tcsh', 'fish']) {
      const { own, open } = await accountWith(findProgram(shell), { sftp: false });
      await expectToWork(await open('ssh', 'www'), join(own.home, 'www'), 'shell');
    }
  });

  test.each([
    ['no login shell', () => ['/usr/sbin/nologin', { config: ['MaxSessions 1'] }]],
    ['a shell that repeats what it refuses', () => [script('strict', 'echo "Not allowed: $2"; exit 1')]],
    ['a forced SFTP program', () => ['/bin/sh', { config: [`ForceCommand ${SFTP_SERVER}`] }]],
    ['no gzip', () => ['/bin/sh', { path: toolFolder(host, 'bare', (tool, usual) => tool !== 'gzip' && usual) }]],
  ])('with %s, ssh:// uses SFTP', async (_, account) => {
    const { own, open } = await accountWith(...account());
    await expectToWork(await open('ssh', 'www'), join(own.home, 'www'), 'sftp');
  });

  test.each(['ssh', 'sftp'])('over %s://, the hint names a host that allows no session', async (scheme) => {
    const { open } = await accountWith('/bin/sh', { config: ['MaxSessions 0'] });
    await expect(open(scheme, 'www')).rejects.toMatchObject({
      details: { hint: expect.stringContaining('MaxSessions') },
    });
  });

  test.skipIf(skip || lacksServers('zstd')).each([
    ['works', 'tee "$HOME/stream" | /usr/bin/zstd "$@"', true],
    ['is broken', 'cat >"$HOME/stream"; exit 1', false],
  ])("a large batch arrives whole where the host's zstd %s", async (state, body, works) => {
    const path = toolFolder(host, `zstd-${works}`, (tool) => findProgram(tool));
    fs.symlinkSync(script(`zstd-that-${works}`, `PATH=/usr/bin:/bin; ${body}`), join(path, 'zstd'));
    const { own, open } = await accountWith('/bin/sh', { path });
    const contents = {
      text: Buffer.from(`${state}\n`.repeat(900_000)),
      noise: randomBytes(5_000_000),
      empty: Buffer.of(),
    };
    const transport = retrying(await open('ssh', ''), 1, testContext());
    const outcomes = await transport.upload(Object.entries(contents).map(([name, data]) => file(name, data)));
    expect(errorsIn(outcomes)).toEqual([]);
    for (const [name, data] of Object.entries(contents))
      expect(fs.readFileSync(join(own.home, name)).equals(data)).toBe(true);
    const stream = fs.readFileSync(join(own.home, 'stream'));
    expect([stream.toString('hex', 0, 4), stream.length < 5_100_000]).toEqual(['28b52ffd', true]);
  });

  test("SFTP alone works where the root's parent is read-only", async () => {
    const { own, open } = await accountWith('/bin/sh', { sftp: 'only' });
    const { name, root } = own.newFolder();
    fs.chownSync(own.home, 0, 0);
    await expectToWork(await open('sftp', `${name}/new`), join(root, 'new'), 'sftp');
    await expectToWork(await open('ssh', join(root, 'new')), join(root, 'new'), 'sftp');
    await expect((await open('sftp', 'elsewhere/www')).prepareRoot(true)).rejects.toThrow(
      /make the folder elsewhere\./,
    );
  });

  test("root's files obey the umask, whichever tar unpacks them", async () => {
    const own = createHost();
    onTestFinished(() => own.stop());
    own.write('passwd', fs.readFileSync(join(own.etc, 'passwd'), 'utf8').replaceAll(`:${UID}:${UID}:`, ':0:0:'));
    for (const tar of ['tar', 'bsdtar', 'busybox']) {
      const pick = (tool) => (tar === 'busybox' || tool === 'tar') && tar;
      const server = await startSshd(own, { ...withoutPerl(`root-${tar}`, pick)(), config: ['PermitRootLogin yes'] });
      const { transport } = await openAt(own, server, 'ssh', own.newFolder().name);
      expect(await transport.upload([file('a', 'a'), file('b', 'b')])).toMatchObject([
        { mode: 0o644 },
        { mode: 0o644 },
      ]);
    }
  });

  test('an ln that says yes and links nothing still leaves a backup', async () => {
    const pick = (tool, usual) => (tool === 'ln' ? findProgram('true') : usual);
    const { own, open } = await accountWith('/bin/sh', { path: toolFolder(host, 'idle-ln', pick) });
    writeTree(own.home, { staged: 'new', live: 'old' });
    own.own(own.home);
    const step = { op: 'replace', from: 'staged', to: 'live', backup: 'kept' };
    expect([await (await open('ssh', '')).apply([[step]]), readTree(own.home)]).toEqual([
      [],
      { live: 'new', kept: 'old' },
    ]);
  });

  test('rclone, whose renames overwrite, keeps a file that has no place for its backup, and owns up to modes', async () => {
    const { port, hostKey } = await startRcloneSftp(host);
    const { name, root } = host.newFolder();
    writeTree(root, { staged: 'new', live: 'old' });
    host.own(root);
    const connection = { scheme: 'sftp', host: host.address, port, path: name };
    const transport = await connect(
      testTarget({ connection, user: USER, password: PASSWORD, ssh: { hostKey } }),
      testContext(),
    );
    onTestFinished(() => transport.close());
    const steps = [
      { op: 'replace', from: 'staged', to: 'live', backup: 'missing/kept' },
      { op: 'chmod', path: 'staged', mode: 0o600 },
    ];
    expect(await transport.apply([steps])).toHaveLength(2);
    expect(readTree(root)).toEqual({ staged: 'new', live: 'old' });
  });

  test('a host that offers neither says so', async () => {
    const { open } = await accountWith('/usr/sbin/nologin', { sftp: false });
    await expect(open('sftp', '')).rejects.toThrow(/does not offer SFTP/);
    await expect(open('ssh', '')).rejects.toThrow(/neither a usable shell nor SFTP/);
  });

  test('a command is done when it exits, whatever it leaves running, and its output shows as it comes', async () => {
    const { name, root } = host.newFolder();
    const { transport } = await openAt(host, await startSshd(host), 'ssh', name);
    const until = (flag) => `while [ -d ${root} ] && [ ! -e ${flag} ]; do sleep 0.05; done`;
    const onOutput = (text) => text === 'ready\n' && writeTree(root, { seen: '' });
    const command = `(${until('stop')}; touch lived) & echo ready; ${until('seen')}; exit 3`;
    expect(await transport.run({ folder: '', env: {}, stdin: Buffer.alloc(0), onOutput, command })).toBe(3);
    writeTree(root, { stop: '' });
    await expect.poll(() => fs.existsSync(join(root, 'lived')), { timeout: 10_000 }).toBe(true);
  });

  test('a command may be silent for longer than the time-out, and its unread input is never run', async () => {
    const { name, root } = host.newFolder();
    const { transport } = await openAt(host, await startSshd(host), 'ssh', name, { network: { timeoutMs: 1500 } });
    const common = { folder: '', env: {}, stdin: Buffer.from('touch ran\n'.repeat(300_000)), onOutput() {} };
    expect(await transport.run({ ...common, command: 'sleep 2.5' })).toBe(0);
    expect(await transport.run({ ...common, command: ['no-such-program'] })).toBe(127);
    expect(await transport.run({ ...common, command: 'true', folder: 'missing' })).not.toBe(0);
    expect([fs.readdirSync(root), fs.existsSync(join(host.home, 'ran'))]).toEqual([[], false]);
  });
});
