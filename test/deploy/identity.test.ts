import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { catchup } from '../../src/deploy/catchup.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { history, status } from '../../src/deploy/status.ts';
import { verify } from '../../src/deploy/verify.ts';
import { patternOf } from '../../src/plan/likeness.ts';
import { tempFolder } from '../support/context.ts';
import { readTree, writeTree } from '../support/repo.ts';
import { answering, failure, override, testSite } from './site.ts';

const pages = (stem, count) =>
  Object.fromEntries(
    Array.from({ length: count }, (_, index) => [`${stem}-${'abcdefghijklmnopqrst'[index]}.html`, `${stem} ${index}`]),
  );
const SHOP = { 'index.html': 'shop', ...pages('item', 15) };
const at = (path) => ({ connection: { scheme: 'file', path } });
const projectFor = (root, files, settings = {}) => testSite(files, settings, { root, target: at(root) });

describe('another project', () => {
  test('may not delete a site without --yes, and after that the first one may not', async () => {
    const shop = testSite(SHOP);
    await push(shop.job());
    const blog = projectFor(shop.root, { 'index.html': 'blog', 'post.html': 'post' });
    const error = await failure(push(blog.job()));
    expect(error).toMatchObject({ kind: 'confirmation', exitCode: 12 });
    expect(error.message).toMatch(/another project's.*delete 15 of its 16 files/);
    expect(error.details.hint).toContain('--yes');
    await push(blog.job(), { dryRun: true });
    expect(blog.context.warnings.at(-1)).toMatch(/another project's.*--yes/);
    const { context, questions } = answering(blog.context, false);
    await failure(push(blog.job({}, { context })));
    expect(questions).toEqual([expect.stringContaining('item-a.html')]);
    expect(shop.tree()).toEqual(SHOP);

    blog.repo.commit(pages('post', 4));
    await push(blog.job(), { yes: true });
    expect((await failure(push(shop.job()))).message).toContain("another project's");
    await rollback(shop.job());
    expect((await failure(push(blog.job()))).message).toContain("another project's");
  });

  test('is known by its remote, even if most names are shared', async () => {
    const first = testSite({ ...SHOP, ...pages('red', 3) });
    first.repo.git('remote', 'add', 'origin', 'git@site.test:agency/red.git');
    await catchup(first.job());
    const second = projectFor(first.root, { ...SHOP, ...pages('blue', 3) });
    second.repo.git('remote', 'add', 'origin', 'git@site.test:agency/blue.git');
    expect((await failure(push(second.job()))).message).toContain('deployed from another repository');
    second.repo.git('remote', 'set-url', 'origin', 'git@site.test:a-fork/red.git');
    expect((await push(second.job())).outcome).toBe('deployed');
  });

  test('is not what a clone of the same remote is, whatever it deletes and however the URL is spelt', async () => {
    const first = testSite(SHOP);
    first.repo.git('remote', 'add', 'origin', 'git@site.test:Agency/shop.git');
    await push(first.job());
    const shallow = projectFor(first.root, { 'index.html': 'a new shop' });
    shallow.repo.git('remote', 'add', 'origin', 'https://job:token@site.test/agency/shop');
    expect((await push(shallow.job())).counts.deleted).toBe(15);
  });

  test.each([{}, { source: { tracker: 'folder' } }])(
    'is not what a fresh build of the same site is (%j)',
    async (settings) => {
      const build = (hash) => ({
        'index.html': hash,
        ...Object.fromEntries(
          ['index', 'about', 'cart', 'vendor'].map((name) => [`assets/${name}-${hash}.js`, name + hash]),
        ),
      });
      const first = testSite(build('BxkQ-Tfa'), settings);
      await push(first.job());
      await push(projectFor(first.root, build('c9_Lm2Zp'), settings).job());
      expect(first.tree()).toEqual(build('c9_Lm2Zp'));
      expect((await failure(push(projectFor(first.root, SHOP, settings).job()))).exitCode).toBe(12);
    },
  );

  test('is not what the same plain folder is', async () => {
    const site = testSite(SHOP, { source: { tracker: 'folder' } });
    await push(site.job());
    site.repo.git('rm', '-q', 'item-*');
    expect((await push(site.job())).counts.deleted).toBe(15);
  });

  test.each([
    ['js/main.3f2a9c1b.chunk.js', 'js/main.00e1d7aa.chunk.js'],
    ['static/787.1c4d8e0f2b6a9d3c5e7f.js.map', 'static/12.9d3c5e7f1c4d8e0f2b6a.js.map'],
    ['_nuxt/BxkQzTfa.js', '_nuxt/C-9_lmZp.js'],
    ['_next/static/x3Jk-9PqLm_aZ81bVnR0c/_buildManifest.js', '_next/static/Qw7_eRt5YuI-oP2aSdF4g/_buildManifest.js'],
    ['main-5INURTSO.js', 'main-QWERTYUI.js'],
  ])('%s is an earlier build of %s', (old, next) => {
    expect(patternOf(old)).toBe(patternOf(next));
    expect(patternOf(old)).not.toBe(patternOf('js/contact.js'));
  });
});

/** A site in `home/www`, whose state is beside it. */
async function siteWithStateBeside(stateDirIn = () => '../.enmuster') {
  const home = tempFolder();
  const site = projectFor(join(home, 'www'), SHOP, { stateDir: stateDirIn(home) });
  await push(site.job());
  const copy = (name) => fs.cpSync(site.root, join(home, name), { recursive: true, preserveTimestamps: true });
  return { ...site, home, copy, jobAt: (name, more) => site.job({ ...at(join(home, name)), ...more }) };
}

describe.each([
  ['relative', () => '../.enmuster'],
  ['absolute', (home) => join(home, 'state').replaceAll('\\', '/')],
])('state outside the root (%s)', (kind, stateDirIn) => {
  const run = test.skipIf(kind === 'absolute' && process.platform === 'win32');

  run('is refused to an empty folder, a copy and another project, by every operation', async () => {
    const site = await siteWithStateBeside(stateDirIn);
    fs.mkdirSync(join(site.home, 'empty'));
    site.copy('copy');
    writeTree(join(site.home, 'blog'), { 'index.html': 'blog' });
    const before = readTree(site.home, []);
    const dryRun = (job) => push(job, { dryRun: true });
    const repair = (job) => verify(job, { repair: true });
    for (const name of ['missing', 'empty', 'copy', 'blog']) {
      for (const operation of [push, dryRun, status, catchup, rollback, verify, repair]) {
        const error = await failure(operation(site.jobAt(name)));
        expect(error).toMatchObject({ kind: 'config', exitCode: 2 });
        expect(error.message).toMatch(/belongs to the site in .*www/);
      }
    }
    expect(readTree(site.home, [])).toEqual(before);
    // The cure leaves the first site its state.
    expect(await push(site.jobAt('copy', { stateDir: '../enmuster-copy' }))).toMatchObject({ firstDeploy: true });
    expect((await push(site.job())).outcome).toBe('unchanged');
  });

  run('follows a renamed root by itself, and a copied one when told', async () => {
    const site = await siteWithStateBeside(stateDirIn);
    fs.renameSync(site.root, join(site.home, 'renamed'));
    expect((await push(site.jobAt('renamed'))).outcome).toBe('unchanged');
    expect((await failure(push(site.job()))).exitCode).toBe(2);

    fs.cpSync(join(site.home, 'renamed'), site.root, { recursive: true });
    expect((await failure(push(site.job()))).details.hint).toContain('--moved');
    await verify(site.job(), { moved: true, dryRun: true });
    await failure(push(site.job()));
    expect((await verify(site.job(), { moved: true })).differs).toBe(false);
    expect((await push(site.job())).outcome).toBe('unchanged');
    expect((await failure(push(site.jobAt('renamed')))).exitCode).toBe(2);

    await verify(site.jobAt('new'), { moved: true, repair: true });
    expect(readTree(join(site.home, 'new'))).toEqual(SHOP);
  });

  test.skipIf(process.platform === 'win32')('knows a link to its root, and proves that once', async () => {
    const site = await siteWithStateBeside(stateDirIn);
    fs.symlinkSync('www', join(site.home, 'public_html'));
    const asked = [];
    const wrapTransport = (inner) =>
      override(inner, { stat: (paths) => (asked.push(...paths) && inner.stat(paths)) || [] });
    expect((await status(site.jobAt('public_html'))).upToDate).toBe(true);
    await push(site.jobAt('public_html'));
    for (const name of ['www', 'public_html']) await push({ ...site.jobAt(name), wrapTransport });
    expect(asked).toEqual([]);
    expect(fs.readdirSync(site.root).sort()).toEqual(Object.keys(SHOP).sort());
  });
});

test('state on this machine is refused to a copy of its site, which can have its own', async () => {
  const site = projectFor(join(tempFolder(), 'www'), SHOP, { state: 'local' });
  await push(site.job());
  const copy = join(site.root, '../copy');
  fs.cpSync(site.root, copy, { recursive: true, preserveTimestamps: true });
  expect((await failure(push(site.job(at(copy))))).exitCode).toBe(2);
  site.repo.commit({ 'index.html': 'new' });
  expect((await push(site.job({ ...at(copy), stateDir: 'own' }))).firstDeploy).toBe(true);
  expect((await push(site.job({ stateDir: '../moved' }))).counts).toMatchObject({ added: 0, updated: 1 });
});

test('--moved holds while the state is yet to move to this machine', async () => {
  const site = projectFor(join(tempFolder(), 'www'), SHOP, { stateDir: '../state' });
  await push(site.job());
  const copy = join(site.root, '../copy');
  fs.cpSync(site.root, copy, { recursive: true, preserveTimestamps: true });
  const there = () => site.job({ ...at(copy), state: 'local' });
  expect((await failure(push(there()))).details.hint).toContain('--moved');
  await verify(there(), { moved: true });
  site.repo.commit({ 'index.html': 'new' });
  expect((await push(there())).counts).toMatchObject({ added: 0, updated: 1 });
});

describe('a changed stateDir', () => {
  async function siteWithHotFix(settings = {}) {
    const site = projectFor(join(tempFolder(), 'www'), SHOP, settings);
    await push(site.job());
    site.repo.commit({ 'item-a.html': 'second' });
    await push(site.job());
    site.put({ 'index.html': 'a hot fix' });
    const forget = () => fs.rmSync(join(site.repo.folder, '.git/enmuster'), { recursive: true });
    return { ...site, forget };
  }

  test.each([
    ['.enmuster', '../private/state', 'remembered'],
    ['hidden', '.enmuster', 'remembered'],
    ['../a', '../b', 'remembered'],
    ['.enmuster', '../private/state', 'found'],
    ['enmuster-state', '.enmuster', 'found'],
    ['../.enmuster', '.enmuster', 'found'],
  ])('takes state and backups from %s to %s, where it is %s', async (from, stateDir, how) => {
    const site = await siteWithHotFix({ stateDir: from });
    if (how === 'found') site.forget();
    const job = site.job({ stateDir });
    expect((await status(job)).upToDate).toBe(true);
    expect(await push(job, { dryRun: true })).toMatchObject({ outcome: 'unchanged' });
    expect(fs.existsSync(site.at(stateDir))).toBe(false);
    if (how === 'found') expect((await history(job)).deploys).toHaveLength(2);

    expect(await push(job)).toMatchObject({ outcome: 'unchanged', firstDeploy: false });
    expect(site.notes().at(-1)).toBe(`Moved the state and the backups from ${from} to ${stateDir}.`);
    expect(fs.existsSync(site.at(from))).toBe(false);
    await rollback(job);
    expect(readTree(site.root, [stateDir])).toEqual({ ...SHOP, 'index.html': 'a hot fix' });
  });

  test('leaves alone the state of another deploy to the same root', async () => {
    const site = await siteWithHotFix();
    const docs = projectFor(site.root, { 'docs/a.html': 'docs' }, { stateDir: 'docs-state' });
    expect((await push(docs.job())).firstDeploy).toBe(true);
    expect((await push(site.job({ stateDir: '.enmuster-second' }))).firstDeploy).toBe(true);
    expect((await history(site.job())).deploys).toHaveLength(2);
  });

  test('that can’t be made changes nothing, and names the way back', async () => {
    const site = await siteWithHotFix();
    site.put({ '../file': 'in the way' });
    const error = await failure(push(site.job({ stateDir: '../file/state' })));
    expect(error.details.hint).toContain('set it back to ".enmuster"');
    expect(site.isLocked()).toBe(false);
    expect((await push(site.job())).outcome).toBe('unchanged');
  });
});
