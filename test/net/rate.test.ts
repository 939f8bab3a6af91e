import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { contentOf } from '../../src/base/content.ts';
import { limiterOf, limitWrites, RateLimiter } from '../../src/net/rate.ts';
import { open } from '../../src/transport/file/index.ts';
import { tempFolder, testContext } from '../support/context.ts';
import { testTarget } from '../support/target.ts';

function useFakeClock() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
}

function sink(limiter) {
  const parts = [];
  const write = (chunk, _, done) => {
    parts.push(chunk);
    done();
  };
  return { socket: limitWrites(new Writable({ write }), limiter), received: () => Buffer.concat(parts) };
}

test('connections share one rate evenly, and their bytes arrive unchanged', async () => {
  useFakeClock();
  const network = { limitRate: 100_000 };
  const sinks = [1, 2, 3, 4].map(() => sink(limiterOf(network)));
  const data = randomBytes(100_000);
  for (const { socket } of sinks) socket.end(data);
  await vi.advanceTimersByTimeAsync(2000);
  for (const { received } of sinks) expect(Math.abs(received().length - 50_000)).toBeLessThanOrEqual(2500);
  await vi.advanceTimersByTimeAsync(2000);
  expect(sinks.map(({ received }) => received().equals(data))).toEqual([true, true, true, true]);
});

test('a pause earns no burst', async () => {
  useFakeClock();
  const { socket, received } = sink(new RateLimiter(1000));
  socket.write('x');
  await vi.advanceTimersByTimeAsync(60_000);
  socket.write(Buffer.alloc(10_000));
  await vi.advanceTimersByTimeAsync(1000);
  expect(received().length).toBe(1 + 1050);
});

test('a closed connection stops taking its share', async () => {
  useFakeClock();
  const limiter = new RateLimiter(1000);
  const [closed, living] = [sink(limiter), sink(limiter)];
  for (const { socket } of [closed, living]) socket.write(Buffer.alloc(10_000));
  await once(closed.socket.destroy(), 'close');
  await vi.advanceTimersByTimeAsync(1000);
  expect(living.received().length).toBeGreaterThanOrEqual(975);
});

test('a local folder is written at the rate', async () => {
  useFakeClock();
  const root = tempFolder();
  const target = testTarget({ connection: { scheme: 'file', path: root }, network: { limitRate: 10_000 } });
  const files = ['a', 'b'].map((path) => ({ path, content: contentOf(randomBytes(5000)) }));
  const start = performance.now();
  let done = false;
  const uploading = (await open(target, testContext())).upload(files).finally(() => {
    done = true;
  });
  while (!done) await vi.advanceTimersToNextTimerAsync();
  await uploading;
  expect(performance.now() - start).toBeGreaterThanOrEqual(950);
  expect(files.map(({ path }) => fs.statSync(join(root, path)).size)).toEqual([5000, 5000]);
});
