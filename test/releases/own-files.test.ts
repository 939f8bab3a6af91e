import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { EnmusterError } from '../../src/base/errors.ts';
import { clean } from '../../src/deploy/clean.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { verify } from '../../src/deploy/verify.ts';
import { failure, override } from '../deploy/site.ts';
import { releaseSite, served, sharing } from './site.ts';

async function deployed(files, settings = {}) {
  const site = releaseSite(files, settings);
  await push(site.job());
  const pushing = (changes, more = {}, options = {}) => {
    site.repo.commit(changes);
    return push(site.job(more), options);
  };
  const makeFolder = (path) => {
    fs.mkdirSync(site.at(path), { recursive: true });
    fs.chmodSync(site.at(path), 0o777);
  };
  const modeOf = (path) => fs.statSync(site.at(path), { throwIfNoEntry: false })?.mode & 0o777;
  return { ...site, pushing, makeFolder, modeOf };
}

test('a repair, and a clean of one path, take no other file off the site', async () => {
  const site = await deployed({ page: '1' }, { source: { exclude: ['.env'] } });
  const own = { '.env': 'login', 'uploads/photo': 'a' };
  site.put({ 'current/.env': 'login', 'current/uploads/photo': 'a', 'current/junk': 'x', 'current/page': null });
  await verify(site.job(), { repair: true });
  expect(site.live()).toEqual({ page: '1', junk: 'x', ...own });
  await clean(site.job(), { yes: true, paths: ['junk'] });
  expect(site.live()).toEqual({ page: '1', ...own });
});

test('a release gets the folders that are kept, purged or still empty, with their modes', async () => {
  const site = await deployed({ page: '1', 'old/page': '1' }, { keep: ['data/'], steps: { purge: ['var/cache'] } });
  const folders = ['data', 'var/cache', 'tmp/sessions'].map((path) => `current/${path}`);
  for (const path of [...folders, 'current/var/cache/a']) site.makeFolder(path);
  site.put({ 'current/var/cache/page': 'stale' });
  await site.pushing({ 'old/page': null });
  expect(folders.map(site.modeOf)).toEqual([0o777, 0o777, 0o777]);
  expect(['current', 'current/var/cache'].map((path) => fs.readdirSync(site.at(path)).sort())).toEqual([
    ['data', 'page', 'tmp', 'var'],
    [],
  ]);
});

describe('a path that is shared later', () => {
  test('keeps its folders and their modes, and a file that leaves the source in the same commit', async () => {
    const site = await deployed({ page: '1', 'config.ini': 'login' });
    const old = site.current();
    for (const path of ['current/up', 'current/up/empty']) site.makeFolder(path);
    await site.pushing({ 'config.ini': null }, sharing('up/', 'config.ini'));
    expect(['shared/up', 'shared/up/empty'].map(site.modeOf)).toEqual([0o777, 0o777]);
    expect([site.live(), site.context.warnings]).toEqual([{ page: '1', 'config.ini': 'login' }, []]);
    expect(site.inode('shared/config.ini')).not.toBe(site.inode(`${old}/config.ini`));
  });

  test('stays whole through a push of other paths, and is linked by the next', async () => {
    const site = await deployed({ page: '1', 'up/logo': 'seed' });
    site.put({ 'current/up/photo': 'a' });
    const whole = { 'up/logo': 'seed', 'up/photo': 'a' };
    await site.pushing({ page: '2' }, sharing('up/'), { paths: ['page'] });
    expect([site.live(), site.shared()]).toEqual([{ page: '2', ...whole }, {}]);
    await push(site.job(sharing('up/')));
    expect([site.live(), site.shared()]).toEqual([{ page: '2', ...whole }, whole]);
  });

  test('is rescued from within a folder that was left behind', async () => {
    const site = await deployed({ page: '1' });
    site.put({ 'current/var/up/photo': 'a', 'current/var/log': 'x' });
    await site.pushing({ page: '2' });
    await push(site.job(sharing('var/up/')));
    expect(site.live()).toEqual({ page: '2', 'var/up/photo': 'a' });
  });

  test('is named by a rollback to before that, and by one forward again, which leaves shared/ as it is', async () => {
    const site = await deployed({ page: '1', 'up/logo': 'seed' });
    const job = () => site.job(sharing('up/'));
    await push(job());
    site.put({ 'shared/up/logo': 'newer' });
    await rollback(job());
    site.put({ 'current/up/photo': 'a' });
    await rollback(job(), { to: '2' });
    expect(site.context.warnings).toEqual([
      expect.stringContaining('has no link for up,'),
      expect.stringContaining('no longer have: up/photo'),
    ]);
    expect(site.shared()).toEqual({ 'up/logo': 'newer' });
  });
});

