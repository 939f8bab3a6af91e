import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { matcher } from '../../src/source/patterns.ts';
import { testContext } from '../support/context.ts';
import { testRepo, writeTree } from '../support/repo.ts';
import { cloneOf, failureOf, filesOf, folderWith, manifestOf, open, snapshotOf, withoutGit } from './support.ts';

const empty = (paths) => Object.fromEntries(paths.map((path) => [path, '']));
const pathsOf = async (folder, settings) => Object.keys(await filesOf(folder, settings)).sort();

describe('patterns', () => {
  test('agree with git check-ignore', () => {
    const repo = testRepo();
    const names = ['a', 'b', 'ab', 'A', 'a.b', '-', ']', '*', 'a ', '#a', '!a'];
    const paths = names.flatMap((x) => [x, `a/${x}`, `${x}/b`, `b/${x}/a`, `a/b/a/${x}`]);
    const pieces = [
      'a',
      'b',
      '.',
      '*',
      '?',
      '/',
      '/',
      '/**/',
      '[a-b]',
      '[!a]',
      '[]-]',
      '[b-a]',
      '[[:upper:]]',
      '[',
      '\\*',
      '\\ ',
      ' ',
      '\\#',
    ];
    const pattern = fc
      .tuple(
        fc.constantFrom('', '', '!', '**/', '#'),
        fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 3 }),
        fc.constantFrom('', '', '/', '/**'),
      )
      .map(([start, middle, end]) => start + middle.join('') + end)
      // Git departs from its manual where two stars follow plain text.
      .filter((text) => !/[^/!*]\*\*/.test(text));
    const agrees = fc.property(fc.array(pattern, { minLength: 1, maxLength: 3 }), (patterns) => {
      writeFileSync(join(repo.folder, '.gitignore'), patterns.join('\n'));
      const input = paths.map((path) => `./${path}\0`).join('');
      const { stdout } = spawnSync('git', ['check-ignore', '-z', '--stdin'], {
        cwd: repo.folder,
        env: repo.env,
        input,
      });
      const matches = matcher(patterns);
      expect(
        paths
          .filter((path) => matches(path))
          .map((path) => `./${path}\0`)
          .join(''),
      ).toBe(stdout.toString());
    });
    fc.assert(agrees, { seed: 1, numRuns: 250 });
  });

  test('take any text as a pattern and as a name', () => {
    const text = fc.string({ unit: 'binary', minLength: 1 }).filter((name) => !name.includes('/'));
    const matchesItself = fc.property(text, (name) => {
      matcher([name])(name);
      return matcher([name.replace(/./gsu, '\\$&')])(`folder/${name}`);
    });
    fc.assert(matchesItself, { seed: 1 });
    expect(matcher(['*.txt'])('line\nfeed.txt')).toBe(true);
    expect(matcher(['cache/'])('cache')).toBe(false);
    expect(matcher(['cache/'])('cache', true)).toBe(true);
  });
});

describe('both normal forms', () => {
  const forms = [
    ['NFC', 'NFD'],
    ['NFD', 'NFC'],
  ];

  test.each(forms)('a pattern in %s matches a name in %s', async (ofPattern, ofName) => {
    const [written, named] = [ofPattern, ofName].map((form) => (text) => text.normalize(form));
    const repo = testRepo({
      [named('Verträge/a')]: '',
      [named('ö.md')]: '',
      [named('é.less')]: '',
      [named('ü.txt')]: 'a\r\n',
    });
    writeTree(repo.folder, { '.enmusterignore': written('/ö.*'), [named('Größe/b')]: '' });
    const settings = {
      exclude: [written('Verträge/')],
      include: [written('Größe/')],
      ascii: [written('ü.txt')],
      modifiers: [{ pattern: new RegExp(written('^é\\.less')), rename: 'e.css' }],
    };
    expect(await filesOf(repo.folder, settings)).toEqual({
      'e.css': '',
      [named('ü.txt')]: 'a\n',
      [named('Größe/b')]: '',
    });
  });
});

