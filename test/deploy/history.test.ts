import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { catchup } from '../../src/deploy/catchup.ts';
import { clean } from '../../src/deploy/clean.ts';
import { diagnose } from '../../src/deploy/doctor.ts';
import { setMaintenance } from '../../src/deploy/maintenance.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { history, status } from '../../src/deploy/status.ts';
import { unlock } from '../../src/deploy/unlock.ts';
import { verify } from '../../src/deploy/verify.ts';
import { readTree } from '../support/repo.ts';
import { failure, testSite } from './site.ts';

async function withVersions(count, settings) {
  const site = testSite(undefined, settings);
  const trees = [];
  for (let version = 1; version <= count; version++) {
    site.repo.commit({
      'index.html': `version ${version}`,
      [`at${version - 1}`]: null,
      [`at${version}/wanderer`]: 'moves',
    });
    await push(site.job());
    trees[version] = site.tree();
  }
  site.sent.length = 0;
  return { site, trees };
}

describe('rollback', () => {
  test('goes back a deploy at a time, or to any, with no upload and no source', async () => {
    const { site, trees } = await withVersions(4);
    const job = () => site.job({ source: { path: '/nowhere' } });
    for (const [options, version] of [
      [{}, 3],
      [{}, 2],
      [{ to: '4' }, 4],
      [{ to: '1' }, 1],
    ]) {
      await rollback(job(), options);
      expect(site.tree()).toEqual(trees[version]);
    }
    const { deploys } = await history(job());
    expect([site.sent, deploys.find(({ current }) => current).id, deploys[0]]).toMatchObject([
      [],
      '1',
      { kind: 'rollback', restored: '1' },
    ]);
    expect((await status(site.job())).deployedCommit).toBe(site.repo.git('rev-parse', 'HEAD~3'));
    await push(site.job());
    expect(site.tree()).toEqual(trees[4]);
  });

  test('is refused past the kept backups, past a catchup, and over an edit', async () => {
    const { site, trees } = await withVersions(4, { backups: 2 });
    expect([fs.readdirSync(site.privatePath('backups')).length, site.backups()]).toEqual([
      2,
      ['version 2', 'version 3'],
    ]);
    expect((await history(site.job())).deploys.map(({ restorable }) => restorable)).toEqual([true, true, true, false]);
    expect((await failure(rollback(site.job(), { to: '1' }))).message).toContain('no longer kept');
    expect((await failure(rollback(site.job(), { to: '9' }))).message).toContain('no deploy 9');
    site.put({ 'index.html': 'hot fix' });
    expect((await failure(rollback(site.job()))).exitCode).toBe(11);
    await rollback(site.job(), { force: true });
    expect([site.tree(), site.backups()]).toEqual([trees[3], ['hot fix', 'version 2']]);
    await catchup(site.job(), { rev: 'HEAD~1' });
    expect((await failure(rollback(site.job()))).message).toContain('catchup');
  });

  test('leaves a file under "keep" that the undone deploy brought', async () => {
    const site = testSite({ page: 'one' }, { keep: ['data.db'] });
    await push(site.job());
    site.repo.commit({ page: 'two', 'data.db': 'seed' });
    await push(site.job());
    site.put({ 'data.db': 'orders' });
    await rollback(site.job());
    expect(site.tree()).toEqual({ page: 'one', 'data.db': 'orders' });
  });

  test('changes nothing if a backup has been spoiled', async () => {
    const { site, trees } = await withVersions(2);
    const slot = Object.keys(readTree(site.privatePath('backups'))).find((path) => path.endsWith('index_html'));
    fs.writeFileSync(site.privatePath('backups', slot), 'something else');
    expect([(await failure(rollback(site.job()))).details.paths, site.tree()]).toEqual([['index.html'], trees[2]]);
  });

  test('with no backups kept, none stay, but for files of the host', async () => {
    const { site } = await withVersions(2, { backups: 0 });
    expect(fs.readdirSync(site.privatePath('backups'))).toEqual([]);
    site.put({ 'index.html': 'hot fix' });
    await push(site.job(), { all: true, force: true });
    expect(site.backups()).toContain('hot fix');
  });
});

