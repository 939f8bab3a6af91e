import * as fs from 'node:fs';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { catchup } from '../../src/deploy/catchup.ts';
import { clean } from '../../src/deploy/clean.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { status } from '../../src/deploy/status.ts';
import { verify } from '../../src/deploy/verify.ts';
import { served, sharing } from '../releases/site.ts';
import { faulty } from './faults.ts';
import { failure, foldersIn, testSite } from './site.ts';

afterEach(() => vi.useRealTimers());

function inDays(days) {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + days * 86_400_000 });
}

describe.each(['files', 'releases'])('with the layout %s', (layout) => {
  const below = layout === 'releases' ? 'current/' : '';

  async function deployed(files, settings) {
    const site = testSite(files, { layout, ...settings });
    await push(site.job());
    const names = () =>
      Object.keys(served(site.at(below)))
        .filter((path) => !path.startsWith('.enmuster'))
        .sort();
    const release = (changes) => site.repo.commit(changes) && push(site.job());
    const lingering = async () => (await status(site.job())).lingering.map(({ path }) => path).sort();
    return { ...site, names, release, lingering };
  }

  describe('linger', () => {
    const linger = { patterns: ['assets/'], days: 7 };
    const build = (name) => ({ assets: null, [`assets/${name}.js`]: name, index: name });

    test('a file that was removed on the host while it lingered is there again once a version needs it', async () => {
      const site = await deployed(build('a'), { linger });
      await site.release(build('b'));
      site.put({ [`${below}assets/a.js`]: null });
      await site.release(build('a'));
      expect(site.names()).toEqual(['assets/a.js', 'assets/b.js', 'index']);

      await site.release(build('b'));
      site.put({ [`${below}assets/a.js`]: null });
      await rollback(site.job());
      const hints = site.context.warnings.filter((text) => /needs assets.a.js.*verify --repair/.test(text));
      expect(hints).toHaveLength(layout === 'files' ? 1 : 0);
      if (hints.length > 0) await verify(site.job(), { repair: true });
      expect(site.names()).toEqual(['assets/a.js', 'assets/b.js', 'index']);
    });

    test('keeps old chunks for their days, as no strays, and then a push removes them unasked', async () => {
      const chunks = Object.fromEntries(Array.from({ length: 30 }, (_, n) => [`assets/old${n}.js`, `${n}`]));
      const site = await deployed({ ...chunks, index: 'a', gone: 'x' }, { linger });
      expect((await site.release({ ...build('b'), gone: null })).counts).toMatchObject({ added: 1, deleted: 1 });
      expect([site.names().length, (await site.lingering()).length]).toEqual([32, 30]);
      expect(await verify(site.job())).toMatchObject({ differs: false, unknown: [] });
      expect(await clean(site.job(), { yes: true })).toMatchObject({ outcome: 'unchanged' });
      inDays(6);
      expect([(await status(site.job())).upToDate, (await push(site.job())).outcome]).toEqual([true, 'unchanged']);
      await site.release(build('c'));
      await catchup(site.job());
      inDays(2);
      await push(site.job());
      expect([site.names(), await site.lingering()]).toEqual([
        ['assets/b.js', 'assets/c.js', 'index'],
        ['assets/b.js'],
      ]);
    });

    test('a later commit or a rollback brings a file back to life, and the rolled-back chunks linger in turn', async () => {
      const site = await deployed(build('a'), { linger });
      await site.release(build('b'));
      await rollback(site.job());
      expect([site.names(), await site.lingering()]).toEqual([
        ['assets/a.js', 'assets/b.js', 'index'],
        ['assets/b.js'],
      ]);
      site.sent.length = 0;
      inDays(8);
      await push(site.job());
      expect([site.names().length, await site.lingering(), site.sent]).toEqual([3, ['assets/a.js'], [1]]);
    });

    test('gives way to a folder of the same name', async () => {
      const site = await deployed({ 'assets/x': 'file', index: 'a' }, { linger });
      await site.release({ 'assets/x': null, 'assets/x/in': 'folder' });
      expect(site.names()).toEqual(['assets/x/in', 'index']);
    });
  });

  describe('purge', () => {
    const files = { page: '1', 'var/cache/.htaccess': 'ours', 'var/cache/sub/ours': 'ours' };
    const settings = { steps: { purge: ['var/cache', 'missing'] }, keep: ['precious'] };
    const fill = (site) =>
      site.put({
        [`${below}var/cache/a`]: 'x',
        [`${below}var/cache/deep/er/b`]: 'x',
        [`${below}var/cache/sub/c`]: 'x',
      });

    test('empties the folder after a push and a rollback, but for deployed files, and shows in a dry run', async () => {
      const site = await deployed(files, settings);
      fill(site);
      site.put({ [`${below}var/cache/precious`]: 'kept' });
      site.repo.commit({ page: '2' });
      expect([(await push(site.job(), { dryRun: true })).purged, site.names().length]).toEqual([
        settings.steps.purge,
        7,
      ]);
      await push(site.job());
      const left = [...Object.keys(files), 'var/cache/precious'].sort();
      expect([site.names(), fs.existsSync(site.at(`${below}var/cache/deep`))]).toEqual([left, false]);
      fill(site);
      await rollback(site.job());
      expect([site.names(), site.context.warnings]).toEqual([left, []]);
    });
  });
});

describe('purge', () => {
  test('follows no link, to the folder or in it', async () => {
    const site = testSite({ page: '1' }, { steps: { purge: ['cache', 'linked', 'linked/sub'] } });
    site.put({ 'uploads/sub/photo': 'mine', 'cache/a': 'x' });
    for (const path of ['cache/out', 'linked']) fs.symlinkSync(site.at('uploads'), site.at(path));
    await push(site.job());
    expect([served(site.at('uploads')), fs.readdirSync(site.at('cache'))]).toEqual([{ 'sub/photo': 'mine' }, []]);
    expect(site.context.warnings).toEqual(Array(2).fill(expect.stringContaining('linked is a link')));
  });

  test('reaches into a shared folder, and spares what the source has there', async () => {
    const steps = { purge: ['storage/views'] };
    const site = testSite(
      { page: '1', 'storage/views/.htaccess': 'seed' },
      { layout: 'releases', steps, ...sharing('storage/') },
    );
    await push(site.job());
    site.put({ 'shared/storage/views/compiled': 'x', 'shared/storage/upload': 'mine' });
    site.repo.commit({ page: '2' });
    await push(site.job());
    expect(served(site.at('shared/storage'))).toEqual({ 'views/.htaccess': 'seed', upload: 'mine' });
  });

  test('is made up for after a kill', async () => {
    const site = testSite({ page: '1' }, { steps: { purge: ['cache'] } });
    await push(site.job());
    site.put({ 'cache/a': 'stale' });
    site.repo.commit({ page: '2' });
    const isRecorded = () => site.tree().page === '2' && !fs.existsSync(site.privatePath('head-1'));
    const fault = faulty({ kind: 'kill', atomic: true, watch: () => isRecorded() && fault.killNext() });
    await failure(push(site.job({}, fault)));
    expect(site.tree()['cache/a']).toBe('stale');
    await push(site.job());
    expect([site.tree(), foldersIn(site.root)]).toEqual([{ page: '2' }, ['cache']]);
  });
});
