import { mkdirSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { verify } from '../../src/deploy/verify.ts';
import { addLinks, failureOf, folderWith } from '../source/support.ts';
import { readTree } from '../support/repo.ts';
import { actionsOf, deployedSite, site, skipsOf, tampered } from './support.ts';

const FILES = { a: { text: 'a', mode: 0o755 }, 'b/c': 'c', gone: 'gone', same: 'same' };

test('differing files come home uncommitted, less what is excluded, and the host is not written to', async () => {
  const { git, folder, root, hotFix, download, local } = await deployedSite(FILES, { source: { exclude: ['cache/'] } });
  hotFix({ a: 'fixed', 'up/new': 'new', gone: null, 'cache/x': '' });
  const [here, there] = [readTree(folder, []), readTree(root, [])];
  const expected = ['update a', 'delete gone', 'add up/new'];
  expect(actionsOf(await download({ dryRun: true }))).toEqual(expected);
  expect(readTree(folder, [])).toEqual(here);
  expect(actionsOf(await download())).toEqual(expected);
  expect(local()).toEqual({ a: 'fixed', 'b/c': 'c', same: 'same', 'up/new': 'new' });
  expect(statSync(join(folder, 'a')).mode & 0o777).toBe(0o755);
  expect([git('rev-list', '--count', 'HEAD'), readTree(root, [])]).toEqual(['1', there]);
  expect(await download()).toMatchObject({ changes: [], skipped: [] });
});

test('uncommitted work of every kind survives', async () => {
  const names = ['assumed', 'deleted', 'edited', 'staged'];
  const { git, hotFix, download, write, local } = await deployedSite({
    ...FILES,
    '.gitignore': 'ignored',
    ...Object.fromEntries(names.map((name) => [name, 'old'])),
  });
  git('update-index', '--assume-unchanged', 'assumed');
  write({
    assumed: 'mine',
    deleted: null,
    edited: 'mine',
    staged: 'mine',
    untracked: 'mine',
    ignored: 'mine',
    gone: 'mine',
    'only-here': 'mine',
  });
  git('add', 'staged');
  hotFix({ gone: null, ...Object.fromEntries([...names, 'untracked', 'ignored'].map((name) => [name, 'host'])) });
  const before = local();
  expect(skipsOf(await download())).toEqual(
    [...names, 'gone', 'ignored', 'untracked'].sort().map((name) => `uncommitted ${name}`),
  );
  expect(local()).toEqual(before);
});

test('a file saved during the download survives too', async () => {
  const { hotFix, download, write, local } = await deployedSite(FILES);
  hotFix({ a: 'fixed', new: 'host' });
  const saving = tampered({
    download(real, files, signal) {
      if (files.some(({ path }) => path === 'new')) write({ a: 'just saved', new: 'just saved' });
      return real.download(files, signal);
    },
  });
  expect(skipsOf(await download({}, saving))).toEqual(['uncommitted a', 'uncommitted new']);
  expect(local()).toMatchObject({ a: 'just saved', new: 'just saved' });
});

test('--only-missing takes only what is not here, and a file never deployed is not deleted', async () => {
  const { hotFix, download, commit } = await deployedSite(FILES);
  commit({ unpushed: 'mine' });
  hotFix({ a: 'fixed', new: 'new', gone: null });
  expect(actionsOf(await download({ onlyMissing: true }))).toEqual(['add new']);
  expect(actionsOf(await download())).toEqual(['update a', 'delete gone']);
});

test('a checkout with other line ends does not differ, and is not taken for edited', async () => {
  const { git, hotFix, download, write } = await deployedSite({ a: 'a\n', b: 'b\n' });
  git('config', 'core.autocrlf', 'true');
  write({ a: 'a\r\n', b: 'b\r\n' });
  hotFix({ b: 'fixed\n' });
  expect(actionsOf(await download())).toEqual(['update b']);
});

test('into a plain folder: only what is as deployed is overwritten, and nothing is deleted', async () => {
  const { hotFix, download, write, local } = await deployedSite(FILES, { source: { tracker: 'folder' } });
  write({ same: 'mine' });
  hotFix({ a: 'fixed', same: 'theirs', gone: null });
  await download();
  expect(local()).toEqual({ a: 'fixed', 'b/c': 'c', gone: 'gone', same: 'mine' });
});

test('a host that has no state, and hides dot files', async () => {
  const { download, local } = site(
    { '.htaccess': 'old', a: 'a' },
    { root: folderWith({ '.htaccess': 'fixed', a: 'b' }) },
  );
  const hiding = tampered({
    list: async (real, folders) =>
      (await real.list(folders)).map((entries) => entries?.filter(({ name }) => name[0] !== '.')),
  });
  await download({}, hiding);
  expect(local()).toEqual({ '.htaccess': 'fixed', a: 'b' });
});

test.each([-1, 1])('a file that arrives %d bytes off changes nothing here', async (off) => {
  const { folder, hotFix, download } = await deployedSite(FILES);
  hotFix({ a: 'fixed', new: 'new' });
  const before = readdirSync(folder);
  const lying = tampered({
    stat: async (real, paths) =>
      (await real.stat(paths)).map((stat, at) => (paths[at] === 'a' ? { ...stat, size: stat.size + off } : stat)),
  });
  expect(await failureOf(download({}, lying))).toMatchObject({ kind: 'download', details: { path: 'a' } });
  expect(readdirSync(folder)).toEqual(before);
});

describe.each(['download', 'pull'])('nothing that a host lists can make %s write', (command) => {
  test('into .git or our own files, by any spelling', async () => {
    const made = await deployedSite(FILES);
    const names = [
      '.git',
      '.GIT',
      '.git ',
      '.git.',
      'GIT~1',
      '.git::$INDEX_ALLOCATION',
      '.g\u200cit',
      'b/.git',
      'x\\.git',
    ];
    made.hotFix({
      ...Object.fromEntries(names.map((name) => [`${name}/hooks/post-merge`, 'bad'])),
      '.enmuster.env': 'bad',
      '.envrc ': 'bad',
    });
    const before = readTree(made.folder, []);
    expect((await made[command]()).changes).toEqual([]);
    expect(readTree(made.folder, [])).toEqual(before);
  });

  test('through a link, here or on the host, or into another repository', async () => {
    const outside = folderWith({ file: 'outside' });
    const made = site(FILES, { source: { symlinks: 'skip' } });
    addLinks(made.folder, { tracked: outside });
    made.commit();
    await made.push();
    addLinks(made.folder, { folder: outside, file: join(outside, 'file'), dangling: join(outside, 'new') });
    addLinks(made.root, { 'on-host': outside });
    mkdirSync(join(made.folder, 'nested/.git'), { recursive: true });
    made.hotFix({
      'tracked/file': 'bad',
      'folder/file': 'bad',
      'folder/new': 'bad',
      file: 'bad',
      dangling: 'bad',
      'nested/x': 'bad',
    });
    const result = await made[command]();
    expect([result.changes, result.skipped.length, readTree(outside)]).toEqual([[], 7, { file: 'outside' }]);
  });

  test.each(['..', '../escape', '/etc/escape', '..\\escape'])('outside the work tree, as %s', async (name) => {
    const made = await deployedSite(FILES);
    const lying = tampered({
      list: async (real, folders) =>
        (await real.list(folders)).map((entries, at) =>
          folders[at] === 'b' ? [{ name, kind: 'file', size: 1 }] : entries,
        ),
    });
    expect(await failureOf(made[command]({}, lying))).toMatchObject({
      kind: 'download',
      message: expect.stringContaining('leads out'),
    });
  });
});

test('a folder that is yet to be built can be verified and downloaded, but not pushed', async () => {
  const made = site({ '.gitignore': 'dist\n' }, { source: { path: 'dist' } });
  made.write({ 'dist/a': 'a' });
  await made.push();
  made.write({ dist: null });
  await expect(made.push({ yes: true })).rejects.toThrow(/dist does not exist/);
  expect(await verify(made, {})).toMatchObject({ checked: 1, differs: false });
  expect(actionsOf(await made.download())).toEqual(['add a']);
  expect(made.local()['dist/a']).toBe('a');
});
