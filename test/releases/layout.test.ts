import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { catchup } from '../../src/deploy/catchup.ts';
import { clean } from '../../src/deploy/clean.ts';
import { pushGroup } from '../../src/deploy/group.ts';
import { setMaintenance } from '../../src/deploy/maintenance.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { history, status } from '../../src/deploy/status.ts';
import { verify } from '../../src/deploy/verify.ts';
import { answering, failure } from '../deploy/site.ts';
import { releaseSite, served, sharing } from './site.ts';

const SITE = { 'index.html': 'one', 'css/same.css': 'same', gone: 'goes', from: 'moves', run: 'tool' };

async function deployed(files = SITE, settings = {}) {
  const site = releaseSite(files, settings);
  await push(site.job());
  return site;
}

async function pushing(site, changes, settings = {}, options = {}) {
  site.repo.commit(changes);
  return push(site.job(settings), options);
}

test('a release sends only what changed, links the rest, and leaves the older one as it was', async () => {
  const site = await deployed();
  const old = site.current();
  site.sent.length = 0;
  await pushing(site, {
    'index.html': 'second',
    gone: null,
    from: null,
    to: 'moves',
    run: { text: 'tool', mode: 0o755 },
  });
  expect(site.live()).toEqual({ 'index.html': 'second', 'css/same.css': 'same', to: 'moves', run: 'tool' });
  expect([site.sent, served(site.at(old))]).toEqual([[6], SITE]);
  expect(site.inode('current/css/same.css')).toBe(site.inode(`${old}/css/same.css`));
  expect([old, 'current'].map((folder) => fs.statSync(site.at(`${folder}/run`)).mode & 0o100)).toEqual([0, 0o100]);
  expect(fs.readdirSync(site.root).sort()).toEqual(['.enmuster', 'current', 'releases', 'shared']);
  expect(await verify(site.job(), { checksum: true })).toMatchObject({ differs: false, unknown: [] });
  expect(await status(site.job())).toMatchObject({ upToDate: true });

  site.sent.length = 0;
  await rollback(site.job());
  expect([site.current(), site.sent, site.context.warnings]).toEqual([old, [], []]);
  expect(await verify(site.job())).toMatchObject({ differs: false, checked: 5 });
});

test('a folder keeps a mode that was set on the host, and a new one gets folderMode', async () => {
  const site = await deployed(SITE, { folderMode: 0o751 });
  fs.chmodSync(site.at('current/css'), 0o775);
  await pushing(site, { 'new/file': 'x' });
  const modes = ['releases', 'current', 'current/css', 'current/new'].map(
    (path) => fs.statSync(site.at(path)).mode & 0o777,
  );
  expect(modes).toEqual([0o751, 0o751, 0o775, 0o751]);
});

test("a new shared folder keeps the setgid bit of the root's, with folderMode", async () => {
  const site = releaseSite(SITE, { folderMode: 0o750, ...sharing('uploads/') });
  fs.mkdirSync(site.root, { recursive: true });
  fs.chmodSync(site.root, 0o2750);
  await push(site.job());
  expect(fs.statSync(site.at('shared/uploads')).mode & 0o7777).toBe(0o2750);
});

test('a rollback gives the files that return a later time than those they replace', async () => {
  const site = await deployed();
  await pushing(site, { 'index.html': 'two' });
  const timeOf = () => fs.statSync(site.at('current/index.html')).mtimeMs;
  const replaced = timeOf();
  await rollback(site.job());
  expect(timeOf()).toBeGreaterThan(replaced);
});

test('a lowered "backups" frees its room before anything is sent', async () => {
  const site = await deployed({ n: '1' });
  for (const n of ['2', '3']) await pushing(site, { n });
  const failing = { backups: 1, steps: { remoteBefore: ['false'] } };
  await failure(pushing(site, { n: '4' }, failing));
  expect(site.releases().map((name) => served(site.at(`releases/${name}`)).n)).toEqual(['2', '3']);
});

