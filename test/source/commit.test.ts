import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chownSync, existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { collect } from '../../src/base/content.ts';
import { tempFolder, testContext } from '../support/context.ts';
import { AWKWARD_NAMES } from '../support/names.ts';
import { testRepo, writeTree } from '../support/repo.ts';
import { cloneOf, failureOf, filesOf, open, snapshotOf, textsOf, withoutGit } from './support.ts';

describe.each([
  ['git', () => testContext()],
  ['isomorphic-git', withoutGit],
])('a commit read by %s', (_, newContext) => {
  const files = (folder, settings = {}) => filesOf(folder, { context: newContext(), ...settings });

  test('the committed bytes go, and uncommitted edits are counted', async () => {
    const repo = testRepo({ 'a.txt': 'a', 'b/run.sh': { text: 'run', mode: 0o755 }, empty: '' });
    writeTree(repo.folder, { 'a.txt': 'edited', 'new.txt': 'untracked' });
    const source = await open(repo.folder, { context: newContext() });
    const snapshot = await source.snapshot();
    expect(await textsOf(snapshot)).toEqual({ 'a.txt': 'a', 'b/run.sh': 'run', empty: '' });
    expect(snapshot.entries.get('b/run.sh')).toMatchObject({
      mode: 'exec',
      size: 3,
      id: repo.git('rev-parse', ':b/run.sh'),
    });
    expect(source.commit).toEqual({ id: repo.git('rev-parse', 'HEAD'), subject: 'Add the site', branch: 'main' });
    expect(await source.repository.countUncommitted()).toBe(1);
    expect(await source.repository.hasCommit(source.commit.id)).toBe(true);
    expect(await source.repository.hasCommit('1'.repeat(40))).toBe(false);
  });

  test('awkward names stay as they are, with / between folders', async () => {
    const site = Object.fromEntries([...AWKWARD_NAMES, 'line\nfeed'].map((name) => [`a/b/${name}`, name]));
    expect(await files(testRepo(site).folder)).toEqual(site);
  });

  test('any branch, tag or revision, from packs too', async () => {
    const repo = testRepo({ a: '1' });
    const first = repo.git('rev-parse', '--short', 'HEAD');
    repo.git('tag', '-a', '-m', 'One', 'v1');
    repo.git('branch', 'live');
    repo.commit({ a: '2' });
    repo.git('tag', 'live');
    repo.git('gc', '-q');
    for (const rev of ['v1', first, 'HEAD~1', 'main^'])
      expect(await files(repo.folder, { options: { rev } })).toEqual({ a: '1' });
    expect(await files(repo.folder, { branch: 'live' })).toEqual({ a: '1' });
    expect(await files(repo.folder, { branch: 'live', options: { rev: 'main' } })).toEqual({ a: '2' });
    for (const rev of ['nope', '--all', 'HEAD~9']) {
      expect(await failureOf(files(repo.folder, { options: { rev } }))).toMatchObject({
        kind: 'git',
        message: expect.stringContaining('names no commit'),
      });
    }
  });

  test('"branch" in a detached clone finds the remote-tracking branch, and never settles for HEAD', async () => {
    const repo = testRepo({ a: 'main' });
    repo.git('checkout', '-qb', 'feature');
    repo.commit({ a: 'feature' });
    const clone = cloneOf(repo);
    repo.git('-C', clone, 'checkout', '-q', '--detach');
    expect(await files(clone, { branch: 'main' })).toEqual({ a: 'main' });
    expect((await failureOf(files(clone, { branch: 'live' }))).details.hint).toContain('git fetch origin live');
  });

  test('a subfolder, in a shallow clone, a bare clone and a linked worktree', async () => {
    const repo = testRepo({ 'web [1]/a': 'old', 'web [1]x/b': '', 'other/c': '' });
    const worktree = join(tempFolder(), 'tree');
    repo.git('worktree', 'add', '-q', worktree);
    repo.commit({ 'web [1]/a': 'new' });
    expect(await files(cloneOf(repo, '--depth=1'), { source: 'web [1]' })).toEqual({ a: 'new' });
    expect(await files(cloneOf(repo, '--bare'), { source: 'web [1]' })).toEqual({ a: 'new' });
    expect(await files(join(worktree, 'web [1]'))).toEqual({ a: 'old' });
  });

  test('an ignored dist is a folder, a placeholder in it or not; an uncommitted one is an error', async () => {
    const repo = testRepo({ '.gitignore': 'dist/\nout/*\n!out/.gitkeep\n', 'out/.gitkeep': '' });
    writeTree(repo.folder, { 'dist/a': 'built', 'out/b': 'built', 'draft/c': '' });
    expect(await files(repo.folder, { source: 'dist' })).toEqual({ a: 'built' });
    expect(await files(repo.folder, { source: 'out' })).toEqual({ '.gitkeep': '', b: 'built' });
    expect((await failureOf(files(repo.folder, { source: 'draft' }))).details.hint).toContain('"tracker"');
    expect(await failureOf(files(repo.folder, { source: 'dist', tracker: 'git' }))).toMatchObject({ kind: 'git' });
    expect(await failureOf(files(repo.folder, { source: 'dist', options: { rev: 'main' } }))).toMatchObject({
      kind: 'usage',
    });
    writeTree(repo.folder, { dist: null });
    expect((await failureOf(files(repo.folder, { source: 'dist' }))).message).toContain('does not exist');
  });

  test('a repository with no commit is no plain folder', async () => {
    const repo = testRepo();
    writeTree(repo.folder, { a: '' });
    expect((await failureOf(files(repo.folder))).message).toContain('no commit');
  });

  test('a lost object is an error', async () => {
    const repo = testRepo({ a: 'lost' });
    const id = repo.git('rev-parse', ':a');
    rmSync(join(repo.folder, '.git/objects', id.slice(0, 2), id.slice(2)));
    expect(await failureOf(files(repo.folder))).toMatchObject({ kind: 'git', message: expect.stringContaining(id) });
  });
});

