import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { collect, contentOf } from '../../../src/base/content.ts';
import { retrying } from '../../../src/transport/retrying.ts';
import { lacksApache, startApache } from '../../servers/apache.ts';
import { createHost, UID } from '../../servers/host.ts';
import { addReceiver, frontOf, openReceiver } from '../../servers/receiver.ts';
import { testContext } from '../../support/context.ts';
import { readTree } from '../../support/repo.ts';

const skip = lacksApache();
const MB = 1024 * 1024;
const file = (path, data, more) => ({ path, content: contentOf(data), ...more });
const holds = (site, path, bytes) => fs.readFileSync(join(site.root, path)).equals(bytes);
let host = null;
let stock = null;
let tight = null;

beforeAll(async () => {
  if (skip) return;
  host = createHost();
  fs.mkdirSync(join(host.home, 'small'));
  stock = await startApache(host, { setUp: `mount -t tmpfs -o size=2m,uid=${UID} none ${host.home}/small` });
  tight = await startApache(host, {
    php: {
      post_max_size: '1M',
      display_errors: 'On',
      max_execution_time: 1,
      'opcache.validate_timestamps': 0,
      'opcache.file_update_protection': 0,
    },
    config: 'Timeout 3',
    siteConfig: 'RequestHeader unset Authorization',
  });
});
afterAll(() => host?.stop());

async function behindProxy(apache, overrides) {
  const site = addReceiver(host, apache);
  const front = await frontOf(site.connection);
  return { site, front, transport: await openReceiver(site, { connection: front.connection, ...overrides }) };
}

