import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { changeLines, describeCounts } from '../../src/cli/output/format.ts';
import { catchup } from '../../src/deploy/catchup.ts';
import { clean } from '../../src/deploy/clean.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { verify } from '../../src/deploy/verify.ts';
import { releaseSite } from '../releases/site.ts';
import { writeTree } from '../support/repo.ts';
import { answering, failure, testSite } from './site.ts';

const many = (folder, count, text = 'x') =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`${folder}/${index}.jpg`, `${text} ${index}`]));
const below = (site, folder, files, settings = {}) => {
  const root = site.at(folder);
  return testSite(files, settings, { root, target: { connection: { scheme: 'file', path: root } } });
};

function untrack({ repo }, ...paths) {
  repo.git('rm', '-rq', '--cached', ...paths);
  repo.commit({ '.gitignore': paths.join('\n') });
}

describe('a path that Git now ignores', () => {
  const FILES = { 'index.php': 'home', 'wp-config.php': 'config', 'uploads/a.jpg': 'a', 'old.php': 'old' };

  test('stays on the host as its own, until clean is told to take it', async () => {
    const site = testSite(FILES);
    await push(site.job());
    site.put({ 'wp-config.php': 'edited on the host', 'uploads/b.jpg': 'b' });
    site.repo.commit({ 'old.php': null });
    untrack(site, 'wp-config.php', 'uploads');
    const { context, questions } = answering(site.context, false);
    await failure(push(site.job({}, { context })));
    expect(questions).toEqual([expect.stringContaining('Git now ignores uploads/a.jpg, wp-config.php')]);

    const expected = { untracked: ['uploads/a.jpg', 'wp-config.php'], counts: { deleted: 1 }, files: 1 };
    expect(await push(site.job(), { dryRun: true })).toMatchObject(expected);
    expect(await push(site.job())).toMatchObject(expected);
    expect(site.notes().at(-1)).toContain('--force -- uploads/a.jpg wp-config.php');
    const kept = { 'index.php': 'home', 'uploads/a.jpg': 'a', 'uploads/b.jpg': 'b' };
    expect(site.tree()).toEqual({ ...kept, 'wp-config.php': 'edited on the host' });
    expect((await push(site.job())).outcome).toBe('unchanged');
    expect((await verify(site.job())).differs).toBe(false);

    await rollback(site.job());
    expect(site.tree()).toEqual({ ...kept, 'wp-config.php': 'edited on the host', 'old.php': 'old' });
    await push(site.job());
    await clean(site.job(), { yes: true, force: true, paths: ['./wp-config.php'] });
    expect(site.tree()).toEqual(kept);
  });

  test('is not moved away to serve as its own sample, and a secret gets a warning', async () => {
    const site = testSite({ 'config.php': 'config', 'dump.sql': 'INSERT INTO users' });
    await push(site.job());
    writeTree(site.repo.folder, { 'config.sample.php': 'config' });
    untrack(site, 'config.php', 'dump.sql');
    await push(site.job());
    expect(Object.keys(site.tree()).sort()).toEqual(['config.php', 'config.sample.php', 'dump.sql']);
    expect(site.context.warnings.at(-1)).toContain('Visitors may be able to fetch dump.sql');
  });

  test.skipIf(process.platform === 'win32')('is handed on from release to release', async () => {
    const site = releaseSite(FILES);
    await push(site.job());
    untrack(site, 'wp-config.php');
    await push(site.job());
    for (const text of ['two', 'three']) {
      site.repo.commit({ 'index.php': text });
      await push(site.job());
      expect(site.live()).toEqual({ ...FILES, 'index.php': text });
    }
    await rollback(site.job());
    expect(site.live()).toEqual({ ...FILES, 'index.php': 'two' });
    expect(site.context.warnings.filter((text) => text.includes('wp-config'))).toEqual([]);
    await clean(site.job(), { yes: true, force: true, paths: ['wp-config.php'] });
    expect(site.live()).not.toHaveProperty(['wp-config.php']);
  });

  test('is known by its name in Git, whatever the host calls it', async () => {
    const site = testSite({ 'index.php': '', 'Config.php': 'config' }, { source: { lowercase: true } });
    await push(site.job());
    untrack(site, 'Config.php');
    await push(site.job());
    expect(site.tree()).toEqual({ 'index.php': '', 'config.php': 'config' });
  });

  test('is deleted if it was built: by include, or committed by force', async () => {
    const site = testSite({ '.gitignore': 'build/\nvendor/\n*.min.js\nconf/', 'index.php': '' });
    const job = site.job({ source: { include: ['build/'] } });
    const release = async (files) => {
      writeTree(site.repo.folder, files);
      site.repo.git('add', '-fA', 'vendor', '*.min.js', 'conf');
      site.repo.commit();
      return push(job);
    };
    const first = { 'build/a': 'a', 'build/b': 'b', 'app.1a2b3c.min.js': '1', 'conf/db': 'db', 'conf/app': '1' };
    await release({ ...many('vendor/a', 21), 'vendor/b/b.php': 'b', 'vendor/autoload.php': 'a b', ...first });
    const next = {
      'build/b': null,
      'app.1a2b3c.min.js': null,
      'app.4d5e6f.min.js': '2',
      'conf/db': null,
      'conf/app': '2',
    };
    const result = await release({ 'vendor/b': null, 'vendor/autoload.php': 'a', ...next });
    expect(result).toMatchObject({ untracked: ['conf/db'], counts: { deleted: 3 } });
  });
});