test("a large commit's sizes are cached, but not in a dry run, and a lost object is still an error", async () => {
  const repo = testRepo({ a: 'one', b: '' });
  const id = repo.git('rev-parse', ':a');
  const input = Array.from({ length: 25_000 }, (_, n) => `100644 ${id}\tmany/${n}\n`).join('');
  execFileSync('git', ['update-index', '--index-info'], { cwd: repo.folder, env: repo.env, input });
  const commit = () => repo.git('update-ref', 'HEAD', repo.git('commit-tree', '-m', 'Many', repo.git('write-tree')));
  const sizes = async (options) => {
    const { entries } = await snapshotOf(repo.folder, { options });
    return ['a', 'b', 'many/7'].map((path) => entries.get(path).size);
  };
  commit();
  expect([await sizes({ readOnly: true }), existsSync(join(repo.folder, '.git/enmuster'))]).toEqual([[3, 0, 3], false]);
  expect([await sizes(), existsSync(join(repo.folder, '.git/enmuster'))]).toEqual([[3, 0, 3], true]);
  writeTree(repo.folder, { a: 'longer' });
  repo.git('add', 'a');
  commit();
  expect(await sizes()).toEqual([6, 0, 3]);
  rmSync(join(repo.folder, '.git/objects', id.slice(0, 2), id.slice(2)));
  const { content } = (await snapshotOf(repo.folder)).entries.get('many/7');
  expect(await failureOf(collect(content.open()))).toMatchObject({ kind: 'git', message: expect.stringContaining(id) });
});

test('a SHA-256 repository keeps its own ids, and needs the program', async () => {
  const repo = testRepo({ a: 'a' }, ['--object-format=sha256']);
  const snapshot = await snapshotOf(repo.folder);
  expect(snapshot.entries.get('a').id).toHaveLength(64);
  expect(await textsOf(snapshot)).toEqual({ a: 'a' });
  expect((await failureOf(open(repo.folder, { context: withoutGit() }))).message).toContain('SHA-256');
});

test('a partial clone fetches its blobs at once, and a dry run keeps none of them', async () => {
  const site = { a: '1', 'b/c': '2', 'b/d': '3' };
  const repo = testRepo(site);
  repo.git('config', 'uploadpack.allowFilter', 'true');
  const clone = cloneOf(repo, '--filter=blob:none', '--no-checkout');
  const packs = () => readdirSync(join(clone, '.git/objects/pack')).filter((name) => name.endsWith('.pack'));
  expect(await filesOf(clone, { options: { readOnly: true } })).toEqual(site);
  expect(packs()).toHaveLength(1);
  expect((await failureOf(open(clone, { context: withoutGit() }))).message).toContain('partial clone');
  expect(await filesOf(clone)).toEqual(site);
  expect(packs()).toHaveLength(2);

  const offline = cloneOf(repo, '--filter=blob:none', '--no-checkout');
  rmSync(join(repo.folder, '.git'), { recursive: true });
  expect((await failureOf(filesOf(offline))).message).toContain('partial clone lacks 3');
});