describe('what Git ignores', () => {
  const rules = {
    '.gitignore': '\ufeff*.log\r\n/web/config.php\r\nvendor/\r\n#notes\r\n',
    'web/.gitignore': 'uploads/\n!keep.log\n/top\n',
    'web/[a]/.gitignore': '*\n!index.php\n',
    'web/index.php': '',
  };
  const ignored = ['config.php', 'a/b.log', 'a/uploads/', 'uploads/1/a.jpg', 'top', '[a]/x', 'local', 'vendor/a.php'];
  const asked = [...ignored, 'index.php', 'keep.log', 'a/top', 'uploads', '[a]/index.php', 'a/x', '#notes'];
  const answer = async (folder, settings) => [
    ...(await (await open(folder, { source: 'web', ...settings })).gitIgnored(asked)),
  ];

  test('is known with and without the git program, and in a bare clone', async () => {
    const repo = testRepo();
    writeTree(repo.folder, { ...rules, '.git/info/exclude': 'local\n' });
    repo.git('add', '--force', '.');
    repo.git('commit', '-qm', 'Add rules');
    const byGit = repo.git('check-ignore', '--no-index', ...asked.map((path) => `web/${path}`));
    expect(byGit.trim().split('\n')).toEqual(ignored.map((path) => `web/${path}`));
    expect(await answer(repo.folder)).toEqual(ignored);
    expect(await answer(repo.folder, { context: withoutGit() })).toEqual(ignored);
    expect(await answer(cloneOf(repo, '--bare'))).toEqual(ignored.filter((path) => path !== 'local'));
    expect(await answer(repo.folder, { includeIfPresent: ['vendor/'] })).toEqual(ignored.slice(0, -1));
    expect(await answer(repo.folder, { tracker: 'folder' })).toEqual([]);
  });
});

describe('what is left out', () => {
  const never = [
    '.enmuster.env',
    'a/.enmuster.env.bak',
    '.enmuster/head',
    `enmuster-${'0a'.repeat(16)}.php`,
    '.envrc',
    'a/.git/config',
    '.git-ftp-ignore',
    '.git-ftp-config',
    '.git-ftp.log',
    'git-ftp.lck',
    '.creep.env',
    '.creep.rev',
  ];
  const usually = [
    '.gitignore',
    'a/.gitattributes',
    '.gitmodules',
    '.github/ci.yml',
    '.svn/x',
    '.hg/x',
    '.DS_Store',
    'a.php~',
    '.a.php.swp',
    '#a.php#',
    '.#a.php',
    '~$a.docx',
  ];
  const ordinary = ['.env', '.gitkeep', '.htaccess', 'enmuster-notes.php', 'movie.swf', '~'];

  test('no rule brings back what is never deployed, but the rest can be negated', async () => {
    const folder = folderWith(empty([...never, ...usually, ...ordinary]));
    expect(await pathsOf(folder)).toEqual(ordinary);
    expect(await pathsOf(folder, { exclude: ['!*'] })).toEqual([...usually, ...ordinary].sort());
    const isExcluded = await (await open(folder)).exclusions();
    expect([...never, ...usually].filter((path) => !isExcluded(path))).toEqual([]);
  });

  test('our keys and caches stay here when the home folder is the source', async () => {
    const folder = folderWith(empty(['.config/enmuster/key', '.cache/enmuster/vault', 'a']));
    expect(await pathsOf(folder, { context: testContext({ env: { HOME: folder } }) })).toEqual(['a']);
  });

  test('"exclude" comes after the ignore file, and expressions after both', async () => {
    const folder = folderWith({ '.enmusterignore': '*.md\n', ...empty(['a.md', 'b.md', 'c/d.log', 'e']) });
    expect(await pathsOf(folder, { exclude: ['!b.md'], excludeMatching: [/^c.*log$/] })).toEqual(['b.md', 'e']);
  });

  test('the ignore file on disk counts at once for what is checked out', async () => {
    const repo = testRepo({ '.enmusterignore': 'a\n', a: '', b: '' });
    writeTree(repo.folder, { '.enmusterignore': 'b\n' });
    expect(await pathsOf(repo.folder)).toEqual(['a']);
    expect(await pathsOf(cloneOf(repo, '--bare'))).toEqual(['b']);
  });

  test("another commit's own ignore file counts as well", async () => {
    const repo = testRepo({ '.enmusterignore': 'a\n', a: '', b: '', c: '' });
    repo.commit({ '.enmusterignore': 'b\n' });
    expect(await pathsOf(repo.folder, { options: { rev: 'HEAD~' } })).toEqual(['c']);
  });

  test('an ignore file beside the configuration counts for a source below it', async () => {
    const repo = testRepo({
      '.enmusterignore': '/a\nweb/b\nweb/\n',
      'web/.enmusterignore': 'c',
      ...empty(['web/a', 'web/b', 'web/c', 'web/d']),
    });
    expect(await pathsOf(repo.folder, { source: 'web' })).toEqual(['d']);
    expect(await pathsOf(repo.folder, { source: 'web', tracker: 'folder' })).toEqual(['d']);
    expect(await pathsOf(cloneOf(repo, '--bare'), { source: 'web' })).toEqual(['d']);
  });

  test.each([
    ['a byte-order mark and CRLF', '\ufeffsecret/ä.txt\r\nlogs/\r\n'],
    ['UTF-16', Buffer.from('\ufeffsecret/ä.txt\r\nlogs/', 'utf16le')],
    ['Windows paths', '.\\secret\\ä.txt\nlogs\\\n'],
    ['indents and tabs', '  secret/ä.txt\t\n\t./logs/ \n'],
  ])('an ignore file with %s reads like a clean one', async (_, text) => {
    expect(await pathsOf(folderWith({ '.enmusterignore': text, ...empty(['secret/ä.txt', 'logs/a', 'b']) }))).toEqual([
      'b',
    ]);
  });

  test.each([Buffer.from('a\nfür', 'latin1'), 'a\nlogs\\*.log'])(
    'an ambiguous ignore file names its line',
    async (text) => {
      const error = await failureOf(open(folderWith({ '.enmusterignore': text })));
      expect(error).toMatchObject({ kind: 'config', message: expect.stringContaining('.enmusterignore, line 2') });
    },
  );
});

