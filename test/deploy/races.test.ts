import { utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { push } from '../../src/deploy/push.ts';
import { history } from '../../src/deploy/status.ts';
import { answering, failure, override, testSite } from './site.ts';

/** Runs `action` once, just before the first `apply`, which takes the lock. */
function beforeLocking(action) {
  let done = null;
  return (transport) =>
    override(transport, {
      async apply(phases) {
        done ??= action();
        await done;
        return transport.apply(phases);
      },
    });
}

test('an edit of the same size, made while the push was staging, stops it', async () => {
  const site = testSite({ page: 'one' });
  await push(site.job());
  site.repo.commit({ page: 'two' });
  const beforeSwitch = async () => {
    site.put({ page: 'fix' });
    utimesSync(site.at('page'), 2_000_000_000, 2_000_000_000);
  };
  expect(await failure(push(site.job(), { beforeSwitch }))).toMatchObject({ exitCode: 11 });
  expect(site.tree()).toEqual({ page: 'fix' });
});

test('the lock gets a new secret with each switch, so a push that read the state before it plans again', async () => {
  const site = testSite({ a: '1' });
  await push(site.job());
  const before = site.vaultName();
  const theirs = site.repo.commit({ theirs: '2' });
  site.repo.commit({ theirs: null, mine: '3' });
  const wrapTransport = beforeLocking(async () => {
    await push(site.job(), { rev: theirs });
    expect(site.vaultName()).not.toBe(before);
  });
  await push(site.job({}, { wrapTransport }));
  expect(site.tree()).toEqual({ a: '1', mine: '3' });
  expect((await history(site.job())).deploys.map(({ id }) => id)).toEqual(['3', '2', '1']);
});

test('planning again asks no question twice', async () => {
  const site = testSite({ only: '1' });
  const first = (await push(site.job())).commit;
  site.repo.commit({ only: null, other: 'different' });
  const { context, questions } = answering(site.context, true);
  const wrapTransport = beforeLocking(() => push(site.job(), { rev: first, all: true }));
  await push(site.job({}, { wrapTransport, context }));
  expect(questions).toEqual(['This would delete the only deployed file. Go on?']);
  expect(site.tree()).toEqual({ other: 'different' });
});
