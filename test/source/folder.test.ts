import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { collect } from '../../src/base/content.ts';
import { testContext } from '../support/context.ts';
import { testRepo, writeTree } from '../support/repo.ts';
import { addLinks, failureOf, filesOf, folderWith, snapshotOf, textsOf } from './support.ts';

const reads = vi.hoisted(() => []);
vi.mock('node:fs', async (original) => {
  const fs = await original();
  const readFileSync = (file, ...rest) => {
    reads.push(file);
    return fs.readFileSync(file, ...rest);
  };
  return { ...fs, readFileSync };
});

test('a folder gives the ids that Git would, its own times, and its empty folders', async () => {
  const files = { a: 'a', 'b/large': 'x'.repeat(1_000_000) };
  const [folder, repo] = [folderWith(files), testRepo(files)];
  mkdirSync(join(folder, 'cache/empty'), { recursive: true });
  utimesSync(join(folder, 'a'), 1e9, 1e9);
  const snapshot = await snapshotOf(folder);
  expect(await textsOf(snapshot)).toEqual({ ...files, 'cache/empty': '/' });
  for (const path of Object.keys(files)) expect(snapshot.entries.get(path).id).toBe(repo.git('rev-parse', `:${path}`));
  expect(snapshot.entries.get('a').modified).toBe(1e9);
  expect(snapshot.commit).toBeUndefined();
});

test.each(['old!', 'longer', ''])('a file that changes to "%s" after the plan is not read to its end', async (text) => {
  const folder = folderWith({ a: 'old.' });
  const { entries } = await snapshotOf(folder);
  writeTree(folder, { a: text });
  await expect(entries.get('a').content.open()[Symbol.asyncIterator]().next()).rejects.toThrow('changed while');
});

describe('the cache of hashes', () => {
  function cached(files) {
    const [folder, context] = [folderWith(files), testContext()];
    const hashed = async (options = {}) => {
      reads.length = 0;
      const { entries } = await snapshotOf(folder, { context, options });
      const names = reads.filter((file) => file.startsWith(folder)).map((file) => file.slice(folder.length + 1));
      for (const { content } of entries.values()) await collect(content.open());
      return names;
    };
    return { folder, hashed, cache: join(context.env.HOME, '.cache/enmuster/sources') };
  }
  function laterOn() {
    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 60_000);
    onTestFinished(() => clock.mockRestore());
  }

  test('spares unchanged files, but not one whose size and mtime were put back', async () => {
    const { folder, hashed } = cached({ a: '1', b: '2' });
    utimesSync(join(folder, 'b'), 1e9, 1e9);
    laterOn();
    expect(await hashed()).toEqual(['a', 'b']);
    expect(await hashed()).toEqual([]);
    await new Promise((resolve) => setTimeout(resolve, 20));
    writeTree(folder, { b: '3' });
    utimesSync(join(folder, 'b'), 1e9, 1e9);
    expect(await hashed()).toEqual(['b']);
    expect(await hashed({ checksum: true })).toEqual(['a', 'b']);
  });

  test('does not trust a file that could still change within its time stamp', async () => {
    const { folder, hashed } = cached({ a: '1' });
    utimesSync(join(folder, 'a'), new Date(), new Date(Date.now() + 60_000));
    await hashed();
    expect(await hashed()).toEqual(['a']);
  });

  test('is not written by a dry run, and counts as empty if damaged or of another version', async () => {
    const { hashed, cache } = cached({ a: '1' });
    laterOn();
    await hashed({ readOnly: true });
    expect(existsSync(cache)).toBe(false);
    await hashed();
    const file = join(cache, readdirSync(cache)[0]);
    const text = readFileSync(file, 'utf8');
    for (const damaged of [text.replace('cache 1', 'cache 2'), `${text.slice(0, -3)}xx\0`, '']) {
      writeFileSync(file, damaged);
      expect(await hashed()).toEqual(['a']);
    }
  });
});