describe('verify and clean', () => {
  const SITE = { 'index.html': 'home', 'a/one': 'one', 'a/two': 'two', 'a/three': 'three' };

  test('verify lists missing, changed and unknown files; --repair mends from the deployed commit', async () => {
    const site = testSite(SITE, { keep: ['uploads/'], source: { exclude: ['*.log'] } });
    await push(site.job());
    site.repo.commit({ 'a/one': 'not deployed yet' });
    const { mtime } = fs.statSync(site.at('a/three'));
    site.put({ 'a/one': null, 'a/two': 'edited', 'a/three': 'THREE', stray: 's', 'uploads/x': 'x', 'error.log': 'e' });
    fs.utimesSync(site.at('a/three'), mtime, mtime);
    fs.utimesSync(site.at('index.html'), 1e9, 1e9);
    expect(await verify(site.job())).toMatchObject({
      missing: ['a/one'],
      changed: ['a/two'],
      unknown: ['stray'],
      differs: true,
    });
    expect((await verify(site.job(), { checksum: true })).changed).toEqual(['a/three', 'a/two']);
    expect((await verify(site.job(), { checksum: true, repair: true })).differs).toBe(false);
    expect([site.tree(), site.backups()]).toMatchObject([SITE, ['THREE', 'edited']]);
    expect((await verify(site.job(), { checksum: true })).differs).toBe(false);
  });

  test('clean asks, spares exclude, keep and the receiver, and can be undone', async () => {
    const site = testSite(SITE, { keep: ['uploads/'], source: { exclude: ['*.log'] } });
    await push(site.job());
    const spared = { 'uploads/x': 'x', 'error.log': 'e', [`enmuster-${'a'.repeat(32)}.php`]: 'receiver' };
    const strays = { 'a/stray': 'one', 'old/deep/stray': 'two' };
    site.put({ ...spared, ...strays });
    expect(await failure(clean(site.job()))).toMatchObject({ exitCode: 12, details: { paths: Object.keys(strays) } });
    await clean(site.job(), { yes: true });
    expect([site.tree(), fs.existsSync(site.at('old'))]).toEqual([{ ...SITE, ...spared }, false]);
    await rollback(site.job());
    expect(site.tree()).toEqual({ ...SITE, ...spared, ...strays });
  });
});

test('a dry run of any operation writes nothing on either side, and runs no command', async () => {
  const steps = {
    before: ['echo > ran'],
    after: ['echo > ran'],
    remoteAfter: ['echo > ran'],
    maintenanceFile: '.maintenance',
  };
  const { site } = await withVersions(2);
  site.repo.commit({ 'index.html': 'third' });
  site.put({ stray: 'x', at2: null });
  const fresh = site.job({ steps, connection: { scheme: 'file', path: site.at('new') } });
  const everything = () =>
    [site.root, site.repo.folder, site.context.env.HOME].flatMap((folder) =>
      ['', ...fs.readdirSync(folder, { recursive: true })].map((path) => [
        path,
        fs.statSync(join(folder, path)).mtimeMs,
      ]),
    );
  const before = everything();
  const [job, options] = [site.job({ steps }), { dryRun: true, yes: true }];
  const outcomes = [
    await push(fresh, options),
    await catchup(fresh, options),
    await push(job, options),
    await clean(job, options),
  ];
  outcomes.push((await verify(job, { ...options, repair: true })).repair, await rollback(job, { ...options, to: '2' }));
  await Promise.all([
    unlock(job, options),
    setMaintenance(job, true, options),
    diagnose(job, options),
    status(job),
    history(job),
  ]);
  expect(outcomes.map(({ outcome }) => outcome)).toEqual([
    'deployed',
    'recorded',
    'deployed',
    'cleaned',
    'repaired',
    'unchanged',
  ]);
  expect(everything()).toEqual(before);
});
