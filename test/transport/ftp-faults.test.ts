import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { LIMITS } from '../../src/base/limits.ts';
import { startProftpd, startVsftpd } from '../servers/ftp.ts';
import { combined, FTP_FAULTS, HANG_UP, RESET, SILENCE, startFtpRelay } from '../servers/ftp-relay.ts';
import { createHost, lacksServers, PASSWORD } from '../servers/host.ts';
import { fetchText, file, openSite } from '../support/ftp.ts';

const skip = lacksServers('vsftpd', 'proftpd');
const host = skip ? undefined : createHost();
const ports = {};
beforeAll(async () => {
  if (skip) return;
  ports.vsftpd = (await startVsftpd(host)).port;
  ports.proftpd = (await startProftpd(host)).port;
});
afterAll(() => host?.stop());

async function through(faults, { server = 'vsftpd', ...options } = {}) {
  const relay = await startFtpRelay(host, ports[server], faults);
  const network = { connections: 2, ...options.network };
  return { relay, ...(await openSite(host, relay.port, { ...options, network })) };
}

const on = (pattern, reply) => ({ command: ({ line }) => (pattern.test(line) ? reply : undefined) });
const failure = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );
const numbered = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const QUICK = { network: { timeoutMs: 700 } };

describe.skipIf(skip)('a server that will not talk', () => {
  test('an SSH banner is named as the wrong protocol', async () => {
    const error = await failure(through({ greeting: 'SSH-2.0-OpenSSH_9.2' }));
    expect(error.message).toMatch(/speaks SSH, not FTP/);
    expect(error.details).toMatchObject({ reason: 'unreachable', hint: expect.stringContaining('sftp://') });
  });

  test('silence is reported with its phase', async () => {
    expect((await failure(through({ greeting: SILENCE }, QUICK))).message).toMatch(/silent .* before its greeting/);
    expect((await failure(through(on(/^PASS/, SILENCE), QUICK))).message).toMatch(/silent .* during the login/);
    const { transport, relay } = await through(on(/^STOR/, SILENCE), QUICK);
    const [error] = await transport.upload([file('a', 'a')]);
    expect([error.message, error.details.reason]).toEqual([
      expect.stringMatching(/silent .* during STOR/),
      'transient',
    ]);
    relay.faults = {};
    expect(await transport.upload([file('a', 'a')])).toMatchObject([{ size: 1 }]);
  });

  test('a 421 after some commands fails one call, and a large batch of look-ups still ends', async () => {
    const files = Object.fromEntries(numbered(25, (n) => [`f${n}`, 'x']));
    const { transport } = await through(FTP_FAULTS.hangsUpAfter(30), { files, network: { connections: 1 } });
    expect(await transport.stat(Object.keys(files))).toMatchObject(numbered(25, () => ({ size: 1 })));
    const outcomes = await transport.upload(numbered(12, (n) => file(`g${n}`, 'x')));
    const reasons = outcomes.map((outcome) => outcome.details?.reason ?? outcome.size);
    expect(new Set(reasons)).toEqual(new Set([1, 'transient']));
  });

  test('a server that hangs up on every look-up or upload is tried a bounded number of times', async () => {
    const { transport, relay } = await through(on(/^(SIZE|STOR)/, '421 Not now'));
    expect((await failure(transport.stat(['a']))).details).toMatchObject({ reason: 'transient', reply: '421 Not now' });
    const outcomes = await transport.upload(numbered(200, (n) => file(`f${n}`, 'x')));
    expect(outcomes.every((outcome) => outcome.details.reason === 'transient')).toBe(true);
    expect(relay.connections).toBeLessThan(20);
  });

  test('a server without TLS never gets the login of an ftpes:// URL', async () => {
    const relay = await startFtpRelay(host, ports.vsftpd, on(/^AUTH/, '502 Not implemented'));
    expect((await failure(openSite(host, relay.port, { scheme: 'ftpes' }))).message).toMatch(/does not offer TLS/);
    expect(relay.commands.filter((line) => line !== 'QUIT')).toEqual(['AUTH TLS']);
  });

  test('clear text behind the agreement to TLS is not believed', async () => {
    const error = await failure(through(on(/^AUTH/, '234 Go on\r\n230 Logged in'), { scheme: 'ftpes' }));
    expect(error.message).toMatch(/out of turn/);
  });

  test('a password that the server echoes is kept out of the error', async () => {
    const error = await failure(through(on(/^PASS/, `530 ${PASSWORD} is incorrect`)));
    expect(error.details).toMatchObject({ reason: 'login', reply: '530 *** is incorrect' });
  });
});