describe('a first push', () => {
  test('names the host’s files that differ, as does catchup, and says that they are replaced', async () => {
    const site = testSite({ 'config.php': 'password: dev', 'same.php': 'same', 'new.php': 'new' });
    site.put({ 'config.php': 'password: own', 'same.php': 'same' });
    const { changes, counts } = await push(site.job(), { dryRun: true });
    expect(changes.filter(({ replaces }) => replaces)).toMatchObject([{ action: 'add', path: 'config.php' }]);
    expect(JSON.stringify(changeLines(changes)[0])).toMatch(/replace.*config\.php/);
    expect(describeCounts(counts, 'planned', changes)).toBe('2 to add, 1 to replace');
    expect(site.notes()).toEqual([expect.stringMatching(/replaces 1 file .*\(config\.php\)$/)]);

    const { unmatched } = await catchup(site.job(), { verify: true });
    expect(unmatched).toEqual({ changed: ['config.php'], missing: ['new.php'] });
    expect(site.context.warnings.at(-1)).toMatch(/replaces the host's own config\.php.*adds new\.php/);
  });

  test.skipIf(process.platform === 'win32')('stops at a folder in a link’s place, and counts its files', async () => {
    const site = testSite({ 'index.php': '0' }, { source: { symlinks: 'keep' }, backups: 2 });
    fs.symlinkSync('../shared', join(site.repo.folder, 'uploads'));
    site.repo.commit();
    site.put(many('uploads/2024', 30));
    for (const options of [{}, { yes: true }, { dryRun: true }]) {
      const error = await failure(push(site.job(), options));
      expect(error).toMatchObject({
        exitCode: 11,
        message: expect.stringContaining('30 files of its own in uploads/'),
      });
    }
    expect((await push(site.job(), { force: true })).changes).toContainEqual(expect.objectContaining({ replaces: 30 }));

    site.repo.commit({ 'index.php': '1' });
    await push(site.job());
    expect(site.context.warnings.splice(0)).toEqual([expect.stringMatching(/^The next deploy will prune .* 30 files/)]);
    site.repo.commit({ 'index.php': '2' });
    const { context, questions } = answering(site.context, false);
    await failure(push(site.job({}, { context })));
    expect(questions).toEqual([expect.stringMatching(/prunes the backup of deploy 1, .* 30 files .*: uploads\//)]);
    expect(site.backups()).toContain('x 29');
    await push(site.job({ backups: 4 }));
    expect(site.context.warnings).toEqual([]);
    site.repo.commit({ 'index.php': '3' });
    await push(site.job());
    expect(site.context.warnings).toEqual([expect.stringContaining('30 files')]);
  });

  test('over the same files has nothing to say, then or when its backup is pruned', async () => {
    const site = testSite({ a: 'a' }, { backups: 1 });
    site.put({ a: 'a' });
    await push(site.job());
    site.repo.commit({ a: 'b' });
    await push(site.job());
    expect([...site.notes(), ...site.context.warnings]).toEqual([]);
  });
});

describe('clean', () => {
  test('spares and names what the site, its host and other deploys have made, unless forced', async () => {
    const site = testSite({ '.gitignore': 'uploads/', 'index.php': '' });
    await push(site.job());
    await push(below(site, 'blog', { 'index.php': 'blog' }).job());
    await push(below(site, 'shop', { 'index.php': 'shop' }, { stateDir: '../.enmuster-shop' }).job());
    await push(below(site, 'wiki', { 'index.php': 'wiki' }, { stateDir: 'state' }).job());
    await push(below(site, '', { 'theme.css': 'theme' }, { stateDir: '.enmuster-theme' }).job());
    site.put({ 'uploads/a.jpg': 'a', 'public/.well-known/acme-challenge/t': 't', 'blog/cache': 'c', litter: 'l' });

    const { changes, spared } = await clean(site.job(), { yes: true });
    expect(changes.map(({ path }) => path)).toEqual(['litter']);
    expect(spared).toEqual(expect.arrayContaining(['blog/cache', 'shop/index.php', 'wiki/index.php', 'theme.css']));
    const note = site.notes().at(-1);
    for (const name of ['blog/', 'shop/', 'wiki/', 'theme.css', '.well-known', 'uploads/', '--force'])
      expect(note).toContain(name);
    expect(await clean(site.job(), { yes: true })).toMatchObject({ outcome: 'unchanged', spared });
    expect((await clean(site.job(), { yes: true, force: true })).changes).toHaveLength(spared.length);
  });

  test('takes only the paths that are named, and refuses one that is no stray', async () => {
    const site = testSite({ 'index.php': '' }, { source: { exclude: ['*.sql'] } });
    await push(site.job());
    site.put({ 'tmp/a': 'a', b: 'b', 'dump.sql': 'c' });
    for (const path of ['index.php', 'typo', '../b', '', '.enmuster/store/index.html'])
      expect((await failure(clean(site.job(), { yes: true, force: true, paths: [path] }))).kind).toBe('usage');
    await clean(site.job(), { yes: true, force: true, paths: ['tmp/', 'dump.sql'] });
    expect(site.tree()).toEqual({ 'index.php': '', b: 'b' });
  });
});