test.each([0, 1, 2])('with %i backups, that many older releases stay, and history knows which', async (backups) => {
  const site = await deployed({ n: '1' }, { backups });
  for (const n of ['2', '3', '4']) await pushing(site, { n });
  expect(site.releases().map((name) => served(site.at(`releases/${name}`)).n)).toEqual(
    ['2', '3', '4'].slice(2 - backups),
  );
  const reachable = (await history(site.job())).deploys.filter(({ restorable }) => restorable).map(({ id }) => id);
  expect(reachable).toEqual(['4', '3', '2'].slice(0, backups + 1));
  expect([site.isLocked(), site.lockName().includes('~')]).toEqual([false, false]);
});

test('the release that a rollback made live is not pruned, and a commit with no new file makes none', async () => {
  const site = await deployed({ n: 'good' }, { backups: 1 });
  for (const n of ['bad', 'worse']) {
    await pushing(site, { n });
    await rollback(site.job());
    expect([site.live(), site.releases().length]).toEqual([{ n: 'good' }, 2]);
  }
  await pushing(site, { n: 'fixed' });
  const before = site.releases();
  expect(await pushing(site, {})).toMatchObject({ outcome: 'recorded' });
  expect(site.releases()).toEqual(before);
});

test('a rollback to a release that was spoiled or removed changes nothing', async () => {
  const site = await deployed();
  const old = site.current();
  await pushing(site, { 'index.html': 'two' });
  site.put({ [`${old}/index.html`]: 'spoiled' });
  expect(await failure(rollback(site.job()))).toMatchObject({ exitCode: 5, details: { paths: ['index.html'] } });
  site.put({ [old]: null });
  expect(await failure(rollback(site.job()))).toMatchObject({ exitCode: 5 });
  expect(site.live()['index.html']).toBe('two');
});

describe('shared paths', () => {
  const files = { page: '1', 'config/.env': 'seed', 'uploads/logo': 'seed' };
  const settings = sharing('config/.env', 'uploads/', 'logs/');

  test('are seeded once, linked into each release, and never overwritten or pruned', async () => {
    const site = await deployed(files, { ...settings, backups: 0 });
    expect([site.live(), fs.readdirSync(site.at('current/logs'))]).toEqual([files, []]);
    site.put({ 'current/config/.env': 'live', 'current/uploads/photo': 'new', 'shared/uploads/logo': null });
    await pushing(site, { page: '2', 'config/.env': 'other', 'uploads/more': 'x' });
    await clean(site.job(), { yes: true });
    expect(site.live()).toEqual({ page: '2', 'config/.env': 'live', 'uploads/photo': 'new' });
    expect(await verify(site.job())).toMatchObject({ differs: false, unknown: [] });
  });

  test('name a link of the host that led elsewhere', async () => {
    const site = await deployed({ page: '1' });
    site.put({ 'elsewhere/photo': 'x' });
    fs.symlinkSync(site.at('elsewhere'), site.at('current/uploads'));
    await push(site.job(sharing('uploads/')));
    expect(site.context.warnings).toEqual([expect.stringContaining('will no longer have: uploads')]);
  });

  test('that exist nowhere are named', async () => {
    const site = await deployed({ page: '1' }, sharing('storage'));
    expect(site.context.warnings).toEqual([expect.stringContaining('write "storage/" if it is a folder')]);
  });

  test('take in what the site wrote, also in an earlier release, when the advice is followed', async () => {
    const site = await deployed({ page: '1', 'uploads/logo': 'seed' });
    site.put({ 'current/uploads/first.jpg': 'a' });
    const { context, questions } = answering(site.context, false);
    site.repo.commit({ page: '2' });
    expect(await failure(push(site.job({}, { context })))).toMatchObject({ exitCode: 12 });
    expect(questions).toEqual([expect.stringContaining('uploads/first.jpg')]);
    await push(site.job());
    expect(site.context.warnings.splice(0)).toEqual([expect.stringContaining('"shared": ["uploads/"]')]);

    site.put({ 'current/uploads/second.jpg': 'b' });
    expect(await push(site.job(sharing('uploads/')))).toMatchObject({ outcome: 'deployed' });
    const all = { 'uploads/logo': 'seed', 'uploads/first.jpg': 'a', 'uploads/second.jpg': 'b' };
    expect([site.live(), site.shared(), site.context.warnings]).toEqual([{ page: '2', ...all }, all, []]);
  });

  test('that stop being shared come from the source again, and shared/ keeps what it had', async () => {
    const site = await deployed(files, settings);
    site.put({ 'current/uploads/photo': 'new' });
    await push(site.job({ source: {} }));
    expect([site.live(), site.shared()['uploads/photo']]).toEqual([files, 'new']);
  });
});

