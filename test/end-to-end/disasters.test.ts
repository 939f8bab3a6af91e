import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startMicrosocks } from '../servers/proxies.ts';
import { startRelay } from '../servers/ssh.ts';
import { project, ROUTES, skip, useHost } from './routes.ts';

const servers = useHost((host) => {
  const small = join(host.home, 'small');
  fs.mkdirSync(small);
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=2m', 'none', small]);
  host.own(small);
  return () => execFileSync('umount', ['--lazy', small]);
});

const noise = (bytes) => randomBytes((bytes / 4) * 3).toString('base64');
const version = (word) => ({
  ...Object.fromEntries(Array.from({ length: 40 }, (_, n) => [`d${n % 4}/f${n}`, `${word} ${n}`])),
  [`only-${word}/file`]: word,
  'index.html': word,
});

describe.skipIf(skip).each(ROUTES)('over %s', (route) => {
  test('after kill -9 in each phase, the next push of any commit is exact', async () => {
    const words = ['A', 'B', 'C'];
    const site = project(servers);
    const commits = words.map((word) => site.repo.commit({ 'only-A': null, 'only-B': null, ...version(word) }));
    const whole = new Set(words.flatMap((word) => Object.values(version(word))));
    site.put({ 'd0/visitor': 'A' });
    const reached = {
      lock: () => /~\d+~/.test(site.lockName() ?? ''),
      stage: () => site.listPrivate('stage').length > 5,
      journal: () => site.listPrivate('').includes('head-1'),
      switch: (word) => fs.existsSync(join(site.root, `only-${word}`)),
      record: (word) =>
        fs
          .readdirSync(site.root)
          .filter((name) => name.startsWith('only-'))
          .join() === `only-${word}`,
    };
    let [live, kills] = [0, 0];
    await site.run(`push ${route} --rev ${commits[live]}`);
    for (const [index, hasReached] of Object.values(reached).entries()) {
      const goal = (live + 1) % 3;
      const { child, done } = site.start('push', route, '--rev', commits[goal]);
      while (child.exitCode === null && !hasReached(words[goal])) await setImmediate();
      child.kill('SIGKILL');
      if ((await done).signal) kills++;
      live = (live + index) % 3;
      await site.run(`push ${route} --rev ${commits[live]}`);
      expect(site.tree()).toEqual({ ...version(words[live]), 'd0/visitor': 'A' });
      expect(Object.values(site.tree()).filter((text) => !whole.has(text))).toEqual([]);
    }
    expect(kills).toBeGreaterThanOrEqual(3);
  });

  test('a push crosses a link that breaks every 300 kB', async () => {
    const proxy = await startMicrosocks(servers.host, { login: false });
    const relay = await startRelay(servers.host, proxy.port, onTestFinished);
    relay.limit = 300_000;
    // WebDAV can't resume a file, so each of its files must fit between two cuts.
    const sizes = route === 'dav' ? Array(20).fill(100_000) : [1_500_000, ...Array(10).fill(50_000)];
    const files = Object.fromEntries(sizes.map((size, n) => [`f${n}`, noise(size)]));
    const site = project(servers, files, { proxy: `socks5://${servers.host.address}:${relay.port}`, connections: 2 });
    await site.run(`push ${route}`);
    expect(site.tree()).toEqual(files);
    expect(relay.connections).toBeGreaterThan(5);
  });

  test('a full disk leaves the old site and state, and no staged files', async () => {
    const site = project(servers, { a: 'one' }, {}, `small/${route}`);
    site.put({ theirs: 'x' });
    await site.run(`push ${route}`);
    site.repo.commit({ a: 'two', big: noise(3_000_000) });
    expect(await site.run(`push ${route}`, 4)).toMatchObject({ reply: expect.any(String) });
    expect([site.tree(), site.listPrivate('stage')]).toEqual([{ a: 'one', theirs: 'x' }, []]);
    expect((await site.run(`push ${route} --rev HEAD~1`)).outcome).toBe('unchanged');
  });
});

describe.skipIf(skip)('eight pushes that race, over all routes', () => {
  async function race(flags) {
    const site = project(servers);
    const commits = Array.from({ length: 8 }, (_, n) =>
      site.repo.commit({ [`only-${n - 1}`]: null, ...version(n.toString()) }),
    );
    const runs = await Promise.all(
      commits.map((commit, n) => site.start('push', ROUTES[n % ROUTES.length], '--rev', commit, ...flags).done),
    );
    const winners = runs.filter(({ code }) => code === 0).map(({ json }) => json.results[0]);
    // Two inside the lock would have built on the same state.
    const order = winners.toSorted((a, b) => a.id - b.id);
    expect(order.map(({ id, previousCommit }) => [id, previousCommit ?? undefined])).toEqual(
      order.map((_, n) => [`${n + 1}`, order[n - 1]?.commit]),
    );
    expect(site.tree()).toEqual(version(commits.indexOf(order.at(-1).commit).toString()));
    return runs;
  }

  test('each win or exit 7', async () => {
    expect((await race([])).filter(({ code }) => code !== 0 && code !== 7).map(({ stderr }) => stderr)).toEqual([]);
  });

  test('all get their turn with --wait', async () => {
    expect((await race(['--wait', '110'])).filter(({ code }) => code !== 0).map(({ stderr }) => stderr)).toEqual([]);
  });
});
