import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { EnmusterError } from '../../src/base/errors.ts';
import { clean } from '../../src/deploy/clean.ts';
import { pushGroup } from '../../src/deploy/group.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { status } from '../../src/deploy/status.ts';
import { verify } from '../../src/deploy/verify.ts';
import { tempFolder } from '../support/context.ts';
import { readTree, writeTree } from '../support/repo.ts';
import { faulty } from './faults.ts';
import { failure, foldersIn, override, testSite } from './site.ts';

function folderSite(files, { source, ...settings } = {}) {
  const folder = tempFolder();
  writeTree(folder, files);
  return {
    folder,
    ...testSite(undefined, { baseFolder: folder, source: { symlinks: 'keep', ...source }, ...settings }),
  };
}

const wrapped = (site, methods) => site.job({}, { wrapTransport: (inner) => override(inner, methods(inner)) });

/** Calls `trial` with a push that is killed at its first step, then its second, until one gets through. */
async function killedAtEachStep(trial) {
  for (let at = 1, happened = true; happened; at++) {
    const fault = faulty({ at, kind: 'kill' });
    await trial((site, options) => push(site.job({}, { wrapTransport: fault.wrapTransport }), options).catch(() => {}));
    ({ happened } = fault);
  }
}

describe('after a kill', () => {
  test('a folder that was moving, and leaving a link behind, arrives whole', () =>
    killedAtEachStep(async (killed) => {
      const site = folderSite({ 'old/page': 'text', other: '' });
      await push(site.job());
      fs.renameSync(join(site.folder, 'old'), join(site.folder, 'new'));
      fs.symlinkSync('new', join(site.folder, 'old'));
      await killed(site);
      await push(site.job());
      expect([fs.readlinkSync(site.at('old')), readTree(site.at('new'))]).toEqual(['new', { page: 'text' }]);
    }));

  test('a file that --all was rewriting in place is sent again', () =>
    killedAtEachStep(async (killed) => {
      const site = folderSite({ page: 'all of the text' }, { inPlace: true });
      await push(site.job());
      await killed(site, { all: true });
      await push(site.job());
      expect(site.tree()).toEqual({ page: 'all of the text' });
    }));

  test('with no backups, the push that finishes still keeps what the host had', () =>
    killedAtEachStep(async (killed) => {
      const site = folderSite({ page: 'ours' }, { backups: 0 });
      site.put({ page: "the host's" });
      await killed(site);
      await push(site.job());
      expect(site.backups()).toContain("the host's");
    }));
});

describe('in place', () => {
  test('a failed health check is rolled back, even with no backups', async () => {
    const site = folderSite({ page: 'good' }, { inPlace: true, backups: 0 });
    await push(site.job());
    writeTree(site.folder, { page: 'broken' });
    const server = createServer((_, response) => response.writeHead(500).end());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const healthCheck = { url: `http://127.0.0.1:${server.address().port}/` };
    const error = await failure(push(site.job({ steps: { healthCheck } }))).finally(() => server.close());
    expect([error.exitCode, site.tree()]).toEqual([9, { page: 'good' }]);
  });

  test('members of a group that build take turns, and do not wait for each other', async () => {
    const { folder } = folderSite({});
    const sites = ['one', 'two'].map((name) =>
      testSite(undefined, { name, baseFolder: folder, inPlace: true, steps: { before: [`echo ${name}> page`] } }),
    );
    await pushGroup(sites.map((site) => site.job()));
    expect(sites.map((site) => site.tree().page.trim())).toEqual(['one', 'two']);
  });

  test('times that the host refuses get one warning', async () => {
    const files = Object.fromEntries(Array.from({ length: 40 }, (_, n) => [`f${n}`, '']));
    const site = folderSite(files, { inPlace: true, times: true });
    await push(
      wrapped(site, (inner) => ({
        upload: async (uploads) => (await inner.upload(uploads)).map((stat) => ({ ...stat, refused: ['mtime'] })),
      })),
    );
    expect(site.context.warnings).toEqual([expect.stringContaining('and 39 more')]);
  });
});

test('rolling back --all leaves an empty folder that was there before', async () => {
  const site = folderSite({ page: '' });
  fs.mkdirSync(join(site.folder, 'cache'));
  await push(site.job());
  await push(site.job(), { all: true });
  await rollback(site.job());
  expect(foldersIn(site.root)).toEqual(['cache']);
});