describe('with remoteBefore', () => {
  test('"keep" and "shared" hold for what it made', async () => {
    const steps = { remoteBefore: ['mkdir -p var/up; test -f var/db || echo new > var/db'] };
    const site = await deployed({ page: '1' }, { steps, keep: ['var/db'] });
    site.put({ 'current/var/db': 'rows', 'current/var/up/photo': 'a' });
    await push(site.job(sharing('var/up/')));
    await site.pushing({ page: '2' }, sharing('var/up/'));
    expect([site.live(), site.context.warnings]).toEqual([{ page: '2', 'var/db': 'rows', 'var/up/photo': 'a' }, []]);
  });

  test('an edit that a clean took along still stops the next push', async () => {
    const site = await deployed({ page: '1', other: '1' }, { steps: { remoteBefore: ['true'] } });
    site.put({ 'current/other': 'a hot fix', 'current/junk': 'x' });
    await clean(site.job(), { yes: true });
    expect(await failure(site.pushing({ page: '2' }))).toMatchObject({ exitCode: 11 });
  });
});

test('the last copy of an edit or an upload is not pruned in silence', async () => {
  const site = await deployed({ page: '1' }, { backups: 0 });
  site.put({ 'current/page': 'a hot fix' });
  await site.pushing({ page: '2' }, {}, { force: true });
  await site.pushing({ page: '3' });
  expect(site.context.warnings.at(-1)).toMatch(/^Pruned .*: page\.$/);
  site.put({ 'current/photo': 'a' });
  await site.pushing({ page: '4' }, {}, { dryRun: true });
  expect(site.context.warnings.at(-1)).toContain('deletes for good, as "backups" is 0: photo');
});

test('a push that finds the link gone says how to keep the files under "keep"', async () => {
  const site = await deployed({ page: '1' }, { keep: ['db'] });
  const old = site.current();
  site.put({ 'current/db': 'rows' });
  fs.unlinkSync(site.at('current'));
  await site.pushing({ page: '2' }, {}, { dryRun: true });
  expect(site.context.warnings).toEqual([expect.stringContaining(`ln -s ${old} current`)]);
  fs.symlinkSync(old, site.at('current'));
  await push(site.job());
  expect(site.live()).toEqual({ page: '2', db: 'rows' });
});

test('releases that lie behind a link, out of reach of shared/, are refused', async () => {
  const site = releaseSite({ 'up/logo': 'seed' }, sharing('up/'));
  site.put({ 'disk/two/x': 'x' });
  fs.symlinkSync('disk/two', site.at('releases'));
  expect(await failure(push(site.job()))).toMatchObject({ exitCode: 2 });
  expect(served(site.at('disk'))).toEqual({ 'two/x': 'x' });
});

test('a kept file that goes meanwhile stops no push, and one that cannot be read stops no rollback', async () => {
  const site = await deployed({ page: '1' }, { keep: ['data/'] });
  const isCopy = ({ op, from }) => op === 'copy' && from === 'current/data/own';
  const host = (apply) => site.job({}, { wrapTransport: (inner) => override(inner, { apply: apply(inner) }) });
  const removing = host((inner) => (phases) => {
    if (phases.flat().some(isCopy)) site.put({ 'current/data/own': null });
    return inner.apply(phases);
  });
  const refusing = host((inner) => async (phases) => [
    ...(await inner.apply(phases.map((steps) => steps.filter((step) => !isCopy(step))))),
    ...phases
      .flat()
      .filter(isCopy)
      .map((step) => ({ step, error: new EnmusterError('upload', 'Denied.') })),
  ]);
  site.put({ 'current/data/own': 'a session' });
  site.repo.commit({ page: '2' });
  await push(removing);

  site.put({ 'current/data/own': 'private', 'current/data/db': 'rows' });
  site.repo.commit({ page: '3' });
  expect(await failure(push(refusing))).toMatchObject({ exitCode: 4, details: { path: 'current/data/own' } });
  await rollback(refusing);
  expect(site.live()).toEqual({ page: '1', 'data/db': 'rows' });
  expect(site.context.warnings).toEqual([expect.stringContaining('data/own could not be copied')]);
});

test('a rollback to a folder that held no site asks first', async () => {
  const site = releaseSite({ page: '1', a: '1', b: '1', c: '1', d: '1' });
  fs.mkdirSync(site.at('current'));
  await push(site.job());
  expect(await failure(rollback(site.job()))).toMatchObject({ exitCode: 12 });
});

test.runIf(process.platform === 'linux')('a kept file whose name is not UTF-8 is named as left behind', async () => {
  const site = await deployed({ page: '1' }, { keep: ['data/'] });
  site.makeFolder('current/data');
  fs.writeFileSync(Buffer.concat([Buffer.from(site.at('current/data/caf')), Buffer.of(0xe9)]), 'x');
  await site.pushing({ page: '2' });
  expect(site.context.warnings).toEqual([expect.stringContaining('will no longer have: data/caf')]);
});
