import { chmodSync, existsSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { LazyManifest } from '../../src/remote/lazy-manifest.ts';
import { StateFiles } from '../../src/remote/state-files.ts';
import { ProgramStore } from '../../src/source/git/program-store.ts';
import { tempFolder } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { faulty } from './faults.ts';
import { failure, testSite } from './site.ts';

const FILES = { 'index.html': 'home', 'a.js': 'a', 'config.php': 'config', 'notes.txt': 'notes' };

/** A deployed site. `again` pushes, and says whether that listed the commit. */
async function deployed(settings = {}, files = FILES) {
  const site = testSite(files, settings);
  const list = vi.spyOn(ProgramStore.prototype, 'list');
  onTestFinished(() => {
    vi.restoreAllMocks();
    vi.useRealTimers();
  });
  await push(site.job());
  const again = async (overrides = {}, options = {}) => {
    list.mockClear();
    return { ...(await push(site.job(overrides), options)), listed: list.mock.calls.length > 0 };
  };
  return { ...site, again };
}

const SHORT = { outcome: 'unchanged', listed: false };

test('right after a deploy, a push with nothing to do reads no listing and no manifest, and still tells of edits', async () => {
  const many = Object.fromEntries(Array.from({ length: 300 }, (_, n) => [`page${n}.html`, `${n}`]));
  const site = await deployed({}, many);
  site.repo.commit({ 'page1.html': 'changed' });
  await site.again();
  const looks = vi.spyOn(LazyManifest.prototype, 'all', 'get');
  writeTree(site.repo.folder, { 'page2.html': 'not committed' });
  expect(await site.again()).toMatchObject({ ...SHORT, files: 300, firstDeploy: false });
  expect(looks).not.toHaveBeenCalled();
  expect(site.notes()).toEqual(['Uncommitted edits to 1 file are not deployed.']);
  expect((await site.again({}, { all: true })).changes).toHaveLength(300);
});

test('changed rules are noticed', async () => {
  const site = await deployed({ source: { exclude: ['notes.txt'] } });
  expect(await site.again()).toMatchObject(SHORT);
  await site.again({ source: {} });
  expect(site.tree()).toEqual(FILES);
  const renaming = (pattern) => ({ source: { modifiers: [{ pattern, rename: 'b.js' }] } });
  await site.again(renaming(/^none$/));
  await site.again(renaming(/^a\.js$/));
  expect(site.tree()['b.js']).toBe('a');
});

test('an ignore file that is not committed counts, and what it leaves behind is told at every push', async () => {
  const site = await deployed();
  writeTree(site.repo.folder, { '.enmusterignore': 'notes.txt' });
  await site.again();
  await site.again();
  expect(site.notes().filter((note) => note.startsWith('Deployed earlier'))).toHaveLength(2);
});

test("another machine's rollback is noticed, and so is a kept file that is gone", async () => {
  const site = await deployed({ keep: ['config.php'] });
  site.repo.commit({ 'index.html': 'second' });
  await site.again();
  await rollback(site.job());
  expect((await site.again()).changes).toMatchObject([{ path: 'index.html' }]);
  expect(await site.again()).toMatchObject(SHORT);
  rmSync(site.at('config.php'));
  await site.again();
  expect(site.tree()).toEqual({ ...FILES, 'index.html': 'second' });
});

test('a deploy of another commit that was killed at any step is noticed', async () => {
  const site = await deployed();
  const first = (await site.again()).commit;
  site.repo.commit({ 'index.html': 'second', 'a.js': 'second' });
  for (let at = 1, fault = null; !fault || fault.happened; at += 2) {
    expect(await site.again({}, { rev: first })).toMatchObject({ commit: first });
    expect([site.tree(), readdirSync(site.privatePath('stage')), site.isLocked()]).toEqual([FILES, [], false]);
    fault = faulty({ at, kind: 'kill' });
    await push(site.job({}, { wrapTransport: fault.wrapTransport })).catch(() => {});
  }
});

test('a step that is owed is made up', async () => {
  const flag = join(tempFolder(), 'may-pass');
  const site = await deployed();
  const steps = { remoteAfter: [`test -e ${flag} && touch ${flag}.ran`] };
  site.repo.commit({ 'index.html': 'second' });
  await failure(site.again({ steps }));
  // Without the setting nothing is owed, so the site counts as settled.
  await site.again();
  writeFileSync(flag, '');
  await site.again({ steps });
  expect(existsSync(`${flag}.ran`)).toBe(true);
});

test('a lingering file goes when it is due', async () => {
  const site = await deployed({ linger: { patterns: ['*.js'], days: 2 } });
  site.repo.commit({ 'a.js': null });
  await site.again();
  expect([await site.again(), site.tree()['a.js']]).toMatchObject([SHORT, 'a']);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 3 * 86_400_000 });
  await site.again();
  expect(site.tree()['a.js']).toBeUndefined();
});

test('a plain folder that is as it was needs no manifest, and any change to it is noticed', async () => {
  const many = Object.fromEntries(Array.from({ length: 300 }, (_, n) => [`page${n}.html`, `${n}`]));
  const site = await deployed({ source: { tracker: 'folder' } }, many);
  const looks = vi.spyOn(LazyManifest.prototype, 'all', 'get');
  const reads = vi.spyOn(StateFiles.prototype, 'readState');
  const isShort = async () => {
    looks.mockClear();
    const { outcome } = await site.again();
    const { manifest } = await reads.mock.results.at(-1).value;
    return outcome === 'unchanged' && manifest instanceof LazyManifest && looks.mock.calls.length === 0;
  };
  const at = (name) => join(site.repo.folder, name);
  const edits = [
    [() => writeFileSync(at('page1.html'), '7'), { action: 'update', path: 'page1.html' }],
    [() => renameSync(at('page2.html'), at('two.html')), { action: 'move', path: 'two.html' }],
    [() => chmodSync(at('page3.html'), 0o755), { action: 'chmod', path: 'page3.html' }],
    [() => rmSync(at('page4.html')), { action: 'delete', path: 'page4.html' }],
    [() => mkdirSync(at('empty')), { action: 'add', path: 'empty' }],
  ];
  for (const [edit, change] of edits) {
    expect(await isShort()).toBe(true);
    edit();
    expect((await site.again()).changes).toMatchObject([change]);
  }
  await rollback(site.job());
  expect((await site.again()).changes).toMatchObject([{ path: 'empty' }]);
});