describe('include', () => {
  function project() {
    const repo = testRepo({ '.gitignore': 'dist\nvendor\n', 'index.php': 'index', 'lib/a.js': 'committed' });
    writeTree(repo.folder, {
      'dist/app.js': 'app',
      'dist/deep/[id].js': 'id',
      'dist/app.css': 'css',
      'vendor/x/.git/HEAD': '',
      'vendor/x/x.php': 'x',
      'lib/a.js': 'edited',
      'lib/b.js': 'built',
    });
    return repo;
  }
  const included = async (repo, settings) =>
    [...(await snapshotOf(repo.folder, settings)).entries]
      .flatMap(([path, { untracked }]) => (untracked ? path : []))
      .sort();

  test('takes files, folders and globs, less what is excluded', async () => {
    const repo = project();
    expect(await included(repo, { include: ['./vendor/', 'dist/deep/[id].js'] })).toEqual([
      'dist/deep/[id].js',
      'vendor/x/x.php',
    ]);
    expect(await included(repo, { include: ['**/*.js'] })).toEqual(['dist/app.js', 'dist/deep/[id].js', 'lib/b.js']);
    expect(await included(repo, { include: ['dist/*.{css,map}'] })).toEqual(['dist/app.css']);
    expect(await included(repo, { include: ['dist/app.js', 'dist', 'dist/app.css'], exclude: ['deep/'] })).toEqual([
      'dist/app.css',
      'dist/app.js',
    ]);
  });

  test('never sends an uncommitted edit to a tracked file', async () => {
    expect(await filesOf(project().folder, { include: ['lib'] })).toMatchObject({
      'lib/a.js': 'committed',
      'lib/b.js': 'built',
    });
  });

  test('is compared by content', async () => {
    const repo = project();
    const before = manifestOf(await snapshotOf(repo.folder, { include: ['dist'] }));
    writeTree(repo.folder, { 'dist/app.js': 'app', 'dist/app.css': 'new', 'dist/deep': null });
    const after = manifestOf(await snapshotOf(repo.folder, { include: ['dist'] }));
    expect([...before].flatMap(([path, { id }]) => (after.get(path)?.id === id ? [] : path)).sort()).toEqual([
      'dist/app.css',
      'dist/deep/[id].js',
    ]);
  });

  test('a removed folder is an error, not a deletion', async () => {
    const repo = project();
    writeTree(repo.folder, { dist: null });
    for (const settings of [
      { include: ['dist/'] },
      { include: ['dist/*.js'] },
      { include: ['dist'], tracker: 'folder' },
    ]) {
      expect(await failureOf(snapshotOf(repo.folder, settings))).toMatchObject({
        kind: 'local-file',
        message: expect.stringContaining('names dist'),
      });
    }
    expect(await included(repo, { includeIfPresent: ['dist/'] })).toEqual([]);
  });

  test.each([[{}], [{ 'dist/.gitkeep': '' }]])('a folder emptied down to %o is an error too', async (left) => {
    const repo = project();
    const settings = { include: ['dist/'] };
    const deployed = manifestOf(await snapshotOf(repo.folder, settings));
    writeTree(repo.folder, { 'dist/app.js': null, 'dist/app.css': null, 'dist/deep': null, ...left });
    expect((await failureOf(snapshotOf(repo.folder, { ...settings, deployed }))).message).toMatch(/dist\/.* empty/);
    const neverFilled = manifestOf(await snapshotOf(repo.folder, settings));
    expect(manifestOf(await snapshotOf(repo.folder, { ...settings, deployed: neverFilled }))).toEqual(neverFilled);
  });

  test('refuses a path outside the source, and warns of one that is excluded', async () => {
    const repo = project();
    expect(await failureOf(snapshotOf(repo.folder, { source: 'lib', include: ['../dist'] }))).toMatchObject({
      kind: 'config',
    });
    const context = testContext();
    await snapshotOf(repo.folder, { include: ['dist'], exclude: ['dist/'], context });
    expect(context.warnings).toEqual([expect.stringContaining('excluded')]);
  });
});