describe.skipIf(skip)('transfers that go wrong', () => {
  test('a dropped tail shows in the size, despite the 226', async () => {
    const { transport } = await through(FTP_FAULTS.dropsTail());
    expect(await transport.upload([file('a', '12345678')])).toMatchObject([{ size: 4 }]);
  });

  test("PASV takes over where EPSV's port is refused", async () => {
    const { transport, relay, tree } = await through({ deadEpsv: true }, { network: { connections: 1 } });
    await transport.upload([file('a', 'a')]);
    relay.commands.length = 0;
    await transport.upload([file('b', 'b'), file('c', 'c')]);
    expect([tree(), relay.commands.includes('EPSV')]).toEqual([{ a: 'a', b: 'b', c: 'c' }, false]);
  });

  test('a 552 means full, shows the reply, and stops the batch', async () => {
    const { transport, relay } = await through(FTP_FAULTS.overQuota(/./));
    const outcomes = await transport.upload(numbered(30, (n) => file(`f${n}`, 'text')));
    expect(outcomes).toMatchObject(numbered(30, () => ({ details: { reason: 'full', reply: '552 Quota exceeded' } })));
    expect(relay.commands.filter((line) => line.startsWith('STOR')).length).toBeLessThanOrEqual(2);
  });

  test.each([
    ['a 425', on(/^RETR/, '425 Failed to establish connection.')],
    ['a 450', on(/^RETR/, '450 Busy')],
    ['a hang-up', on(/^RETR/, HANG_UP)],
    ['a reset', { download: () => RESET }],
    ['zero bytes', { download: () => '' }],
    ['half the file', { download: (bytes) => bytes.subarray(0, 4) }],
    ['a 426 after the bytes', { verdict: () => '426 Aborted' }],
  ])('a download that meets %s is worth another try, and is never absence', async (_, faults) => {
    const { transport, relay } = await through(faults, { files: { head: '12345678' } });
    expect(await fetchText(transport, 'head')).toMatchObject({ details: { reason: 'transient' } });
    relay.faults = {};
    expect(await fetchText(transport, 'head')).toBe('12345678');
  });

  test.each([
    ['APPE where REST is refused', /^REST [1-9]/, 'APPE'],
    ['the whole file where APPE is too', /^(REST [1-9]|APPE)/, 'STOR'],
  ])('resuming uses %s', async (_, refused, verb) => {
    const { transport, relay, tree } = await through(on(refused, '502 No'), { files: { a: 'first ' } });
    await transport.upload([file('a', 'first second', { offset: 6 })]);
    expect(tree()).toEqual({ a: 'first second' });
    expect(relay.commands.findLast((line) => /^(STOR|APPE)/.test(line))).toMatch(verb);
  });
});

