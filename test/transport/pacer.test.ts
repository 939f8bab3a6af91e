import { describe, expect, test } from 'vitest';
import { EnmusterError } from '../../src/base/errors.ts';
import { Progress } from '../../src/cli/output/progress.ts';
import { FolderTransport } from '../../src/transport/file/index.ts';
import { HttpPacer, retryAfter } from '../../src/transport/http-pacer.ts';
import { waitingForOpenFiles } from '../../src/transport/open-files.ts';
import { Pacer } from '../../src/transport/pacer.ts';
import { wrap } from '../../src/transport/wrap.ts';
import { testContext } from '../support/context.ts';

const BUSY = { reason: 'it is busy', patienceMs: 60_000 };

/** A pacer whose waits take no time. `next()` says how long the next request had to wait. */
function onFakeClock() {
  let time = 1000;
  const waits = [];
  const context = testContext({ waiting: (...wait) => waits.push(wait) });
  const sleep = async (milliseconds) => {
    time += milliseconds;
  };
  const pacer = new Pacer(context, { now: () => time, sleep });
  async function next() {
    const before = time;
    await pacer.turn();
    return time - before;
  }
  return { pacer, next, waits };
}

describe('the pacer', () => {
  test('never holds up a host that refuses nothing', async () => {
    const { pacer, next } = onFakeClock();
    for (let count = 0; count < 100; count++) {
      expect(await next()).toBe(0);
      pacer.accepted();
    }
  });

  test('waits as long as it is asked to, says so once, slows down, and recovers', async () => {
    const { pacer, next, waits } = onFakeClock();
    for (let count = 0; count < 50; count++) expect(pacer.refused({ ...BUSY, afterMs: 2000 })).toBe(true);
    expect([await next(), await next(), waits]).toEqual([2000, 25, [['it is busy', 2000]]]);
    for (let count = 0; count < 1000; count++) pacer.accepted();
    await next();
    expect([await next(), pacer.isSlowed]).toEqual([0, false]);
  });

  test('pauses longer after each refusal in a row, until its patience ends', async () => {
    const { pacer, next } = onFakeClock();
    const pauses = [];
    while (pacer.refused({ ...BUSY, afterMs: 0, patienceMs: 15_000 })) pauses.push(await next());
    expect(pauses).toEqual([100, 200, 400, 800, 1600, 3200, 4000, 4000]);
  });

  test('has patience anew after each request that gets through', async () => {
    const { pacer, next } = onFakeClock();
    for (let count = 0; count < 10; count++) {
      expect(pacer.refused({ ...BUSY, afterMs: 50_000 })).toBe(true);
      await next();
      pacer.accepted();
    }
  });
});

test('the progress line shows a wait for as long as it lasts', () => {
  const progress = new Progress('switch');
  progress.pause('it is busy', 5000);
  const lines = [progress.describe(3200, 80), progress.describe(3200, 30), progress.describe(5000, 80)];
  expect(lines).toEqual(['switching, waiting 2 s, as it is busy', 'switching, waiting 2 s', 'switching']);
});

test('a step that stays refused is reported with its first refusal, and is not waited for again', async () => {
  const step = { op: 'rename', from: 'a', to: 'b' };
  const sent = [];
  async function apply(phases) {
    const reply = sent.push(phases[0]) === 1 ? 'Failure' : 'Permission denied';
    return [{ step, error: new EnmusterError('upload', 'No.', { reply }) }];
  }
  const transport = waitingForOpenFiles(wrap(new FolderTransport('.'), { apply }), testContext());
  const [{ error }] = await transport.apply([[{ op: 'mkdir', path: 'd' }, step]]);
  expect([error.details.reply, sent.at(-1)]).toEqual(['Failure', [step]]);
  const tries = sent.length;
  await transport.apply([[step]]);
  expect(sent).toHaveLength(tries + 1);
});

describe('over HTTP', () => {
  const date = 'Tue, 15 Nov 1994 08:12:31 GMT';
  test.each([
    ['120', 120_000],
    [' 0.5 ', 500],
    [['3', '9'], 3000],
    ['Tue, 15 Nov 1994 08:12:41 GMT', 10_000],
    ['Tuesday, 15-Nov-94 08:12:41 GMT', 10_000],
    ['Tue Nov 15 08:12:41 1994', 10_000],
    ['Tue, 15 Nov 1994 08:00:00 GMT', 0],
    ['-1', undefined],
    ['soon', undefined],
    [undefined, undefined],
  ])('Retry-After: %s', (value, milliseconds) => {
    expect(retryAfter({ 'retry-after': value, date })).toBe(milliseconds);
  });

  const newPacer = (more) => HttpPacer.of('http://site.test', 30_000, testContext(more));
  const refusal = (status, seconds) => ({ status, headers: { 'retry-after': seconds } });

  test('a wait that is too long is not begun, and nothing more is sent', async () => {
    const pacer = newPacer();
    expect(() => pacer.wantsAgain(refusal(429, '600'))).toThrow('a further wait of 600 s');
    await expect(pacer.turn()).rejects.toThrow('turns requests away');
  });

  test('a switch that has begun waits far longer, unless there is another way to the site', async () => {
    const [alone, withDetour] = [newPacer(), newPacer()];
    expect(await alone.insist(async () => alone.wantsAgain(refusal(429, '600')))).toBe(true);
    await expect(withDetour.insist(async () => withDetour.wantsAgain(refusal(503, '60'), true))).rejects.toThrow();
  });

  test('a bare 503 is waited out only where the host has been seen to work', () => {
    const pacer = newPacer();
    const replies = [refusal(503), { status: 207, headers: {} }, refusal(503)];
    expect(replies.map((reply) => pacer.wantsAgain(reply))).toEqual([false, false, true]);
  });

  test('Ctrl-C ends a wait, but not one within a switch', async () => {
    const stop = new AbortController();
    const pacer = newPacer({ signal: stop.signal });
    pacer.wantsAgain(refusal(429, '0.2'));
    const turns = [pacer.turn(), pacer.insist(() => pacer.turn())];
    stop.abort();
    expect(await Promise.allSettled(turns)).toMatchObject([
      { reason: { kind: 'interrupted' } },
      { status: 'fulfilled' },
    ]);
  });
});
