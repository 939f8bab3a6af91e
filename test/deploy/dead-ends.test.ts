import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { diagnose } from '../../src/deploy/doctor.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { history } from '../../src/deploy/status.ts';
import { verify } from '../../src/deploy/verify.ts';
import { faulty, withQuota } from './faults.ts';
import { failure, testSite } from './site.ts';

async function deployed(versions, settings) {
  const site = testSite(undefined, settings);
  site.release = (changes, options) => {
    site.repo.commit(typeof changes === 'string' ? { page: changes } : changes);
    return push(site.job(), options);
  };
  for (const version of versions) await site.release(version);
  return site;
}

/** Kills a push at the first step after which `hasReached` holds. */
async function killWhen(site, hasReached) {
  const fault = faulty({ kind: 'kill', atomic: true, watch: () => hasReached() && fault.killNext() });
  await failure(push(site.job({}, fault)));
}

describe('a rollback', () => {
  test.each([1, 5])(
    'always undoes the last deploy, with %i backups, however often a bad commit is tried',
    async (backups) => {
      const site = await deployed(['older', 'good'], { backups });
      for (let tries = 1; tries <= 7; tries++) {
        await site.release(`bad ${tries}`);
        await rollback(site.job());
        expect(site.tree()).toEqual({ page: 'good' });
      }
      expect(fs.readdirSync(site.privatePath('backups')).length).toBeLessThanOrEqual(3 * backups);
      if (backups === 1) return;
      await rollback(site.job());
      expect(site.tree()).toEqual({ page: 'older' });
    },
  );

  test('passes over a push that changed no file', async () => {
    const site = await deployed(['good', 'bad', {}, {}]);
    await rollback(site.job());
    expect(site.tree()).toEqual({ page: 'good' });
  });

  test('never brings back what a repair replaced, unless --to asks for just that', async () => {
    const site = await deployed([{ page: 'good', logo: 'ours' }, 'bad'], { backups: 1 });
    const deface = async () => {
      site.put({ logo: 'defaced' });
      await verify(site.job(), { repair: true });
    };
    await deface();
    await rollback(site.job());
    expect(site.tree()).toEqual({ page: 'good', logo: 'ours' });
    await deface();
    await rollback(site.job(), { to: '1' });
    expect(site.tree()).toEqual({ page: 'good', logo: 'defaced' });
  });

  test('after a kill before the first rename goes no further than that push', async () => {
    const site = await deployed(['older', 'good']);
    site.repo.commit({ page: 'killed' });
    let hasHeads = false;
    await killWhen(site, () => {
      hasHeads ||= fs.existsSync(site.privatePath('head-1'));
      return hasHeads && !fs.existsSync(site.privatePath('head-0'));
    });
    expect((await history(site.job())).deploys[0]).toMatchObject({ id: '3', partial: true });
    expect((await verify(site.job())).differs).toBe(false);
    await rollback(site.job());
    expect(site.tree()).toEqual({ page: 'good' });
  });
});

test('verify names a deploy that left the site half switched, and a repair does not hide it', async () => {
  const site = await deployed([{ 'app.js': 'one', 'index.html': 'one', logo: 'ours' }]);
  const commit = site.repo.commit({ 'app.js': 'second', 'index.html': 'second' });
  await killWhen(site, () => site.tree()['app.js'] === 'second');
  site.put({ logo: 'defaced' });
  const interrupted = { differs: true, interrupted: { id: '2', commit } };
  expect(await verify(site.job(), { repair: true })).toMatchObject(interrupted);
  expect(await verify(site.job())).toMatchObject({ ...interrupted, changed: [] });
  await rollback(site.job());
  expect([site.tree(), (await verify(site.job())).differs]).toEqual([
    { 'app.js': 'one', 'index.html': 'one', logo: 'ours' },
    false,
  ]);
});

describe('a full quota', () => {
  const big = (letter, kilobytes = 100) => ({ page: letter.repeat(kilobytes * 1000) });

  test.each([false, true])('is mended by the hint, a lower "backups" (in place: %s)', async (inPlace) => {
    const site = await deployed(
      ['a', 'b', 'c', 'd'].map((letter) => big(letter)),
      { inPlace },
    );
    const job = (settings) => site.job(settings, withQuota(site.root, 470_000));
    site.repo.commit(big('e'));
    const error = await failure(push(job()));
    expect([error.exitCode, error.details.hint, site.tree()]).toEqual([
      4,
      expect.stringContaining('lower "backups"'),
      big('d'),
    ]);
    await push(job({ backups: 1 }));
    expect(site.tree()).toEqual(big('e'));
    await rollback(job({ backups: 1 }));
    expect(site.tree()).toEqual(big('d'));
  });

  test('in place with no backups is found before a live file is touched', async () => {
    const site = await deployed([big('a')], { inPlace: true, backups: 0 });
    const job = () => site.job({}, withQuota(site.root, 200_000));
    site.repo.commit(big('b', 300));
    expect([(await failure(push(job()))).exitCode, site.tree()]).toEqual([4, big('a')]);
    site.repo.commit(big('c', 150));
    await push(job());
    expect(site.tree()).toEqual(big('c', 150));
  });
});

test.each(['backups', 'stage'])('%s/, removed by hand, is made again', async (name) => {
  const site = await deployed(['one', 'two']);
  fs.rmSync(site.privatePath(name), { recursive: true });
  const reachable = async () =>
    (await history(site.job())).deploys.filter(({ restorable }) => restorable).map(({ id }) => id);
  if (name === 'backups') {
    expect(await reachable()).toEqual(['2']);
    expect((await failure(rollback(site.job()))).details.hint).toContain('--rev');
    expect(JSON.stringify(await diagnose(site.job()))).toContain('removed on the host');
  }
  await site.release('three');
  expect(await reachable()).toEqual(name === 'backups' ? ['3', '2'] : ['3', '2', '1']);
  await rollback(site.job());
  expect(site.tree()).toEqual({ page: 'two' });
});

test.each([{ a: 'changed' }, { added: 'new' }])(
  'on a site that was wiped, a push of %j warns, and the hint mends it',
  async (change) => {
    const files = { a: '1', b: '2', 'c/d': '3' };
    const site = await deployed([files]);
    site.put({ a: null, b: null, c: null });
    await site.release(change);
    expect(site.context.warnings).toEqual([expect.stringMatching(/lacks . files .*c\/d.*verify test --repair/)]);
    await verify(site.job(), { repair: true });
    expect(site.tree()).toEqual({ ...files, ...change });
  },
);