describe.skipIf(skip)('the receiver on hosts with limits', () => {
  const big = randomBytes(50 * MB);

  test('a 50 MB file crosses post_max_size=1M with display_errors on and Authorization dropped', async () => {
    const site = addReceiver(host, tight);
    const transport = await openReceiver(site);
    expect(await transport.upload([file('big', big, { mode: 0o640 })])).toMatchObject([
      { size: big.length, mode: 0o640 },
    ]);
    expect(holds(site, 'big', big)).toBe(true);
    let back = null;
    const consume = async (chunks) => {
      back = await collect(chunks);
    };
    expect([await transport.download([{ path: 'big', consume }]), back.equals(big)]).toEqual([[true], true]);
  });

  test('a proxy that answers 413 gets smaller pieces', async () => {
    const { site, front, transport } = await behindProxy(stock);
    front.handle = (body, forward) => (body.length > 300_000 ? { status: 413, body: 'Too large' } : forward(body));
    const small = Array.from({ length: 40 }, (_, index) => big.subarray(index * 50_000, (index + 1) * 50_000));
    const files = [...small, big.subarray(0, 12 * MB)];
    const outcomes = await transport.upload(files.map((bytes, index) => file(`f${index}`, bytes)));
    expect(outcomes.map(({ size }) => size)).toEqual(files.map(({ length }) => length));
    expect(files.every((bytes, index) => holds(site, `f${index}`, bytes))).toBe(true);
  });

  test("so does Apache's LimitRequestBody, which refuses a request before it has all arrived", async () => {
    const site = addReceiver(host, stock, { inside: true });
    site.put({ '.htaccess': 'LimitRequestBody 700000\n' });
    const transport = retrying(await openReceiver(site), 3, testContext());
    const bytes = big.subarray(0, 20 * MB);
    expect(await transport.upload([file('big', bytes, { offset: 0 })])).toMatchObject([{ size: bytes.length }]);
    expect(holds(site, 'big', bytes)).toBe(true);
  });

  test('a proxy that refuses every size is an error, not a loop', async () => {
    const { front, transport } = await behindProxy(stock);
    front.handle = () => ({ status: 413, body: '' });
    expect(await transport.upload([file('a', big.subarray(0, MB))])).toMatchObject([
      { details: { reply: 'HTTP 413 Payload Too Large' } },
    ]);
  });

  test('warnings before a reply and advertisements behind it are passed over', async () => {
    const { site, front, transport } = await behindProxy(stock);
    front.handle = async (body, forward) => {
      const parts = [Buffer.from('<b>Warning</b>: ENMUSTER'), (await forward(body)).body, Buffer.from('<script>')];
      return { status: 200, body: Buffer.concat(parts) };
    };
    expect([await transport.upload([file('a', 'a')]), readTree(site.root)]).toMatchObject([[{ size: 1 }], { a: 'a' }]);
  });

  test('a cut upload holds a prefix, and goes on from there', async () => {
    const { site, front, transport } = await behindProxy(stock);
    const bytes = big.subarray(0, 30 * MB);
    front.handle = (body, forward) => (front.seen.length === 7 ? undefined : forward(body));
    expect(await transport.upload([file('big', bytes)])).toMatchObject([{ details: { reason: 'transient' } }]);
    const [{ size }] = await transport.stat(['big']);
    expect([size > 4 * MB, holds(site, 'big', bytes.subarray(0, size))]).toEqual([true, true]);
    const before = front.seen.length;
    await transport.upload([file('big', bytes, { offset: size })]);
    const sent = front.seen.slice(before).reduce((sum, { request }) => sum + request.length, 0);
    expect([sent < bytes.length - size + 100_000, holds(site, 'big', bytes)]).toEqual([true, true]);
  });

  test('a prefix that is not ours is sent anew', async () => {
    const site = addReceiver(host, stock);
    site.put({ a: 'WRONG ' });
    await (await openReceiver(site)).upload([file('a', 'first second', { offset: 6 })]);
    expect(readTree(site.root)).toEqual({ a: 'first second' });
  });

  test('a link that drops every large request is still crossed', async () => {
    const { site, front, transport } = await behindProxy(stock);
    front.handle = (body, forward) => (body.length > 200_000 ? undefined : forward(body));
    const bytes = big.subarray(0, 5 * MB);
    await retrying(transport, 3, testContext()).upload([file('big', bytes, { offset: 0 })]);
    expect(holds(site, 'big', bytes)).toBe(true);
  });

  test('a file that is replaced while it is downloaded is an error, not a mixture', async () => {
    const site = addReceiver(host, stock);
    site.put({ big, other: big });
    const consume = async (chunks) => {
      for await (const _ of chunks)
        if (fs.existsSync(join(site.root, 'other'))) fs.renameSync(join(site.root, 'other'), join(site.root, 'big'));
    };
    const outcomes = await (await openReceiver(site)).download([{ path: 'big', consume }]);
    expect(outcomes).toMatchObject([{ details: { reason: 'transient' } }]);
  });

  test('a copy is made where a link is refused, never over a path, and leaves nothing on a full disk', async () => {
    const site = addReceiver(host, stock);
    fs.writeFileSync(join(site.data, 'default'), host.home);
    const transport = await openReceiver(site);
    const [from, large, taken] = ['a', 'large', 'taken'].map((name) => `${site.name}/${name}`);
    site.put({ a: 'text', large: big.subarray(0, 3 * MB) });
    fs.symlinkSync('nowhere', join(site.root, 'taken'));
    const copy = (from, to) => ({ op: 'copy', from, to, mayLink: true });
    expect(transport.capabilities.copies).toBe(true);
    const failures = await transport.apply([[copy(large, 'small/large'), copy(from, 'small/a'), copy(from, taken)]]);
    expect(failures.map(({ error }) => error.details)).toMatchObject([{ reason: 'full' }, { reply: 'File exists' }]);
    expect(await transport.stat(['small/large', 'small/a'])).toMatchObject([undefined, { size: 4 }]);
    await transport.apply([[{ op: 'remove', path: 'small/a' }]]);
  });

  test('a full disk is named as such, and another file system is not switched from', async () => {
    const site = addReceiver(host, stock);
    const stateDir = '../small';
    site.put({ 'default.grants': stateDir }, site.data);
    const transport = await openReceiver(site, { stateDir });
    const outcomes = await transport.upload([file('../small/a', 'a'), file('../small/big', big)]);
    expect(outcomes).toMatchObject([{ size: 1 }, { details: { reason: 'full' } }]);
    const failures = await transport.apply([[{ op: 'rename', from: '../small/a', to: 'a' }]]);
    expect(failures).toMatchObject([{ error: { details: { hint: expect.stringContaining('stateDir') } } }]);
  });

  test('with OPcache checking no times, the new PHP runs after each kind of change', async () => {
    const site = addReceiver(host, tight);
    const page = (word) => `<?php echo '${word}', (int) opcache_is_script_cached(__FILE__);`;
    const visit = async (path) => (await fetch(`${site.siteUrl}/${path}`)).text();
    site.put({ 'a.php': page('old'), 'b.php': page('old'), 'c.php': page('old'), 'd/e.php': page('old') });
    const pages = ['a.php', 'b.php', 'c.php', 'd/e.php'];
    expect(await Promise.all(pages.map(visit))).toEqual(pages.map(() => 'old1'));
    site.put({ 'a.php': page('unseen'), '.enmuster/d/e.php': page('new') });
    expect(await visit('a.php')).toBe('old1');

    const transport = await openReceiver(site);
    await transport.upload(['.enmuster/a', '.enmuster/b', 'c.php'].map((path) => file(path, page('new'))));
    const rename = (from, to) => ({ op: 'rename', from, to });
    const failures = await transport.apply([
      [{ op: 'replace', from: '.enmuster/a', to: 'a.php', backup: '.enmuster/old' }],
      [{ op: 'remove', path: 'b.php' }, rename('d', '.enmuster/was')],
      [rename('.enmuster/b', 'b.php'), rename('.enmuster/d', 'd')],
    ]);
    expect([failures, await Promise.all(pages.map(visit))]).toEqual([[], pages.map(() => 'new1')]);
  });

  test('a site behind a password gets it only if the receiver is the connection', async () => {
    const site = addReceiver(host, stock);
    const front = await frontOf(site.connection);
    const wanted = `Basic ${Buffer.from('web:secret').toString('base64')}`;
    front.handle = (body, forward, { headers }) =>
      headers.authorization === wanted ? forward(body) : { status: 401, headers: { 'www-authenticate': 'Basic' } };
    const login = { user: 'web', password: 'secret' };
    const receiver = { ...site.target.receiver, connection: front.connection };
    const beside = openReceiver(site, { ...login, receiver, connection: { scheme: 'ftp', path: '' } });
    await expect(beside).rejects.toMatchObject({ details: { reason: 'unreachable' } });
    const inItsPlace = openReceiver(site, { ...login, receiver, connection: front.connection });
    await expect(inItsPlace).rejects.toMatchObject({ details: { reason: 'unreachable' } });
    expect(front.seen.filter(({ head }) => /authorization/i.test(head))).toEqual([]);
    expect(await (await openReceiver(site, { ...login, connection: front.connection })).stat(['a'])).toEqual([
      undefined,
    ]);
  });
});

