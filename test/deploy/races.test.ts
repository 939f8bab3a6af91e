import { readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { EnmusterError } from '../../src/base/errors.ts';
import { Answers, approve } from '../../src/deploy/guards/approve.ts';
import { setMaintenance } from '../../src/deploy/maintenance.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { history, status } from '../../src/deploy/status.ts';
import { unlock } from '../../src/deploy/unlock.ts';
import { testContext } from '../support/context.ts';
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
  const before = site.lockName();
  const theirs = site.repo.commit({ theirs: '2' });
  site.repo.commit({ theirs: null, mine: '3' });
  const wrapTransport = beforeLocking(async () => {
    await push(site.job(), { rev: theirs });
    expect(site.lockName()).not.toBe(before);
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

test('the lock gets a new secret when only the state changes, so a push does not write over that', async () => {
  const site = testSite({ a: '1' }, { steps: { maintenanceFile: 'down' } });
  await push(site.job());
  site.repo.commit({ a: '2' });
  await push(site.job({}, { wrapTransport: beforeLocking(() => setMaintenance(site.job(), true)) }));
  expect([site.tree().a, (await status(site.job())).maintenance]).toEqual(['2', true]);
});

test('a file that was only touched while the push was staging does not stop it', async () => {
  const site = testSite({ page: 'one' });
  await push(site.job());
  site.repo.commit({ page: 'two' });
  await push(site.job(), { beforeSwitch: async () => utimesSync(site.at('page'), 2_000_000_000, 2_000_000_000) });
  expect(site.tree()).toEqual({ page: 'two' });
});

test.each([{}, { inPlace: true }])('a push whose lock was taken away does not take it again: %j', async (settings) => {
  const site = testSite({ page: 'one' }, settings);
  await push(site.job());
  site.repo.commit({ page: 'two' });
  const broken = [new EnmusterError('upload', 'The connection broke.', { reason: 'transient' })];
  const wrapTransport = (transport) =>
    override(transport, {
      async apply(phases) {
        const touchesPage = phases.flat().some(({ from, to }) => [from, to].includes('page'));
        if (broken.length === 0 || !touchesPage) return transport.apply(phases);
        await unlock(site.job(), { yes: true });
        throw broken.pop();
      },
    });
  expect(await failure(push(site.job({}, { wrapTransport })))).toMatchObject({ kind: 'locked' });
  expect(site.tree()).toEqual({ page: 'one' });
});

test('Ctrl-C after staging changes nothing, and a host that can hash checks what was staged before it is used', async () => {
  const site = testSite({ page: 'one' });
  await push(site.job());
  site.repo.commit({ page: 'two' });
  const stop = new AbortController();
  const job = site.job({}, { context: { ...site.context, signal: stop.signal } });
  expect(await failure(push(job, { beforeSwitch: async () => stop.abort() }))).toMatchObject({ kind: 'interrupted' });
  expect([site.tree(), site.isLocked()]).toEqual([{ page: 'one' }, false]);

  const [staged] = readdirSync(site.privatePath('stage'));
  writeFileSync(site.privatePath('stage', staged), 'bad');
  const hash = async (files) => files.map(({ path }) => site.repo.git('hash-object', site.at(path)));
  await push(site.job({}, { wrapTransport: (transport) => override(transport, { hash }) }));
  expect(site.tree()).toEqual({ page: 'two' });
});

test('an edit made after a rollback has checked the host stops it', async () => {
  const site = testSite({ page: 'one' });
  await push(site.job());
  site.repo.commit({ page: 'two' });
  await push(site.job());
  const emit = ({ type }) => type === 'plan' && site.put({ page: 'a hot fix' });
  expect(await failure(rollback(site.job({}, { emit })))).toMatchObject({ exitCode: 11 });
  expect(site.tree()).toEqual({ page: 'a hot fix' });
});

test('consent to a list of paths does not cover a longer one', () => {
  const [answers, guard] = [new Answers({}), {}];
  const about = (...paths) => ({ type: 'question', message: `${paths.length} files`, paths });
  answers.settle(guard, about('a', 'b'));
  expect([about('a'), about('a', 'c')].map((question) => answers.covers(guard, question))).toEqual([true, false]);
});

test('nobody is asked about a plan that another guard refuses', async () => {
  const { context, questions } = answering(testContext(), true);
  const error = new EnmusterError('config', 'Refused.');
  const guards = [
    { judge: () => ({ type: 'question', message: 'Sure?', otherwise: { hint: '' } }) },
    { judge: () => ({ type: 'refusal', error }) },
  ];
  expect([await failure(approve({ context }, guards, {}, new Answers({}))), questions]).toEqual([error, []]);
});