describe('in a hook', () => {
  const inHook = (cwd, env) => testContext({ cwd, env });

  test('relative variables, with the source in a subfolder', async () => {
    const repo = testRepo({ 'web/a': 'a', b: '' });
    const context = inHook(repo.folder, { GIT_DIR: '.git', GIT_INDEX_FILE: '.git/index', GIT_PREFIX: 'web/' });
    const source = await open(repo.folder, { source: 'web', context });
    expect(await textsOf(await source.snapshot())).toEqual({ a: 'a' });
    expect(await source.repository.countUncommitted()).toBe(0);
  });

  test('a bare repository, with the configuration in it or elsewhere', async () => {
    const bare = cloneOf(testRepo({ 'web/a': 'a' }), '--bare');
    const elsewhere = tempFolder();
    for (const folder of [bare, elsewhere]) {
      expect(await filesOf(folder, { source: 'web', context: inHook(bare, { GIT_DIR: '.' }) })).toEqual({ a: 'a' });
    }
    const context = inHook(bare, { GIT_DIR: '.', GIT_WORK_TREE: elsewhere });
    expect(await filesOf(elsewhere, { context })).toEqual({ 'web/a': 'a' });
  });

  test("another repository is not read through the hook's variables", async () => {
    const [hooked, other] = [testRepo({ a: 'hooked' }), testRepo({ a: 'other' })];
    const context = inHook(hooked.folder, { GIT_DIR: '.git', GIT_OBJECT_DIRECTORY: '.git/objects' });
    expect(await filesOf(other.folder, { context })).toEqual({ a: 'other' });
  });
});

test('dubious ownership gets the cure, and no fall back to a plain folder', async () => {
  const repo = testRepo({ a: '' });
  const isRoot = process.getuid?.() === 0;
  if (isRoot) chownSync(repo.folder, 12345, 12345);
  const context = testContext({ env: isRoot ? {} : { GIT_TEST_ASSUME_DIFFERENT_OWNER: '1' } });
  const error = await failureOf(open(repo.folder, { context }));
  expect(error.kind).toBe('git');
  execFileSync('sh', ['-c', error.details.hint.replace(/.*run: /, '')], { env: context.env, cwd: context.cwd });
  expect(await filesOf(repo.folder, { context })).toEqual({ a: '' });
});

test('a damaged index stops nothing, but a damaged repository is no plain folder', async () => {
  const repo = testRepo({ a: 'a' });
  writeTree(repo.folder, { '.git/index': 'damaged' });
  expect(await (await open(repo.folder)).repository.countUncommitted()).toBe(0);
  writeTree(repo.folder, { '.git/HEAD': 'damaged' });
  expect((await failureOf(open(repo.folder))).details.hint).toContain('Mend the repository');
});

test('a reader that stalls or gives up holds up no other, loose or packed, from any offset', async () => {
  const big = randomBytes(3_000_000);
  const repo = testRepo({ big, small: 'small' });
  for (const prepare of [() => {}, () => repo.git('gc', '-q')]) {
    prepare();
    const { entries } = await snapshotOf(repo.folder);
    const stalled = entries.get('big').content.open()[Symbol.asyncIterator]();
    await stalled.next();
    const smalls = await Promise.all(Array.from({ length: 500 }, () => collect(entries.get('small').content.open(2))));
    expect(new Set(smalls.map(String))).toEqual(new Set(['all']));
    expect((await collect(entries.get('big').content.open(1_234_567))).equals(big.subarray(1_234_567))).toBe(true);
    await stalled.return();
  }
});

test('reading a commit leaves the repository as it was', async () => {
  const repo = testRepo({ a: 'a' });
  const source = await open(repo.folder);
  const { entries } = await source.snapshot();
  await source.close();
  expect(existsSync(source.cacheFolder)).toBe(false);
  await expect(collect(entries.get('a').content.open())).rejects.toThrow();
});
