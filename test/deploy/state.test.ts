import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import { EnmusterError } from '../../src/base/errors.ts';
import { catchup } from '../../src/deploy/catchup.ts';
import { push } from '../../src/deploy/push.ts';
import { status } from '../../src/deploy/status.ts';
import { unlock } from '../../src/deploy/unlock.ts';
import { verify } from '../../src/deploy/verify.ts';
import { readTree } from '../support/repo.ts';
import { failure, override, testSite } from './site.ts';

const SITE = Object.fromEntries(Array.from({ length: 300 }, (_, n) => [`f${n}`, `text ${n}`]));

async function deployed(files = SITE) {
  const site = testSite(files);
  await push(site.job());
  site.sent.length = 0;
  site.forgetCache = () => fs.rmSync(join(site.repo.folder, '.git/enmuster'), { recursive: true });
  return site;
}

const sealed = (header, body) =>
  Buffer.concat([Buffer.from(`${header} ${createHash('sha256').update(body).digest('hex')}\n`), body]);
const manifestOf = (site) =>
  site.privatePath(fs.readdirSync(site.privatePath()).find((name) => name.startsWith('manifest-')));

function editHead(site, changes) {
  const file = fs.readFileSync(site.privatePath('head'));
  const head = JSON.parse(gunzipSync(file.subarray(file.indexOf('\n') + 1)));
  fs.writeFileSync(
    site.privatePath('head'),
    sealed('enmuster head 1', gzipSync(JSON.stringify({ ...head, ...changes }))),
  );
}

describe('state that is not sound is never a first deploy', () => {
  const DAMAGE = {
    'an empty head': (site) => fs.truncateSync(site.privatePath('head'), 0),
    'half a head': (site) => fs.truncateSync(site.privatePath('head'), 150),
    'no head': (site) => ['head', 'head-previous'].map((name) => fs.rmSync(site.privatePath(name))),
    'half a manifest': (site) => fs.truncateSync(manifestOf(site), 1000),
    'no manifest': (site) => fs.rmSync(manifestOf(site)),
    'no private folder': (site) => fs.rmSync(site.privatePath(), { recursive: true }),
    'a path that climbs out': (site) =>
      editHead(site, { changed: [['../x', 'file', 'a'.repeat(40), 1, 'plain', null]] }),
    'an absolute path': (site) => editHead(site, { changed: [['/tmp/x', 'file', 'a'.repeat(40), 1, 'plain', null]] }),
    'a flag file outside': (site) => editHead(site, { maintenance: 'deploy', maintenanceFile: '../x' }),
    'a head that unpacks past the limit': (site) => {
      const member = gzipSync(Buffer.alloc(1 << 20, ' '));
      fs.writeFileSync(site.privatePath('head'), sealed('enmuster head 1', Buffer.concat(Array(300).fill(member))));
    },
  };

  test.each(Object.keys(DAMAGE))('%s: exit 5, and --repair rebuilds it', async (name) => {
    const site = await deployed();
    DAMAGE[name](site);
    site.forgetCache();
    site.put({ f1: null, f2: 'edited!' });
    const before = readTree(site.root, []);
    expect(await failure(push(site.job()))).toMatchObject({
      exitCode: 5,
      details: { hint: expect.stringContaining('verify --repair') },
    });
    expect(readTree(site.root, [])).toEqual(before);
    await verify(site.job(), { repair: true });
    expect([site.sent.length, site.tree(), (await push(site.job())).outcome]).toEqual([2, SITE, 'unchanged']);
    site.forgetCache();
    expect((await verify(site.job())).differs).toBe(false);
  });

  test('a newer format is refused by every command, and stays as it is', async () => {
    const site = await deployed({ a: 'a' });
    fs.writeFileSync(site.privatePath('head'), 'enmuster head 3 whatever follows\n');
    const before = readTree(site.root, []);
    for (const run of [push, catchup, status, (job) => verify(job, { repair: true })]) {
      expect(await failure(run(site.job()))).toMatchObject({ exitCode: 5, message: expect.stringContaining('newer') });
    }
    expect(readTree(site.root, [])).toEqual(before);
  });

  test.each([
    [2, 'unchanged'],
    [100, 5],
  ])('%i broken reads in a row give %s', async (count, expected) => {
    const site = await deployed({ a: 'a' });
    let left = count;
    const broken = new EnmusterError('download', 'Reset.', { reason: 'transient' });
    const wrapTransport = (transport) =>
      override(transport, { download: (files) => (left-- > 0 ? Promise.reject(broken) : transport.download(files)) });
    const job = site.job({ network: { retries: 2 } }, { wrapTransport });
    expect(
      await push(job).then(
        ({ outcome }) => outcome,
        ({ exitCode }) => exitCode,
      ),
    ).toBe(expected);
  });

  test('a listing that shows nothing proves nothing', async () => {
    const site = await deployed({ a: 'a' });
    site.forgetCache();
    const wrapTransport = (transport) => override(transport, { list: async (folders) => folders.map(() => undefined) });
    expect((await failure(push(site.job({}, { wrapTransport })))).exitCode).toBe(5);
  });
});

