import { existsSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { clean } from '../../src/deploy/clean.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { status } from '../../src/deploy/status.ts';
import { verify } from '../../src/deploy/verify.ts';
import { answering, failure, foldersIn, testSite } from './site.ts';

const PAGES = { 'index.php': 'home', 'a.php': 'a', 'b.php': 'b' };
const COMPOSER = '{"github-oauth": {"github.com": "token"}}';
const excluding = (...exclude) => ({ source: { exclude } });

describe('logins', () => {
  test('stay here, with one note that lasts until "exclude" names them', async () => {
    const site = testSite({ ...PAGES, '.vscode/sftp.json': '{}', 'phploy.ini': 'pw', '.github/ci.yml': '' });
    await push(site.job());
    expect(site.tree()).toEqual(PAGES);
    expect(site.notes()).toEqual([expect.stringMatching(/\.vscode\/sftp\.json, phploy\.ini.*\.github\//)]);
    expect((await status(site.job())).leftOut).toContainEqual({
      path: 'phploy.ini',
      rule: 'login',
      why: "a deployer's login",
    });

    site.events.length = 0;
    site.repo.commit({ 'a.php': 'new' });
    await push(site.job(excluding('.vscode/sftp.json', 'phploy.ini')));
    expect([...site.notes(), ...site.context.warnings]).toEqual([]);
    await push(site.job(excluding('!.vscode/sftp.json')));
    expect(site.tree()['.vscode/sftp.json']).toBe('{}');
    expect(site.context.warnings).toEqual([]);
  });
});

describe('a secret that is deployed', () => {
  test('gets a question when it first goes, or else a warning, also in a dry run', async () => {
    const site = testSite({ ...PAGES, '.env': 'KEY=1' });
    const { context, questions } = answering(site.context, false);
    expect(await failure(push({ ...site.job(), context }))).toMatchObject({ kind: 'confirmation' });
    expect(questions).toEqual([expect.stringContaining('.env')]);
    expect(site.tree()).toEqual({});

    await push(site.job(), { dryRun: true });
    await push(site.job());
    expect(site.context.warnings.splice(0)).toEqual(Array(2).fill(expect.stringContaining('"!.env"')));
    site.repo.commit({ '.env': 'KEY=2', 'dump.sql': 'rows' });
    await push({ ...site.job(excluding('!dump.sql')), context });
    expect([questions.length, site.context.warnings]).toEqual([1, []]);
    expect(site.tree()).toEqual({ ...PAGES, '.env': 'KEY=2', 'dump.sql': 'rows' });
  });

  test('is asked for as a visitor would', async () => {
    const site = testSite({ ...PAGES, '.env': 'KEY=1', 'dump.sql': 'rows' });
    const server = createServer(({ url }, response) => {
      const isServed = !url.startsWith('/.') && existsSync(site.at(url));
      response.writeHead(isServed ? 200 : 403).end(isServed ? readFileSync(site.at(url)) : '');
    });
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void server.close());
    const siteUrl = `http://127.0.0.1:${server.address().port}/`;
    await push(site.job({ siteUrl, webRoot: '' }));
    expect(site.context.warnings).toContainEqual(
      expect.stringContaining(`Anyone can fetch dump.sql, at ${siteUrl}dump.sql`),
    );
    expect(site.notes()).toContain("Visitors can't fetch .env.");
  });
});

describe('what was deployed and is now left out', () => {
  async function leftBehind() {
    const site = testSite({
      ...PAGES,
      '.env': 'KEY=1',
      'auth.json': COMPOSER,
      '.github/ci.yml': 'ci',
      'todo.md': 'todo',
    });
    await push(site.job(excluding('!.env', '!auth.json', '!.github/')));
    site.repo.commit({ '.env': null });
    return { site, job: (more) => site.job({ ...excluding('.env', '*.md'), ...more }) };
  }

  test('is named by a push and by verify, until clean --excluded takes it down', async () => {
    const { site, job } = await leftBehind();
    const all = ['.env', '.github/ci.yml', 'auth.json', 'todo.md'];
    await push(job());
    expect(site.context.warnings.splice(0)).toEqual([expect.stringMatching(/\.env, auth\.json.*--excluded/)]);
    expect(site.notes()).toContainEqual(expect.stringMatching(/\.github\/ci\.yml, todo\.md.*--excluded/));
    expect(await verify(job())).toMatchObject({ excluded: all, unknown: [], differs: false });
    expect(await clean(job(), { yes: true })).toMatchObject({ outcome: 'unchanged' });

    site.put({ 'hosts-own.md': 'own' });
    expect((await failure(clean(job(), { excluded: true }))).details.paths).toEqual(all);
    await clean(job(), { excluded: true, yes: true });
    expect(site.tree()).toEqual({ ...PAGES, 'hosts-own.md': 'own' });
    expect(foldersIn(site.root)).toEqual([]);
    site.events.length = 0;
    await push(job());
    expect([...site.notes(), ...site.context.warnings]).toEqual([]);
    await rollback(job());
    expect(site.tree()['.env']).toBe('KEY=1');
  });

  test('is spared by "keep", forgotten if it is gone, and pointed out if it was edited', async () => {
    const { site, job } = await leftBehind();
    rmSync(site.at('auth.json'));
    site.put({ 'todo.md': 'edited on the host' });
    const kept = { keep: ['.env'] };
    await push(job(kept));
    expect(site.context.warnings).toEqual([]);
    expect((await verify(job(kept))).excluded).toEqual(['.github/ci.yml', 'todo.md']);
    await clean(job(kept), { excluded: true, yes: true });
    expect(site.context.warnings).toEqual([expect.stringMatching(/^Edited on the host.*todo\.md/)]);
    expect(site.tree()).toEqual({ ...PAGES, '.env': 'KEY=1' });
    expect(site.backups()).toContain('edited on the host');
  });
});

test('a folder under `keep` that holds only a placeholder is made, and made again if it has gone', async () => {
  const site = testSite({ ...PAGES, 'sessions/.gitignore': '' }, { keep: ['/sessions/'] });
  for (let round = 0; round < 2; round++) {
    await push(site.job());
    expect(foldersIn(site.root)).toEqual(['sessions']);
    rmSync(site.at('sessions'), { recursive: true });
  }
});

test("a Laravel layout gets its empty folders, keeps the host's files in them, and hears nothing new", async () => {
  const folders = ['bootstrap/cache', 'storage/framework/views', 'storage/logs'];
  const site = testSite({ ...PAGES, '.env.example': 'KEY=', '.github/ci.yml': '', 'storage/logs/seed': '' });
  site.repo.commit(Object.fromEntries(folders.map((folder) => [`${folder}/.gitignore`, '!.gitignore\n'])));
  site.put({ 'storage/framework/views/a.php': 'compiled' });
  await push(site.job());
  site.events.length = 0;
  site.repo.commit({ 'a.php': 'new', 'storage/logs/seed': null });
  const { context, questions } = answering(site.context, false);
  await push({ ...site.job(), context });
  expect(foldersIn(site.root)).toEqual(expect.arrayContaining(folders));
  expect([...questions, ...site.notes(), ...site.context.warnings]).toEqual([]);
  expect(await verify(site.job())).toMatchObject({ differs: false });

  site.repo.commit({ bootstrap: null, storage: null });
  await push(site.job(), { yes: true });
  expect(foldersIn(site.root)).toEqual(['storage', 'storage/framework', 'storage/framework/views']);
  expect(site.tree()['storage/framework/views/a.php']).toBe('compiled');
});
