import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join, relative } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { EnmusterError } from '../../src/base/errors.ts';
import { staysInside } from '../../src/base/paths.ts';
import { parseRevision } from '../../src/compat/creep/record.ts';
import { importSetup } from '../../src/compat/import.ts';
import { findTargets } from '../../src/compat/select.ts';
import { lacks } from '../servers/host.ts';
import { runCli } from '../support/cli.ts';
import { tempFolder, testContext } from '../support/context.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';

const json = JSON.stringify;
const digest = (text, algorithm = 'md5') => createHash(algorithm).update(text).digest('hex');
const live = (root) => readTree(root, ['.enmuster', '.creep.rev']);

async function push(cwd, ...args) {
  const result = await runCli(['push', ...args, '--json'], { cwd });
  const changes = result.json.results[0]?.changes.map(({ action, path }) => `${action} ${path}`).sort();
  return { ...result, changes };
}

async function targetOf(location, definition = {}) {
  const cwd = tempFolder();
  writeTree(cwd, { '.creep.env': json({ default: location }), '.creep.def': json(definition, null, 2) });
  const context = testContext({ cwd });
  return { cwd, context, ...(await findTargets([], {}, context)).selections[0].targets[0] };
}

test('its URLs and options are read as it reads them', async () => {
  const ftp = await targetOf({ connection: 'ftps://me:a${b}@host/www', local: true, options: { passive: false } });
  expect(ftp).toMatchObject({ connection: { scheme: 'ftpes', path: 'www' }, state: 'local', ftp: { active: true } });
  expect(await ftp.credentials.login()).toEqual({ user: 'me', password: 'a${b}' });
  const ssh = await targetOf({
    connection: 'ssh://me@host//opt/x',
    options: { extra: '-o StrictHostKeyChecking=no -C' },
  });
  expect(ssh).toMatchObject({ connection: { path: '/opt/x' }, ssh: { insecure: true } });
  expect(ssh.context.warnings).toEqual([expect.stringContaining('"-C"')]);
  const near = await targetOf({ connection: 'file:///www.example.com' });
  expect(near.connection.path).toBe(join(near.cwd, 'www.example.com'));
  expect((await targetOf({ connection: 'file:////opt/x' })).connection.path).toBe('/opt/x');
});

test("its definition is read, Python's regular expressions included", async () => {
  const modifiers = [{ pattern: '(?i)\\A(?P<name>.*)\\.less\\Z', rename: '\\g<1>.css', chmod: '0600' }];
  expect((await targetOf({ connection: 'file:///x' }, { tracker: 'hash', modifiers })).source).toMatchObject({
    tracker: 'folder',
    symlinks: 'skip',
    modifiers: [{ pattern: /^(?<name>.*)\.less$/i, rename: '\\1.css', chmod: 0o600 }],
  });
  await expect(targetOf({ connection: 'file:///x' }, { modifers: [] })).rejects.toThrow(
    /^\.creep\.def, line 2: .*Did you mean "modifiers"/,
  );
});

test.each(['before', 'after'])('a commit in its record is adopted %s import', async (when) => {
  const root = tempFolder();
  const repo = testRepo({ a: '1', b: 'b', gone: 'x', 's.less': 'less', 't.less': 'old', 'c.dist': '' });
  const modifiers = [
    { pattern: '(.*)\\.less$', rename: '\\1.css', modify: "tr a-z A-Z < '{}'" },
    { pattern: '\\.dist$', filter: 'false' },
  ];
  const connection = `file:///${relative(repo.folder, root)}`;
  const record = json({ other: '0'.repeat(40), web: repo.git('rev-parse', 'HEAD') });
  writeTree(root, { a: '1', b: 'b', gone: 'x', 's.css': 'LESS', 't.css': 'OLD', 'c.dist': 'own', rev: record });
  repo.commit({
    a: '2',
    gone: null,
    't.less': null,
    '.creep.def': json({ modifiers }),
    '.creep.env': json({ web: { connection, state: 'rev' } }),
  });
  if (when === 'after') expect((await runCli(['import'], { cwd: repo.folder })).code).toBe(0);
  expect((await push(repo.folder, 'web', '--yes')).changes).toEqual(['delete gone', 'delete t.css', 'update a']);
  expect(live(root)).toEqual({ a: '2', b: 'b', 's.css': 'LESS', 'c.dist': 'own', rev: record });
});

test.each([
  ['md5', false],
  ['sha512', true],
])('a tree of %s digests is adopted (local: %s), and a hot fix is noticed', async (algorithm, local) => {
  const [source, root] = [tempFolder(), tempFolder()];
  const of = (text) => digest(text, algorithm);
  const record = json({ default: { a: of('1'), fixed: of('f'), d: { b: of('b'), gone: of('x'), 'r.in': of('r') } } });
  const definition = {
    tracker: 'hash',
    options: { algorithm },
    modifiers: [{ pattern: '(.*)\\.in$', rename: '\\1.out' }],
  };
  writeTree(root, { a: '1', fixed: 'hot', 'd/b': 'b', 'd/gone': 'x', 'd/r.out': 'r', upload: 'u' });
  writeTree(local ? source : root, { '.creep.rev': record });
  writeTree(source, {
    a: '2',
    fixed: 'g',
    'd/b': 'b',
    '.creep.def': json(definition),
    '.creep.env': json({ default: { connection: `file:///${root}`, local } }),
  });
  expect((await push(source)).json.errors).toMatchObject([{ kind: 'edited', paths: ['fixed'] }]);
  expect((await push(source, '--force')).changes).toEqual([
    'delete d/gone',
    'delete d/r.out',
    'update a',
    'update fixed',
  ]);
  expect(live(root)).toEqual({ a: '2', fixed: 'g', 'd/b': 'b', upload: 'u' });
});