describe.skipIf(skip).each(['vsftpd', 'proftpd'])('absence and emptiness, in front of %s', (server) => {
  test.each([
    ['hidden', FTP_FAULTS.hidesDotFiles()],
    ['cut short', FTP_FAULTS.filtersListings(() => false)],
  ])('files are found though listings are %s', async (_, faults) => {
    const { transport } = await through(faults, { server, files: { '.d/.head': 'x' } });
    expect(await transport.list(['.d'])).toEqual([[]]);
    const stats = await transport.stat(['.d', '.d/.head', '.d/no']);
    expect(stats.map((stat) => stat?.kind)).toEqual(['folder', 'file', undefined]);
    expect(await fetchText(transport, '.d/.head')).toBe('x');
  });

  test.each(['450 Busy', '451 Local error', '550 Permission denied', '550 Input/output error'])(
    '"%s" is not absence',
    async (reply) => {
      const { transport } = await through(on(/^(SIZE|MDTM|MLST|RETR)/, reply), { server });
      expect((await failure(transport.stat(['a']))).details.reply).toBe(reply);
      expect(await fetchText(transport, 'a')).toMatchObject({ details: { reply } });
    },
  );

  const files = { 'full/a': 'a', 'dots/.htaccess': 'x', 'deep/sub/b': 'b' };
  async function removeAll(faults) {
    const { transport, root, tree } = await through(faults, { server, files });
    fs.mkdirSync(join(root, 'empty'));
    fs.symlinkSync('empty', join(root, 'link'));
    const failures = await transport.apply([
      ['full', 'dots', 'deep', 'link', 'empty'].map((path) => ({ op: 'rmdir', path })),
    ]);
    fs.unlinkSync(join(root, 'link'));
    expect(tree()).toEqual(files);
    expect(failures.map(({ step }) => step.path).sort()).toEqual([...fs.readdirSync(root), 'link'].sort());
    return fs.readdirSync(root);
  }

  test('where RMD removes full folders, only an empty one goes', async () => {
    expect(await removeAll(FTP_FAULTS.removesFullFolders(host))).toEqual(['deep', 'dots', 'full']);
  });

  test('where listings hide dot files, RMD itself spares them', async () => {
    expect(await removeAll(FTP_FAULTS.hidesDotFiles())).toEqual(['deep', 'dots', 'full']);
  });

  test('where both are so, nothing can be proved empty', async () => {
    const faults = combined(FTP_FAULTS.removesFullFolders(host), FTP_FAULTS.hidesDotFiles());
    expect(await removeAll(faults)).toEqual(['deep', 'dots', 'empty', 'full']);
  });
});

describe.skipIf(skip)('listings', () => {
  const listing = (text) => ({ download: () => text });

  test.each(['../x', '/etc/passwd', 'a/b', '..', ''])('the name "%s" is refused', async (name) => {
    const { transport } = await through(listing(`type=file;size=1; ${name}\r\n`), { server: 'proftpd' });
    expect((await failure(transport.list(['']))).message).toMatch(/impossible name/);
  });

  test("a line that can't be read is an error, not a missing file", async () => {
    const { transport } = await through(combined(on(/^STAT/, '502 No'), listing('who knows\r\n')));
    expect((await failure(transport.list(['']))).details.reply).toBe('who knows');
  });

  test('the form of Windows is read', async () => {
    const text = '12-05-21  05:03PM       <DIR>          my folder\r\n01-02-22  09:00AM                  12 a.txt\r\n';
    const { transport } = await through(combined(on(/^STAT/, '502 No'), listing(text)));
    expect((await transport.list(['']))[0]).toMatchObject([
      { name: 'my folder', kind: 'folder', mtime: Date.UTC(2021, 11, 5, 17, 3) / 1000 },
      { name: 'a.txt', kind: 'file', size: 12 },
    ]);
  });

  test('one past the limit is refused', async () => {
    const { transport } = await through(listing('type=file; a\r\n'.repeat(LIMITS.listingEntries + 3)), {
      server: 'proftpd',
    });
    expect((await failure(transport.list(['']))).message).toMatch(/more than 500000 entries/);
  });
});

