import { execFileSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { collect } from '../../src/base/content.ts';
import { compileAttributes } from '../../src/source/git/attributes.ts';
import { parseBatch } from '../../src/source/git/batch.ts';
import { parseGitmodules } from '../../src/source/git/submodules.ts';
import { withLineEnds } from '../../src/source/line-ends.ts';
import { testContext } from '../support/context.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';
import { cloneOf, failureOf, filesOf, folderWith, manifestOf, snapshotOf, withoutGit } from './support.ts';

describe('.gitattributes', () => {
  test("the bytes are a Linux checkout's, whatever core.autocrlf and the work tree say", async () => {
    const texts = { lf: 'a\nb\n', mixed: 'a\r\nb\n', binary: 'a\0\n', cr: 'a\rb\n', controls: '\x01\x02\n' };
    const folders = ['crlf', 'auto', 'off', 'macro', 'plain', 'crlf/inner', 'with space'];
    const repo = testRepo(
      Object.fromEntries(
        folders.flatMap((folder) => Object.entries(texts).map(([name, text]) => [`web/${folder}/${name}`, text])),
      ),
    );
    writeTree(repo.folder, {
      '.gitattributes':
        '[attr]dos text eol=crlf\nweb/crlf/** eol=crlf\n**/auto/* text=auto eol=crlf\n"web/with space/*" dos\n',
      'web/.gitattributes': 'off/* eol=crlf binary\r\n/macro/* dos\nplain/* text\n',
      'web/crlf/inner/.gitattributes': 'lf !eol\n',
    });
    repo.git('add', '*.gitattributes');
    repo.git('commit', '-qm', 'Add attributes');
    const checkout = readTree(join(cloneOf(repo), 'web'), ['.gitattributes', 'crlf/inner/.gitattributes']);
    expect(checkout['macro/lf']).toBe('a\r\nb\r\n');

    const windows = cloneOf(repo, '-c', 'core.autocrlf=true', '-c', 'core.eol=crlf');
    writeTree(windows, { '.gitattributes': '* eol=crlf\n', '.git/info/attributes': '* eol=crlf\n' });
    expect(await filesOf(windows, { source: 'web' })).toEqual(checkout);
    expect(await filesOf(windows, { source: 'web', context: withoutGit() })).toEqual(checkout);
  });

  test('a filter runs from the work tree, and ident and encodings apply', async () => {
    const repo = testRepo({ 'upper.sh': 'tr a-z A-Z', 'web/a.up': 'quiet\n', 'web/id': '$Id$\n' });
    repo.commit({
      '.gitattributes': '*.up filter=upper\nid ident\nwide working-tree-encoding=UTF-16LE\n',
      'web/wide': 'a\0',
    });
    repo.git('config', 'core.autocrlf', 'true');
    const context = testContext();
    expect(await filesOf(repo.folder, { source: 'web', context })).toMatchObject({ 'a.up': 'quiet\n' });
    expect(context.warnings).toEqual([expect.stringContaining('"upper"')]);

    repo.git('config', 'filter.upper.smudge', 'sh upper.sh');
    writeTree(repo.folder, { '.gitattributes': '' });
    expect(await filesOf(repo.folder, { source: 'web' })).toEqual({
      'a.up': 'QUIET\n',
      id: `$Id: ${repo.git('rev-parse', ':web/id')} $\n`,
      wide: 'a\0',
    });
    expect((await failureOf(filesOf(repo.folder, { context: withoutGit() }))).message).toContain(
      'needs the git program',
    );

    repo.git('config', 'filter.upper.smudge', 'echo no key >&2; false');
    expect((await failureOf(filesOf(repo.folder))).details).toMatchObject({
      path: 'web/a.up',
      reply: expect.stringContaining('no key'),
    });
  });

  test('the parser agrees with git check-attr', () => {
    const repo = testRepo();
    const paths = ['a', 'a.x', 'd/a', 'd/a.x', 'd/e/a.x', 'e/d'];
    const pattern = fc.constantFrom('*', '*.x', '/a', 'd', 'd/', 'd/*', 'd/**', '**/a', '"a\\056x"', '#a', '[attr]m');
    const word = fc.constantFrom(
      'text',
      '-text',
      '!text',
      'text=auto',
      'eol=crlf',
      'eol=lf',
      'binary',
      '-binary',
      'm',
      'filter=f',
    );
    const line = fc
      .tuple(pattern, fc.array(word, { maxLength: 3 }))
      .map(([start, words]) => [start, ...words].join(' \t'));
    const file = fc.array(line, { maxLength: 4 }).map((lines) => [...lines, 'other ident'].join('\n'));
    const agrees = fc.property(file, file, (top, inner) => {
      writeTree(repo.folder, { '.gitattributes': top, 'd/.gitattributes': inner });
      const attributesOf = compileAttributes(
        new Map([
          ['d', inner],
          ['', top],
        ]),
      );
      const show = (value) => ({ true: 'set', false: 'unset', undefined: 'unspecified' })[value] ?? value;
      const ours = paths.flatMap((path) =>
        ['text', 'eol', 'filter'].map((name) => `${path}: ${name}: ${show(attributesOf(path)[name])}`),
      );
      expect(ours.join('\n')).toBe(repo.git('check-attr', 'text', 'eol', 'filter', '--', ...paths));
    });
    fc.assert(agrees, { seed: 1, numRuns: 100 });
  });
});

describe('submodules', () => {
  function nested() {
    const [inner, theme, repo] = [
      testRepo({ 'lib.php': 'lib' }),
      testRepo({ 'style.css': 'v1' }),
      testRepo({ a: 'a' }),
    ];
    const submodule = (parent, ...args) => parent.git('-c', 'protocol.file.allow=always', 'submodule', ...args);
    submodule(theme, 'add', inner.folder, 'lib');
    theme.commit();
    submodule(repo, 'add', '--name', 'the theme', theme.folder, 'themes/ours');
    submodule(repo, 'update', '--init', '--recursive');
    repo.commit();
    return { theme, repo, submodule };
  }
  const site = (style) => ({ a: 'a', 'themes/ours/style.css': style, 'themes/ours/lib/lib.php': 'lib' });

  test('go at their pinned commits, nested too, before and after a bump and a deinit', async () => {
    const { theme, repo, submodule } = nested();
    theme.commit({ 'style.css': 'v2' });
    submodule(repo, 'update', '--remote');
    expect(await filesOf(repo.folder)).toEqual(site('v1'));
    repo.commit();
    expect(await filesOf(repo.folder)).toEqual(site('v2'));
    expect(await filesOf(repo.folder, { context: withoutGit() })).toEqual(site('v2'));
    submodule(repo, 'deinit', '-f', '--all');
    expect(await filesOf(repo.folder)).toEqual(site('v2'));
    expect(await filesOf(repo.folder, { source: 'themes/ours/lib' })).toEqual({ 'lib.php': 'lib' });
  });

  test('one that is missing, or lacks its commit, is an error unless it is excluded', async () => {
    const { repo } = nested();
    const clone = cloneOf(repo);
    expect(await failureOf(filesOf(clone))).toMatchObject({ kind: 'git', details: { path: 'themes/ours' } });
    expect(await filesOf(clone, { exclude: ['ours/'] })).toEqual({ a: 'a' });
    repo.git('update-index', '--cacheinfo', `160000,${'1'.repeat(40)},themes/ours`);
    repo.git('commit', '-qm', 'Pin a commit that was never pushed');
    expect((await failureOf(filesOf(repo.folder))).message).toContain('lacks its pinned commit');
  });

  test('.gitmodules is read as Git writes it', () => {
    const repo = testRepo();
    const text = fc.string({ unit: fc.constantFrom(...'a ä"\\#;=]\t/'), minLength: 1, maxLength: 6 });
    const agrees = fc.property(text, text, (name, path) => {
      writeTree(repo.folder, { '.gitmodules': '' });
      repo.git('config', '-f', '.gitmodules', `submodule.${name}.path`, `${path}x`);
      expect([...parseGitmodules(readTree(repo.folder)['.gitmodules'])]).toEqual([[`${path}x`, name]]);
    });
    fc.assert(agrees, { seed: 1, numRuns: 50 });
  });
});

describe('Git LFS', () => {
  function withLfs() {
    const repo = testRepo({ 'early.bin': 'committed before LFS' });
    repo.git('lfs', 'install', '--local');
    writeTree(repo.folder, { '.gitattributes': '*.bin filter=lfs -text\n', 'video.bin': 'the real bytes' });
    repo.git('add', '.gitattributes', 'video.bin');
    repo.git('commit', '-qm', 'Add a video');
    expect(repo.git('show', ':video.bin')).toContain('oid sha256');
    return repo;
  }
  const site = { 'early.bin': 'committed before LFS', 'video.bin': 'the real bytes' };

  test('the real bytes go, with or without git', async () => {
    const { folder } = withLfs();
    expect(await filesOf(folder)).toEqual(site);
    expect(await filesOf(folder, { context: withoutGit() })).toEqual(site);
  });

  test('an object that is not here is fetched, and a dry run does not keep it', async () => {
    const clone = cloneOf(withLfs());
    const context = testContext({ env: { GIT_LFS_SKIP_SMUDGE: '1' } });
    const before = readTree(clone, []);
    expect(await filesOf(clone, { context, options: { readOnly: true } })).toEqual(site);
    expect(readTree(clone, [])).toEqual(before);
    expect(await filesOf(clone, { context })).toEqual(site);
    expect(existsSync(join(clone, '.git/lfs/objects'))).toBe(true);
    expect(existsSync(join(clone, '.git/hooks/pre-push'))).toBe(false);
  });

  test('never the pointer: without the object it stops, unless the host has the file already', async () => {
    const repo = withLfs();
    const clone = cloneOf(repo);
    const deployed = manifestOf(await snapshotOf(repo.folder));
    rmSync(join(repo.folder, '.git/lfs/objects'), { recursive: true });
    for (const context of [testContext(), withoutGit()]) {
      expect(await failureOf(snapshotOf(clone, { context }))).toMatchObject({
        kind: 'git',
        details: { path: 'video.bin' },
      });
    }
    expect(manifestOf(await snapshotOf(clone, { deployed }))).toEqual(deployed);
    expect((await failureOf(snapshotOf(clone, { tracker: 'folder' }))).message).toContain('LFS pointer');
  });
});

describe('streams, however they are cut', () => {
  async function* cut(bytes, size) {
    for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
  }
  const text = fc.string({ unit: fc.constantFrom('a', '\r', '\n') });
  const size = fc.integer({ min: 1, max: 70 });

  test('objects from cat-file', async () => {
    const parses = fc.asyncProperty(fc.array(fc.option(text, { nil: undefined })), size, async (bodies, step) => {
      const output = bodies.map((body) =>
        body === undefined ? 'x missing\n' : `${'a'.repeat(40)} blob ${body.length}\n${body}\n`,
      );
      const parsed = [];
      for await (const object of parseBatch(cut(Buffer.from(output.join('')), step)))
        parsed.push(object?.body.toString());
      expect(parsed).toEqual(bodies);
    });
    await fc.assert(parses, { seed: 1 });
  });

  test('line ends', async () => {
    const converts = fc.asyncProperty(
      text,
      fc.integer({ min: 1, max: 4 }),
      fc.constantFrom('\n', '\r\n'),
      async (input, step, end) => {
        expect((await collect(withLineEnds(cut(Buffer.from(input), step), end))).toString()).toBe(
          input.replace(/\r?\n/g, end),
        );
      },
    );
    await fc.assert(converts, { seed: 1 });
  });
});

describe('what is still encrypted', () => {
  const LOCKED = '\0GITCRYPT\0 nonce and ciphertext';

  test.each([
    ['git-crypt', LOCKED],
    ['transcrypt', 'U2FsdGVkX1+abcdefgh\n'],
    ['age', 'age-encryption.org/v1\n-> X25519 abc\n'],
  ])('by %s stops a commit, whether the filter is missing or lacks its key', async (tool, text) => {
    const repo = testRepo({ '.gitattributes': 'config.php filter=secret\n', 'config.php': text, a: 'a' });
    const refusal = { kind: 'git', message: `config.php is still encrypted by ${tool}.` };
    expect(await failureOf(snapshotOf(repo.folder))).toMatchObject(refusal);
    expect(await failureOf(snapshotOf(repo.folder, { context: withoutGit() }))).toMatchObject(refusal);
    expect(await filesOf(repo.folder, { exclude: ['config.php'] })).toEqual({ a: 'a' });
    repo.git('config', 'filter.secret.smudge', 'cat');
    expect(await failureOf(snapshotOf(repo.folder))).toMatchObject(refusal);
    repo.git('config', 'filter.secret.smudge', 'cat >/dev/null; printf clear');
    expect(await filesOf(repo.folder)).toEqual({ a: 'a', 'config.php': 'clear' });
  });

  test.each([LOCKED, LOCKED.padEnd(300_000)])('stops a folder and an archive too (%#)', async (text) => {
    const folder = folderWith({ 'web/config.php': text, 'web/meant.enc': 'U2FsdGVkX1+abcdefgh' });
    execFileSync('tar', ['-cf', '../site.tar', '.'], { cwd: join(folder, 'web') });
    for (const source of ['web', 'site.tar']) {
      expect((await failureOf(snapshotOf(folder, { source }))).message).toMatch(/config.php is still encrypted/);
      expect(Object.keys(await filesOf(folder, { source, exclude: ['*.php'] }))).toEqual(['meant.enc']);
    }
  });
});

test('a folder that holds only a placeholder is made', async () => {
  const placeholders = ['bootstrap/cache', 'storage', 'storage/logs', 'lib', 'tests/tmp'].map(
    (at) => `${at}/.gitignore`,
  );
  const repo = testRepo({
    ...Object.fromEntries(placeholders.map((path) => [path, ''])),
    'lib/a': 'a',
    'tmp/.gitkeep': '',
  });
  expect(await filesOf(repo.folder, { exclude: ['/tests/', '.gitkeep'] })).toEqual({
    'bootstrap/cache': '/',
    'storage/logs': '/',
    tmp: '/',
    'lib/a': 'a',
  });
});
