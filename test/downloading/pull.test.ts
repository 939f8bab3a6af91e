import { existsSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { addLinks, failureOf } from '../source/support.ts';
import { readTree, testRepo } from '../support/repo.ts';
import { actionsOf, deployedSite, site, skipsOf } from './support.ts';

const FILES = { 'index.php': 'one\ntwo\nthree\nfour\nfive\n', 'css/a.css': 'a', 'old.txt': 'old' };

test.each([[[]], [['--object-format=sha256']]])(
  'edits become a commit on the deployed one, and the next push is clean %j',
  async (initArgs) => {
    const { git, hotFix, pull, push, local, hosted } = await deployedSite(FILES, { initArgs });
    const deployed = git('rev-parse', 'HEAD');
    hotFix({ 'css/a.css': 'fixed', 'bin/new.sh': { text: 'new', mode: 0o755 }, 'old.txt': null });
    const result = await pull();
    expect(actionsOf(result)).toEqual(['add bin/new.sh', 'update css/a.css', 'delete old.txt']);
    expect(result).toMatchObject({ merge: 'merged', previousCommit: deployed, commit: git('rev-parse', 'HEAD') });
    expect(git('rev-parse', 'HEAD^')).toBe(deployed);
    expect(git('ls-tree', 'HEAD', 'bin/new.sh')).toMatch(/^100755/);
    expect([local(), git('status', '--porcelain')]).toEqual([hosted(), '']);
    expect((await push()).outcome).toBe('unchanged');
    expect(await pull()).toMatchObject({ changes: [], merge: 'none' });
  },
);

test('later commits are merged with the edits, and only they are pushed; uncommitted work stays', async () => {
  const { commit, hotFix, pull, push, write, local, hosted } = await deployedSite(FILES);
  commit({ 'index.php': FILES['index.php'].replace('one', 'mine') });
  write({ 'old.txt': 'uncommitted' });
  hotFix({ 'index.php': FILES['index.php'].replace('five', 'theirs'), 'css/a.css': 'fixed' });
  await pull();
  expect(actionsOf(await push())).toEqual(['update index.php']);
  expect(hosted()['index.php']).toBe('mine\ntwo\nthree\nfour\ntheirs\n');
  expect(local()['old.txt']).toBe('uncommitted');
});

test("a conflict is Git's usual one, and comes back if the merge is given up", async () => {
  const { git, commit, hotFix, pull, push, local, hosted } = await deployedSite(FILES);
  commit({ 'css/a.css': 'mine' });
  hotFix({ 'css/a.css': 'theirs' });
  expect(await pull()).toMatchObject({ merge: 'conflict', conflicts: ['css/a.css'] });
  expect(local()['css/a.css']).toContain('<<<<<<<');
  expect((await failureOf(pull())).message).toContain('under way');
  git('merge', '--abort');
  git('gc', '-q', '--prune=now');
  expect((await pull()).merge).toBe('conflict');
  commit({ 'css/a.css': 'both' });
  await push();
  expect(hosted()['css/a.css']).toBe('both');
});

test('if Git will not merge, nothing is recorded, so a push still stops at the edit', async () => {
  const { commit, hotFix, pull, push, write, local } = await deployedSite(FILES);
  write({ 'css/a.css': 'uncommitted' });
  hotFix({ 'css/a.css': 'theirs' });
  expect(await failureOf(pull())).toMatchObject({
    kind: 'git',
    details: { reply: expect.stringContaining('css/a.css') },
  });
  expect(local()['css/a.css']).toBe('uncommitted');
  commit();
  expect((await failureOf(push())).kind).toBe('edited');
});

test('--no-commit leaves the merge open, and --changed-only looks at what a push would touch', async () => {
  const { git, commit, hotFix, pull } = await deployedSite(FILES);
  const head = commit({ 'index.php': FILES['index.php'].replace('one', 'mine') });
  hotFix({ 'index.php': FILES['index.php'].replace('five', 'theirs'), 'css/a.css': 'fixed', upload: 'new' });
  const result = await pull({ noCommit: true, changedOnly: true });
  expect([actionsOf(result), result.merge]).toEqual([['update index.php'], 'staged']);
  expect([git('rev-parse', 'HEAD'), git('rev-parse', 'MERGE_HEAD')]).toEqual([head, result.commit]);
});

test('a dry run writes nothing on either side', async () => {
  const { folder, root, hotFix, pull } = await deployedSite(FILES);
  hotFix({ 'css/a.css': 'fixed' });
  const before = [readTree(folder, []), readTree(root, [])];
  expect(actionsOf(await pull({ dryRun: true }))).toEqual(['update css/a.css']);
  expect([readTree(folder, []), readTree(root, [])]).toEqual(before);
});

test('output of modifiers, included files, submodules, copies of links and stamps never flow back', async () => {
  const source = {
    include: ['vendor'],
    exclude: ['uploads/'],
    modifiers: [
      { pattern: /less$/, rename: 'css' },
      { pattern: /js$/, modify: 'tr a-z A-Z < {}' },
    ],
  };
  const files = {
    '.gitignore': 'vendor\n*.log',
    'a.less': 'less',
    'a.js': 'js',
    'same.js': 'js',
    plain: 'plain',
    'config.php': '',
    version: '~revision~ 1',
  };
  const made = site(files, { source, keep: ['config.php'], revisionFile: 'version' });
  made.git('-c', 'protocol.file.allow=always', 'submodule', 'add', testRepo({ x: 'x' }).folder, 'sub');
  addLinks(made.folder, { copy: 'plain' });
  made.commit({ 'vendor/x': 'x' });
  await made.push();
  const edited = [
    'a.css',
    'a.js',
    'copy',
    'new.js',
    'sub/new',
    'sub/x',
    'vendor/new',
    'vendor/x',
    'version',
    'plain',
    'uploads/a',
    'config.php',
    'error.log',
  ];
  made.hotFix(Object.fromEntries(edited.map((path) => [path, 'edited on the host'])));
  made.write({ vendor: null });
  const result = await made.pull();
  expect(made.git('show', '--name-only', '--format=')).toBe('plain');
  expect(skipsOf(result)).toEqual([
    'generated a.css',
    'generated a.js',
    'generated copy',
    'ignored error.log',
    'generated new.js',
    'blocked sub/new',
    'generated sub/x',
    'generated vendor/new',
    'generated vendor/x',
    'generated version',
  ]);
});

test('a subfolder with lowercase and eol=crlf: the edit goes to its source, as Git would store it', async () => {
  const files = {
    '.gitattributes': '*.bat text eol=crlf',
    'web/Run.bat': 'a\n',
    'web/raw.txt': 'a\r\n',
    other: 'other',
  };
  const { git, hotFix, pull, push } = await deployedSite(files, { source: { path: 'web', lowercase: true } });
  git('config', 'core.autocrlf', 'input');
  hotFix({ 'run.bat': 'a\r\nb\r\n', 'raw.txt': 'a\r\nb\r\n' });
  await pull();
  expect(['web/Run.bat', 'web/raw.txt', 'other'].map((path) => git('show', `HEAD:${path}`))).toEqual([
    'a\nb',
    'a\r\nb',
    'other',
  ]);
  expect((await push()).changes).toEqual([]);
});

test('a touched file is no edit, and --checksum finds one that kept its size and time', async () => {
  const { root, hotFix, pull } = await deployedSite(FILES);
  const { mtime } = statSync(join(root, 'old.txt'));
  hotFix({ 'old.txt': 'new' });
  utimesSync(join(root, 'old.txt'), mtime, mtime);
  utimesSync(join(root, 'index.php'), 1e9, 1e9);
  expect((await pull()).changes).toEqual([]);
  expect(actionsOf(await pull({ checksum: true }))).toEqual(['update old.txt']);
});

test('a file that became a folder comes home in two pulls, and excluded files in the way are never dropped', async () => {
  const { hotFix, pull, local } = await deployedSite(
    { ...FILES, 'css/notes.md': 'notes' },
    { source: { exclude: ['*.md'] } },
  );
  hotFix({ 'old.txt': null, 'old.txt/a': 'a', css: null });
  hotFix({ css: 'now a file' });
  await pull({ yes: true });
  expect(skipsOf(await pull())).toEqual(['blocked css']);
  expect(local()).toEqual({ 'index.php': FILES['index.php'], 'old.txt/a': 'a', 'css/notes.md': 'notes' });
});

test('a hook that the host wrote is not run', async () => {
  const { git, folder, hotFix, pull } = await deployedSite(FILES);
  git('config', 'core.hooksPath', 'hooks');
  const hook = { text: '#!/bin/sh\ntouch ran\n', mode: 0o755 };
  hotFix({ 'hooks/post-merge': hook, 'hooks/reference-transaction': hook });
  await pull();
  expect([existsSync(join(folder, 'hooks/post-merge')), existsSync(join(folder, 'ran'))]).toEqual([true, false]);
});

test('refusals: an emptied host, a live target, no deploy, an unknown commit, a folder', async () => {
  const made = site(FILES);
  expect((await failureOf(made.pull())).kind).toBe('state');
  await made.push();
  made.hotFix({ 'index.php': null, css: null, 'old.txt': null });
  expect((await failureOf(made.pull())).kind).toBe('confirmation');
  expect((await failureOf(site(FILES, { live: true }).pull({ yes: true }))).kind).toBe('confirmation');
  expect((await failureOf(site({ other: '' }, { root: made.root }).pull())).message).toContain('not in this clone');
  expect((await failureOf(site(FILES, { source: { tracker: 'folder' } }).pull())).details.hint).toContain('download');
  expect(made.local()).toEqual(FILES);
});

test("the host's own copy of a file that a filter left out stays on the host", async () => {
  const modifiers = [{ pattern: /\.conf$/, filter: 'grep -q public {}' }];
  const made = await deployedSite({ 'db.conf': 'local', 'site.conf': 'public' }, { source: { modifiers } });
  made.hotFix({ 'db.conf': 'the live password', 'site.conf': 'public, fixed' });
  expect(actionsOf(await made.download({ dryRun: true }))).toEqual(['update site.conf']);
  expect(actionsOf(await made.pull())).toEqual(['update site.conf']);
});

test('with lowercase, a new file joins the folder as the source spells it', async () => {
  const made = await deployedSite({ 'Img/Icons/A.png': 'a' }, { source: { lowercase: true } });
  made.hotFix({ 'img/icons/b.png': 'b', 'img/new/c.png': 'c' });
  expect(actionsOf(await made.pull())).toEqual(['add Img/Icons/b.png', 'add Img/new/c.png']);
  expect((await made.push()).changes).toEqual([]);
});