test.each(['before', 'after'])('origin, environment and cascades are followed %s import', async (when) => {
  const [site, cdn] = [tempFolder(), tempFolder()];
  const repo = testRepo({
    ...{ 'www/index.php': '1', 'www/app.prod.php': 'p', 'assets/a.css': 'a', 'docs/d': 'd', 'dump.sql': 'rows' },
    '.creep.def': json({
      origin: 'www',
      environment: 'deploy/places.json',
      modifiers: [{ pattern: '\\.prod\\.php$', rename: 'config.php' }],
      cascades: ['assets', { origin: 'docs', environment: { web: { connection: `file:///${site}/docs` } } }],
    }),
    'deploy/places.json': json({ web: { connection: `file:///${site}` } }),
    'assets/.creep.env': json({ web: { connection: `file:///${cdn}` } }),
  });
  writeTree(cdn, { 'a.css': 'a', '.creep.rev': json({ other: '0'.repeat(40), web: repo.git('rev-parse', 'HEAD') }) });
  if (when === 'after') expect((await runCli(['import'], { cwd: repo.folder })).code).toBe(0);
  const { json: report, stderr } = await push(repo.folder, 'web');
  expect(
    report.results.map(({ target, changes }) => [target, changes.length]),
    stderr,
  ).toEqual([
    ['web-www', 2],
    ['web-assets', 0],
    ['web-docs', 1],
  ]);
  expect(readTree(site, ['.enmuster', 'docs'])).toEqual({ 'index.php': '1', 'config.php': 'p' });
  expect([live(cdn), live(join(site, 'docs'))]).toEqual([{ 'a.css': 'a' }, { d: 'd' }]);
});

test.skipIf(lacks('curl'))('an origin that is a URL is downloaded first', async () => {
  const [cwd, root, packed] = [tempFolder(), tempFolder(), tempFolder()];
  writeTree(packed, { 'v1/index.php': '1' });
  const server = createServer((_, response) => response.end(execFileSync('tar', ['cz', 'v1'], { cwd: packed })));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const origin = `http://127.0.0.1:${server.address().port}/$(a b).tar.gz?x=1&y=2#v1`;
  writeTree(cwd, { '.creep.def': json({ origin, environment: { default: { connection: `file:///${root}` } } }) });
  expect((await push(cwd)).changes).toEqual(['add index.php']);
});

test.each([
  [{ orign: 'www' }, 'Did you mean "origin"'],
  [{ modifiers: [{ pattern: 'x', filtre: '' }] }, '"filter"'],
  [{ environment: { a: { connection: 'file:///x', remove_files: ['y'] } } }, 'remove_files'],
  [{ cascades: ['.'] }, 'loop'],
  [{ environment: 'missing.json' }, 'there is no missing.json'],
])('import stops at %j', async (definition, words) => {
  const cwd = tempFolder();
  writeTree(cwd, { '.creep.def': json(definition), '.creep.env': json({ a: { connection: 'file:///x' } }) });
  await expect(importSetup({ dryRun: true }, testContext({ cwd }))).rejects.toThrow(words);
});

test('with no import, a first push stops at what is outside its origin, or filtered', async () => {
  const root = tempFolder();
  const definition = { origin: 'www', modifiers: [{ pattern: '\\.dist$', filter: '' }] };
  const repo = testRepo({ 'www/a': '1', 'www/b.dist': '', notes: '', '.creep.def': json(definition) });
  writeTree(root, { a: '1', '.creep.rev': json({ default: repo.git('rev-parse', 'HEAD') }) });
  writeTree(repo.folder, { '.enmuster.env': json({ site: root }) });
  expect((await push(repo.folder)).json.errors).toMatchObject([{ exitCode: 12, paths: ['notes', 'www/b.dist'] }]);
});

test('import writes no password, and lists what it leaves', async () => {
  const cwd = tempFolder();
  writeTree(cwd, { '.creep.env': json({ 'my-site': { connection: 'ftps://me:hunter2@host/www', append_files: [] } }) });
  const { stdout } = await runCli(['import'], { cwd });
  expect(stdout).toMatch(/MY_SITE_PASSWORD[\s\S]*"append_files"/);
  expect(JSON.parse(readFileSync(join(cwd, '.enmuster.env'), 'utf8'))).toEqual({
    'my-site': { connection: 'ftpes://me@host/www', password: '${MY_SITE_PASSWORD}' },
  });
  expect((await runCli(['import'], { cwd })).stderr).toContain('exists already');
});

test('a record is refused, or names only paths inside the site', () => {
  const key = fc.constantFrom('a', 'b', '..', '/', '', '/etc', '..\\x', '__proto__');
  const { tree } = fc.letrec((tie) => ({
    tree: fc.oneof(fc.constantFrom(digest(''), 'zz', 1), fc.dictionary(key, tie('tree'), { maxKeys: 2 })),
  }));
  const holds = (revision) => {
    let paths = [];
    try {
      paths = [...parseRevision(json({ site: revision }), 'f', 'site', false).keys()];
    } catch (error) {
      return error instanceof EnmusterError && error.exitCode === 5;
    }
    return paths.every(staysInside);
  };
  fc.assert(fc.property(tree, holds), { seed: 6, numRuns: 1000 });
  expect(() => parseRevision('{"site', 'f', 'site', false)).toThrow('not JSON');
});