test("a release with the site's own files is not pruned in silence", async () => {
  const site = await deployed({ n: '1' }, { backups: 1 });
  site.put({ 'current/logs/today': 'x' });
  await pushing(site, { n: '2' });
  await pushing(site, { n: '3' });
  expect(site.context.warnings[1]).toMatch(/^Pruned releases\/1-\w+, with what the site had written there: logs\.$/);
});

test('files under keep follow the link, forwards and back', async () => {
  const site = await deployed({ n: '1', 'config.ini': 'sample' }, { keep: ['config.ini', 'data/'] });
  await pushing(site, { n: '2' });
  site.put({ 'current/config.ini': null });
  site.put({ 'current/config.ini': 'filled in', 'current/data/db': 'rows' });
  const own = { 'config.ini': 'filled in', 'data/db': 'rows' };
  await pushing(site, { n: '3', 'config.ini': 'new sample' });
  expect(site.live()).toEqual({ n: '3', ...own });
  await rollback(site.job(), { to: '1' });
  expect([site.live(), site.context.warnings]).toEqual([{ n: '1', ...own }, []]);
});

describe('on the host', () => {
  test.each(['index.html', 'css/same.css'])(
    'an edit to %s stops a push and a rollback; --force leaves it in its release',
    async (path) => {
      const site = await deployed();
      await pushing(site, { run: 'new' });
      const old = site.current();
      site.put({ [`current/${path}`]: null });
      site.put({ [`current/${path}`]: 'a hot fix' });
      expect(await failure(pushing(site, { 'index.html': 'two' }))).toMatchObject({
        exitCode: 11,
        details: { paths: [path] },
      });
      expect(await failure(rollback(site.job()))).toMatchObject({ exitCode: 11 });
      await push(site.job(), { force: true });
      expect(site.live()).toEqual({ ...SITE, run: 'new', 'index.html': 'two' });
      expect(served(site.at(old))[path]).toBe('a hot fix');
    },
  );

  test('a missing file is sent again, and repair and clean each make a release', async () => {
    const site = await deployed();
    site.put({ 'current/gone': null });
    await pushing(site, { run: 'new' });
    site.put({ 'current/run': 'defaced', 'current/stray': 'x' });
    await clean(site.job(), { yes: true });
    expect(site.live()).toEqual({ ...SITE, run: 'defaced' });
    await verify(site.job(), { repair: true });
    expect([site.live(), site.releases().length]).toEqual([{ ...SITE, run: 'new' }, 4]);
  });

  test('a link that someone else flipped stops the push, and their release is never pruned', async () => {
    const site = await deployed({ n: '1' }, { backups: 0 });
    site.put({ 'releases/theirs/n': '1', current: null });
    fs.symlinkSync('releases/theirs', site.at('current'));
    expect((await failure(pushing(site, { n: '2' }))).message).toContain('current leads to releases/theirs');
    await push(site.job(), { force: true });
    await pushing(site, { n: '3' });
    expect([site.live(), served(site.at('releases/theirs')), site.releases().length]).toEqual([
      { n: '3' },
      { n: '1' },
      2,
    ]);
  });
});