describe.each(['git', 'folder'])('with the tracker %s', (tracker) => {
  function site(files, links = {}) {
    const repo = testRepo();
    writeTree(repo.folder, files);
    addLinks(repo.folder, links);
    repo.commit();
    return repo;
  }

  test('following links copies files and folders, and an edit of the target refreshes the copy', async () => {
    const repo = site({ 'real/a': '1' }, { file: 'real/a', folder: './real/', 'real/chain': '../folder/a' });
    const copies = (text) => Object.fromEntries(['file', 'folder/a', 'folder/chain'].map((path) => [path, text]));
    expect(await filesOf(repo.folder, { tracker, exclude: ['/real'] })).toEqual(copies('1'));
    repo.commit({ 'real/a': '2' });
    expect(await filesOf(repo.folder, { tracker, exclude: ['/real'] })).toEqual(copies('2'));
  });

  test('loops, dangling links and ways out are all named', async () => {
    const outside = join(folderWith({ secret: 'secret' }), 'secret');
    const links = {
      self: 'self',
      up: '.',
      'a/b': '../c',
      'c/d': '../a',
      gone: 'nothing',
      out: '../private',
      absolute: outside,
      config: '.enmuster.env',
    };
    const inWeb = Object.fromEntries(Object.entries(links).map(([path, target]) => [`web/${path}`, target]));
    const repo = site({ private: '', 'web/a/x': '', 'web/c/x': '', 'web/.enmuster.env': '' }, inWeb);
    const error = await failureOf(snapshotOf(repo.folder, { tracker, source: 'web' }));
    expect(error.details.paths.sort()).toEqual(['a/b/d', 'absolute', 'c/d/b', 'config', 'gone', 'out', 'self', 'up']);
    for (const words of [
      'self) leads round',
      'nothing) leads to nothing',
      'private) leads outside',
      'never deployed',
    ]) {
      expect(error.message).toContain(words);
    }
  });

  test('links can be kept, skipped or excluded', async () => {
    const { folder } = site({ a: 'a' }, { b: 'a', uploads: '../media' });
    expect(await filesOf(folder, { tracker, symlinks: 'keep' })).toEqual({
      a: 'a',
      b: '-> a',
      uploads: '-> ../media',
    });
    expect(await filesOf(folder, { tracker, symlinks: 'skip' })).toEqual({ a: 'a' });
    expect(await filesOf(folder, { tracker, exclude: ['uploads/'] })).toEqual({ a: 'a', b: 'a' });
  });

  test('permissions', async () => {
    const { folder } = site({ plain: { text: '', mode: 0o640 }, run: { text: '', mode: 0o750 } });
    const modes = async (permissions) =>
      [...(await snapshotOf(folder, { tracker, permissions })).entries.values()].map(({ mode }) => mode);
    expect(await modes('exec')).toEqual(['plain', 'exec']);
    expect(await modes('ignore')).toEqual(['plain', 'plain']);
    expect(await modes('all')).toEqual(tracker === 'git' ? [0o644, 0o755] : [0o640, 0o750]);
  });

  test.runIf(process.platform === 'linux')('a name that is not UTF-8 is named, unless it is excluded', async () => {
    const repo = site({ 'ok\ufffd': '', ä: '' });
    writeFileSync(Buffer.from(`${repo.folder}/f\xfcr.old`, 'latin1'), '');
    repo.commit();
    expect((await failureOf(snapshotOf(repo.folder, { tracker }))).message).toContain('f\\xfcr.old');
    expect(await filesOf(repo.folder, { tracker, exclude: ['*.old'] })).toEqual({ 'ok\ufffd': '', ä: '' });
  });

  test('folders nested past the limit, and a name that Windows would read as a way out', async () => {
    expect(await filesOf(site({ [`${'d/'.repeat(100)}a`]: '' }).folder, { tracker })).toHaveProperty([
      `${'d/'.repeat(100)}a`,
    ]);
    expect((await failureOf(snapshotOf(site({ [`${'d/'.repeat(101)}a`]: '' }).folder, { tracker }))).message).toContain(
      '100 folders deep',
    );
    expect((await failureOf(snapshotOf(site({ '..\\x': '' }).folder, { tracker }))).message).toContain(
      'outside the site',
    );
  });
});

test('a pipe is passed over with a warning', async () => {
  const [folder, context] = [folderWith({ a: '' }), testContext()];
  execFileSync('mkfifo', [join(folder, 'pipe')]);
  expect(await filesOf(folder, { context })).toEqual({ a: '' });
  expect(context.warnings).toEqual([expect.stringContaining('pipe')]);
});