test('a mode that the host keeps refusing is given up after a second try', async () => {
  const site = folderSite({ run: '' });
  await push(site.job());
  fs.chmodSync(join(site.folder, 'run'), 0o755);
  const job = wrapped(site, (inner) => ({
    apply: async (phases) => [
      ...(await inner.apply(phases.map((steps) => steps.filter(({ op }) => op !== 'chmod')))),
      ...phases
        .flat()
        .flatMap((step) => (step.op === 'chmod' ? { step, error: new EnmusterError('upload', 'No.') } : [])),
    ],
  }));
  const outcomes = [(await push(job)).outcome, (await push(job)).outcome, (await push(job)).outcome];
  expect(outcomes).toEqual(['deployed', 'deployed', 'unchanged']);
});

test('a link is no difference to a transport that cannot read it', async () => {
  const site = folderSite({ page: '' });
  fs.symlinkSync('page', join(site.folder, 'link'));
  await push(site.job());
  const wrapTransport = (inner) =>
    new Proxy(override(inner, {}), { get: (all, name) => (name === 'readLinks' ? undefined : all[name]) });
  expect((await verify(site.job({}, { wrapTransport }), { checksum: true })).changed).toEqual([]);
});

test("a site's folder that vanished from beside its state is named, and repaired", async () => {
  const root = join(tempFolder(), 'site');
  const remote = { root, target: { connection: { scheme: 'file', path: root } } };
  const site = testSite({ a: '1' }, { stateDir: '../state' }, remote);
  await push(site.job());
  fs.rmSync(root, { recursive: true });
  site.repo.commit({ b: '2' });
  expect((await failure(push(site.job()))).details.hint).toContain('verify --repair');
  await verify(site.job(), { repair: true });
  await push(site.job());
  expect(site.tree()).toEqual({ a: '1', b: '2' });
});

test('a damaged head is rebuilt as the commit that it recorded', async () => {
  const site = testSite({ a: '1', gone: '' });
  await push(site.job());
  const commit = site.repo.commit({ a: '2', gone: null });
  await push(site.job());
  fs.writeFileSync(site.privatePath('head'), 'junk');
  await verify(site.job(), { repair: true });
  expect([(await status(site.job())).deployedCommit, site.tree()]).toEqual([commit, { a: '2' }]);
});

test('clean does not claim a file that it cannot name', async () => {
  const site = folderSite({ page: '' });
  await push(site.job());
  const job = wrapped(site, (inner) => ({
    list: async (folders) =>
      (await inner.list(folders)).map((entries, index) =>
        folders[index] === '' ? [...entries, { name: 'lat\uFFFD', kind: 'file', size: 1 }] : entries,
      ),
  }));
  expect([(await clean(job, { yes: true })).changes, site.context.warnings]).toEqual([
    [],
    [expect.stringContaining('UTF-8')],
  ]);
});

test('a path is named as the source spells it, also once it is deleted', async () => {
  const source = { lowercase: true, modifiers: [{ pattern: /\.less$/i, rename: '.css' }] };
  const site = folderSite({ 'Sub/B.LESS': '', 'x.less': '', other: '' }, { source });
  await push(site.job(), { paths: ['sub/b.less', 'x.less'] });
  writeTree(site.folder, { 'x.less': null });
  await push(site.job(), { paths: ['x.less'] });
  expect(site.tree()).toEqual({ 'sub/b.css': '' });
});

test('a failed remoteAfter is quoted without the variables that it was given', async () => {
  const site = folderSite({ page: '' }, { steps: { remoteAfter: ["export DSN='private'; false"] } });
  expect((await failure(push(site.job()))).message).toMatch(/with 1: false$/);
});

test("a rollback leaves a file of the host's in its backup if an older folder returns to its path", async () => {
  const site = folderSite({ 'a/b': 'first', other: '' });
  await push(site.job());
  writeTree(site.folder, { a: null });
  await push(site.job());
  site.put({ a: "the host's" });
  writeTree(site.folder, { a: 'third' });
  await push(site.job(), { force: true });
  await rollback(site.job(), { to: '1' });
  expect([site.tree(), site.backups()]).toEqual([{ 'a/b': 'first', other: '' }, ["the host's", 'third']]);
});