describe('remoteBefore', () => {
  const steps = {
    remoteBefore: [
      'pwd -P; cat ../../current/n; echo built >> log; mkdir vendor; cp n vendor/n; sed -i s/v/b/ n; rm junk',
    ],
  };

  test('runs at the final path before it is live, alters no older release, and what it builds is no stray or edit', async () => {
    const site = await deployed({ n: 'v1', log: '', junk: 'x' });
    const first = site.current();
    for (const n of ['v2', 'v3']) {
      await pushing(site, { n }, { steps });
      expect(site.live()).toEqual({ n: n.replace('v', 'b'), log: 'built\n', 'vendor/n': n });
    }
    await pushing(site, { other: 'x' }, { steps });
    expect(site.live()).toMatchObject({ n: 'b3', 'vendor/n': 'v3' });
    expect(site.output()).toContain(`${fs.realpathSync(site.at('current'))}\nb3`);
    expect(served(site.at(first))).toEqual({ n: 'v1', log: '', junk: 'x' });
    expect(await verify(site.job())).toMatchObject({ differs: false, unknown: [] });
    expect(await clean(site.job(), { yes: true })).toMatchObject({ outcome: 'unchanged' });
    await rollback(site.job(), { to: '2' });
    expect([site.live()['vendor/n'], site.context.warnings]).toEqual(['v2', []]);
  });

  test('that fails exits 9, and leaves no trace for visitors or in releases/', async () => {
    const site = await deployed();
    const before = [site.current(), site.releases()];
    const failing = { steps: { remoteBefore: ['exit 3'], maintenanceFile: '.down' } };
    expect(await failure(pushing(site, { run: 'new' }, failing))).toMatchObject({ exitCode: 9 });
    expect([site.current(), site.releases(), site.live()]).toEqual([...before, SITE]);
  });
});

test('maintenance, upgrades and remoteAfter work in the live release, and no flag stays in an older one', async () => {
  const steps = { maintenanceFile: 'var/.down', upgrade: 'up/*', remoteAfter: ['cat n; ls -A var; echo more >> same'] };
  const site = await deployed({ n: 'one', same: '' });
  const first = site.current();
  await pushing(site, { n: 'two', 'up/1': '#!/bin/sh\necho upgraded' }, { steps });
  expect(site.output()).toBe('upgraded\ntwo.down\n');
  expect([served(site.at(first)), site.live()['var/.down']]).toEqual([{ n: 'one', same: '' }, undefined]);

  const flag = { steps: { maintenanceFile: 'var/.down' } };
  await setMaintenance(site.job(flag), true);
  await rollback(site.job(flag), { force: true });
  expect(Object.keys(site.live()).sort()).toEqual(['n', 'same', 'var/.down']);
  await setMaintenance(site.job(flag), false);
  expect(site.live()).toEqual({ n: 'one', same: '' });
});

test('a first push needs no maintenance, a dry run writes nothing, and going back to the start takes the link away', async () => {
  const site = releaseSite(SITE, {
    steps: { maintenanceFile: '.down', remoteAfter: ['cat run'] },
    ...sharing('logs/'),
  });
  await push(site.job(), { dryRun: true });
  expect(fs.readdirSync(site.root)).toEqual([]);
  await push(site.job());
  expect(site.live()).toEqual(SITE);
  await rollback(site.job(), { yes: true });
  expect(fs.readdirSync(site.root)).not.toContain('current');
  await push(site.job());
  expect(site.live()).toEqual(SITE);
});

test('a first release that fails its health check stays, as the web server may not be pointed at it yet', async () => {
  const site = releaseSite(SITE, { steps: { healthCheck: { url: 'http://127.0.0.1:1/' } } });
  const { exitCode, details } = await failure(push(site.job()));
  expect([exitCode, details.hint, site.live()]).toEqual([9, expect.stringContaining('serves current'), SITE]);
});