describe.skipIf(skip)('requests to the receiver', () => {
  test('the handshake, a batch of files and a whole switch take one each', async () => {
    const { site, front, transport } = await behindProxy(stock);
    const names = Array.from({ length: 300 }, (_, index) => `f${index}`);
    await transport.upload(names.map((name) => file(name, 'some text '.repeat(100))));
    await transport.stat(names);
    const moves = names.map((from) => ({ op: 'rename', from, to: `d/${from}` }));
    expect(
      await transport.apply([[], [{ op: 'mkdir', path: 'd' }], moves, [{ op: 'rename', from: 'd', to: 'e' }]]),
    ).toEqual([]);
    expect([front.seen.length, front.seen[1].request.length < 20_000]).toEqual([4, true]);
    expect(fs.readdirSync(join(site.root, 'e'))).toHaveLength(300);
  });

  test('phases keep their order and their failures when they need several', async () => {
    const site = addReceiver(host, stock, { edit: (text) => text.replace('min(10, ', 'min(0, ') });
    const transport = await openReceiver(site);
    const mkdir = (path) => ({ op: 'mkdir', path });
    const bad = mkdir('no/parent');
    const failures = await transport.apply([
      [mkdir('a'), { ...bad, optional: true }],
      [mkdir('a/b'), bad, mkdir('c')],
      [mkdir('never')],
    ]);
    expect([failures.length, failures[1].step === bad]).toEqual([2, true]);
    expect(fs.readdirSync(site.root, { recursive: true }).sort()).toEqual(['a', 'a/b', 'c']);
    expect(await transport.upload([file('x', 'x'), file('y', 'yy')])).toMatchObject([{ size: 1 }, { size: 2 }]);
    expect((await transport.stat(['x', 'no', 'y'])).map((stat) => stat?.size)).toEqual([1, undefined, 2]);
  });

  test('a long listing comes in pages', async () => {
    const site = addReceiver(host, stock, { edit: (text) => text.replace('PAGE_ENTRIES = 10000', 'PAGE_ENTRIES = 3') });
    const names = ['1', '10', '2', 'a', 'b', 'é'];
    site.put(Object.fromEntries(names.map((name) => [name, ''])));
    const [entries] = await (await openReceiver(site)).list(['']);
    expect(entries.map(({ name }) => name)).toEqual(names);
  });
});