describe.skipIf(skip)('renames', () => {
  const files = Object.fromEntries([
    ['backups/.keep', ''],
    ...numbered(6, (n) => [`stage/${n}`, `new ${n}`]),
    ...numbered(6, (n) => [`live${n}`, `old ${n}`]),
  ]);
  const replace = (n) => ({ op: 'replace', from: `stage/${n}`, to: `live${n}`, backup: `backups/${n}` });
  const replaced = Object.fromEntries([
    ['backups/.keep', ''],
    ...numbered(6, (n) => [`backups/${n}`, `old ${n}`]),
    ...numbered(6, (n) => [`live${n}`, `new ${n}`]),
  ]);

  test('files are replaced where renaming onto a file is refused, and put back on failure', async () => {
    const { transport, tree } = await through(FTP_FAULTS.refusesOverwritingRename(host), { files });
    const lost = { ...replace(0), from: 'stage/gone' };
    expect((await transport.apply([[lost]])).map(({ step }) => step)).toEqual([lost]);
    expect(tree()).toEqual(files);
    expect(await transport.apply([numbered(6, replace)])).toEqual([]);
    expect(tree()).toEqual(replaced);
  });

  test.each([true, false])('a 421 between two steps loses and repeats none (pipeline: %s)', async (pipeline) => {
    const told = new Set();
    // Without pipelining, the old file is copied, and a step's only rename is that of the new one.
    const opening = pipeline ? /^RNFR .*live[03]/ : /^RNFR .*stage\/[03]/;
    const command = ({ line }) => (opening.test(line) && !told.has(line) && told.add(line) ? '421 Bye' : undefined);
    const { transport, tree } = await through({ command }, { files, ftp: { pipeline } });
    expect(await transport.apply([numbered(6, replace)])).toEqual([]);
    expect([tree(), told.size]).toEqual([replaced, 2]);
  });

  test('a 421 within a step is thrown, since it may have run', async () => {
    const { transport } = await through(on(/^RNTO/, '421 Bye'), { files });
    expect((await failure(transport.apply([[replace(0)]]))).details.reason).toBe('transient');
  });

  test('a file whose backup has no folder is not overwritten', async () => {
    const { transport, tree } = await through({}, { files });
    expect(await transport.apply([numbered(2, (n) => ({ ...replace(n), backup: `gone/${n}` }))])).toHaveLength(2);
    expect(tree()).toEqual(files);
  });

  test.each([
    ['reads only the first command of a packet', (lines) => lines.slice(0, 1)],
    ['loses the middle of a long burst', (lines) => (lines.length > 12 ? lines.toSpliced(8, 2) : lines)],
    ['answers out of order', (lines) => lines.toReversed()],
  ])('a server that %s gets its commands one by one', async (_, burst) => {
    const { transport, tree, context } = await through({ burst }, { files, ...QUICK });
    expect(await transport.apply([numbered(6, replace)])).toEqual([]);
    expect(tree()).toEqual(replaced);
    expect(context.details.join()).toMatch(/one by one/);
  });

  test('look-ups are right when a command of their burst is lost', async () => {
    const sizes = Object.fromEntries(numbered(8, (n) => [`f${n}`, 'x'.repeat(n + 1)]));
    const burst = (lines) => (lines.length > 12 ? lines.toSpliced(4, 4) : lines);
    const { transport } = await through({ burst }, { files: sizes, ...QUICK });
    expect(await transport.stat(Object.keys(sizes))).toMatchObject(numbered(8, (n) => ({ size: n + 1 })));
  });

  const pair = [
    { op: 'rename', from: 'live0', to: 'refused/0' },
    { op: 'rename', from: 'missing', to: 'wrong' },
  ];

  test('a server that never forgets a failed rename moves no wrong file', async () => {
    const command = async ({ verb, argument, forward, connection }) => {
      if (verb === 'RNFR' && fs.existsSync(join(host.home, argument))) connection.source = argument;
      else if (verb === 'RNFR') return '550 No such file';
      if (verb !== 'RNTO' || !connection.source) return undefined;
      await forward(`RNFR ${connection.source}`);
      return forward(`RNTO ${argument}`);
    };
    const { transport, tree } = await through({ command }, { files, network: { connections: 1 } });
    for (const step of pair) expect(await transport.apply([[step]])).toHaveLength(1);
    expect(await transport.apply([pair])).toHaveLength(2);
    expect(tree()).toEqual(files);
  });

  test('nor does one that keeps the source only when a rule refuses the name', async () => {
    const { transport, tree } = await through(on(/^RN.. .*(refused|missing)/, '550 Permission denied.'), { files });
    expect(await transport.apply([pair])).toHaveLength(2);
    expect(tree()).toEqual(files);
  });

  test('a name that the host would trim is refused, and the file of the trimmed name is safe', async () => {
    const command = ({ line, forward }) => (line.endsWith(' ') ? forward(line.trimEnd()) : undefined);
    const { transport, tree, root } = await through({ command }, { files: { staged: 'new', trail: 'mine' } });
    const [{ error }] = await transport.apply([[{ op: 'rename', from: 'staged', to: 'trail ' }]]);
    expect(error.message).toContain('"trail "');
    expect(await transport.upload([file('trail ', 'x')])).toMatchObject([{ details: { path: 'trail ' } }]);
    expect([tree(), fs.readdirSync(root).length]).toEqual([{ staged: 'new', trail: 'mine' }, 2]);
  });
});