test('a group builds every release before any link flips', async () => {
  const [good, bad] = [await deployed({ n: '1' }), await deployed({ n: '1' })];
  for (const { repo } of [good, bad]) repo.commit({ n: '2' });
  const results = await pushGroup([good.job(), bad.job({ steps: { remoteBefore: ['sleep 0.3; false'] } })]);
  expect(results).toMatchObject([{ exitCode: 9 }, { exitCode: 9 }]);
  expect([good.live(), bad.live()]).toEqual([{ n: '1' }, { n: '1' }]);
  await pushGroup([good.job(), bad.job()]);
  expect([good.live(), bad.live(), good.releases().length]).toEqual([{ n: '2' }, { n: '2' }, 2]);
});

describe.each([
  ['Deployer', 'releases/7', false],
  ['Capistrano', 'releases/20260101120000', true],
])('a root that %s made', (_, theirs, absolute) => {
  function theirRoot() {
    const site = releaseSite(
      { page: 'new', same: 'same', '.env': 'sample' },
      { ...sharing('.env', 'storage/'), backups: 1 },
    );
    site.put({
      [`${theirs}/page`]: 'old',
      [`${theirs}/same`]: 'same',
      'releases/1/page': 'oldest',
      'shared/.env': 'real',
      'shared/storage/a': 'upload',
    });
    const link = (to, path) =>
      fs.symlinkSync(absolute ? site.at(to) : `${'../'.repeat(path.split('/').length - 1)}${to}`, site.at(path));
    for (const path of ['.env', 'storage']) link(`shared/${path}`, `${theirs}/${path}`);
    link(theirs, 'current');
    return site;
  }

  test.each([false, true])('keeps its shared/ and its releases (after a catchup: %s)', async (catchesUp) => {
    const site = theirRoot();
    const before = served(site.at('releases'));
    if (catchesUp) await catchup(site.job(), { verify: true });
    await push(site.job());
    expect(site.live()).toEqual({ page: 'new', same: 'same', '.env': 'real', 'storage/a': 'upload' });
    await rollback(site.job());
    expect(site.current()).toBe(theirs);
    for (const page of ['2', '3', '4']) await pushing(site, { page });
    expect(served(site.at('releases'))).toMatchObject(before);
    expect([site.releases().length, fs.statSync(site.at(`${theirs}/same`)).nlink]).toEqual([4, 1]);
  });
});

test('a site moves to this layout and back as the manual says, losing no file; changing the setting alone is refused', async () => {
  const site = releaseSite({ page: '1', 'uploads/logo': 'seed' });
  const at = (path, settings) => site.job({ connection: { scheme: 'file', path: site.at(path) }, ...settings });
  const asFiles = () => at('public_html', { layout: 'files' });
  const asReleases = () => at('site', sharing('uploads/'));
  await push(asFiles());
  site.put({ 'public_html/uploads/photo': 'a' });
  expect(await failure(push(at('public_html')))).toMatchObject({ exitCode: 2 });

  fs.mkdirSync(site.at('site'));
  fs.renameSync(site.at('public_html'), site.at('site/current'));
  fs.symlinkSync('site/current', site.at('public_html'));
  site.repo.commit({ page: '2' });
  await push(asReleases());
  site.put({ 'public_html/uploads/later': 'b' });
  const whole = { page: '2', 'uploads/logo': 'seed', 'uploads/photo': 'a', 'uploads/later': 'b' };
  expect([served(site.at('public_html')), site.context.warnings]).toEqual([whole, []]);
  expect(await failure(push(at('site', { layout: 'files' })))).toMatchObject({ exitCode: 2 });

  fs.cpSync(site.at('site/current'), site.at('plain'), { recursive: true, dereference: true });
  fs.unlinkSync(site.at('public_html'));
  fs.renameSync(site.at('plain'), site.at('public_html'));
  await catchup(asFiles(), { verify: true });
  site.repo.commit({ page: '3' });
  await push(asFiles());
  expect(served(site.at('public_html'))).toMatchObject({ ...whole, page: '3' });
});