describe.skipIf(skip)('scripts through the receiver', () => {
  async function run(transport, command, more = {}) {
    const chunks = [];
    const onOutput = (text) => chunks.push(text);
    const status = await transport.run({ command, folder: '', env: {}, stdin: Buffer.of(), onOutput, ...more });
    return { status, chunks, output: chunks.join('') };
  }

  test("one outlasts PHP's and the web server's time limits, and its output is shown as it comes", async () => {
    const site = addReceiver(host, tight);
    site.put({ 'd/up.php': '<?php echo PHP_SAPI, " $argv[1]\\n"; sleep(4); fwrite(STDERR, "dône"); exit(7);' });
    const result = await run(await openReceiver(site), ['php', 'up.php', 'on'], { folder: 'd' });
    expect([result.status, result.output, result.chunks.at(-1)]).toEqual([7, 'cli on\ndône', 'dône']);
    expect(fs.readdirSync(join(site.data, 'jobs.tmp'))).toEqual([]);
  });

  test('input and output may be larger than a request, and an empty variable is set', async () => {
    const transport = await openReceiver(addReceiver(host, tight));
    const text = 'é'.repeat(1_500_001);
    const result = await run(transport, 'printf "${EMPTY-unset}."; cat', {
      stdin: Buffer.from(text),
      env: { EMPTY: '' },
    });
    expect([result.status, result.output === `.${text}`]).toEqual([0, true]);
  });

  test('one runs once, though replies are lost', async () => {
    const { site, front, transport } = await behindProxy(stock);
    front.handle = async (body, forward) => {
      const reply = await forward(body);
      return [2, 4].includes(front.seen.length) ? undefined : reply;
    };
    expect(await run(transport, 'echo ran | tee -a log')).toMatchObject({ status: 0, output: 'ran\n' });
    expect(readTree(site.root)).toEqual({ log: 'ran\n' });
  });

  test('a missing program, a signal and a killed job are told apart', async () => {
    const transport = await openReceiver(addReceiver(host, stock));
    expect(await run(transport, ['./missing'])).toMatchObject({ status: 127 });
    expect(await run(transport, 'kill $$')).toMatchObject({ status: 143 });
    await expect(run(transport, 'kill -9 $PPID')).rejects.toMatchObject({
      details: { reply: 'The host killed the script' },
    });
  });
});