test('a small change to a large site does not send the manifest again', async () => {
  const site = await deployed();
  const name = manifestOf(site).split('/').at(-1);
  site.repo.commit({ f1: 'changed', f2: null });
  await push(site.job());
  site.forgetCache();
  expect([manifestOf(site).endsWith(name), (await verify(site.job())).checked]).toEqual([true, 299]);
  await push(site.job(), { all: true });
  expect(fs.readdirSync(site.privatePath()).filter((each) => each.startsWith('manifest-'))).toHaveLength(1);
});

describe('the lock', () => {
  /** A push that holds the lock, with its files staged, until `wake` is called. */
  async function stalledPush(site) {
    return new Promise((staged) => {
      const beforeSwitch = () => new Promise((wake) => staged({ outcome, wake }));
      const outcome = push(site.job(), { beforeSwitch }).catch((error) => error);
    });
  }
  const age = (site, seconds) => {
    const then = Date.now() / 1000 - seconds;
    for (const folder of [site.privatePath(), dirname(site.privatePath())]) fs.utimesSync(folder, then, then);
  };

  test('a second push exits 7, or queues with --wait', async () => {
    const site = await deployed({ a: 'one' });
    site.repo.commit({ a: 'two' });
    const first = await stalledPush(site);
    age(site, 280);
    expect(await failure(push(site.job()))).toMatchObject({
      exitCode: 7,
      message: expect.stringContaining(`process ${process.pid}`),
    });
    expect((await status(site.job())).lock).toMatchObject({ pid: process.pid });
    site.repo.commit({ a: 'three' });
    await push(site.job({}, { emit: ({ phase }) => phase === 'wait' && first.wake() }), { wait: 60 });
    expect([(await first.outcome).outcome, site.tree()]).toEqual(['deployed', { a: 'three' }]);
  });

  test.each(['lapses', 'is freed by hand'])(
    "when it %s, the stalled push changes nothing, and leaves its successor's lock",
    async (how) => {
      const site = await deployed({ a: 'one' });
      site.repo.commit({ a: 'stalled', extra: 'x' });
      const stalled = await stalledPush(site);
      if (how === 'lapses') age(site, 310);
      else expect((await unlock(site.job())).lock.pid).toBe(process.pid);
      site.repo.commit({ a: 'successor', extra: null });
      const successor = await stalledPush(site);
      const name = site.lockName();
      stalled.wake();
      expect([(await stalled.outcome).exitCode, site.lockName(), site.tree()]).toEqual([7, name, { a: 'one' }]);
      successor.wake();
      expect([(await successor.outcome).outcome, site.tree()]).toEqual(['deployed', { a: 'successor' }]);
    },
  );

  test('a push that stalls in the middle of its switch changes nothing more', async () => {
    const site = await deployed({ a: 'one', gone: 'x', 'index.html': 'one' });
    site.repo.commit({ a: 'stalled', gone: null, 'index.html': 'stalled' });
    const wrapTransport = (transport) =>
      override(transport, {
        async apply(phases) {
          const split = phases.findIndex((steps) => steps.some(({ to }) => to === 'index.html'));
          if (split === -1) return transport.apply(phases);
          await transport.apply(phases.slice(0, split));
          age(site, 310);
          await push(site.job(), { rev: 'HEAD~1' });
          return transport.apply(
            phases.slice(split).map((steps) => steps.map((step) => ({ ...step, optional: step.to === 'index.html' }))),
          );
        },
      });
    expect((await failure(push(site.job({}, { wrapTransport })))).exitCode).toBe(7);
    expect(site.tree()).toEqual({ a: 'one', gone: 'x', 'index.html': 'one' });
  });

  test('a heartbeat keeps it', async () => {
    const site = await deployed({ a: 'one' });
    site.repo.commit({ a: 'two' });
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    const holder = await stalledPush(site);
    age(site, 310);
    vi.advanceTimersByTime(30_000);
    vi.useRealTimers();
    await vi.waitUntil(() => fs.statSync(site.privatePath()).mtimeMs > Date.now() - 60_000, 20_000);
    expect((await failure(push(site.job()))).exitCode).toBe(7);
    holder.wake();
    await holder.outcome;
  });

  test("another machine's lock is not taken over just because its process id is unused here", async () => {
    const site = await deployed({ a: 'one' });
    fs.renameSync(
      site.privatePath(),
      `${site.privatePath()}~4194303~0123456789~abc~${Buffer.from('ci@runner').toString('base64url')}`,
    );
    expect(await failure(push(site.job()))).toMatchObject({
      exitCode: 7,
      message: expect.stringContaining('ci@runner'),
    });
  });
});
