import { expect, test } from 'vitest';
import { deployFiles } from '../../src/deploy/preview/deploy-files.ts';
import { preview } from '../../src/deploy/preview/preview.ts';
import { plannedVersions } from '../../src/deploy/preview/versions.ts';
import { push } from '../../src/deploy/push.ts';
import { tempFolder } from '../support/context.ts';
import { readTree, writeTree } from '../support/repo.ts';
import { failure, override, testSite } from './site.ts';

const agreeing = ({ target, planId, commit }, leaveOut = []) => ({
  agreed: new Map([[target, { planId, commit, leaveOut }]]),
});
const MOVED = { kind: 'confirmation', message: expect.stringMatching('plan has changed') };

test('a preview counts the commits either way, and writes nothing', async () => {
  const site = testSite({ a: '1' });
  expect((await preview(site.job())).distance).toMatchObject({ behind: 1, ahead: 0 });
  expect(readTree(site.root, [])).toEqual({});
  site.repo.commit({ a: '2' });
  await push(site.job());
  site.repo.git('reset', '-q', '--hard', 'HEAD~');
  site.repo.commit({ b: '1' }, 'Second');
  site.repo.commit({ c: '1' }, 'Third');
  const commits = [{ subject: 'Third', author: 'Test' }, { subject: 'Second' }];
  expect((await preview(site.job())).distance).toMatchObject({ behind: 2, ahead: 1, commits });
});

test('an agreed push stops if the commit, the site or the address is another', async () => {
  const site = testSite({ a: '1' });
  const first = await preview(site.job());
  const elsewhere = tempFolder();
  const moved = site.job({ connection: { scheme: 'file', path: elsewhere, display: elsewhere } });
  expect(await failure(push(moved, agreeing(first)))).toMatchObject(MOVED);
  site.repo.commit({ b: '1' });
  expect(await failure(push(site.job(), agreeing(first)))).toMatchObject(MOVED);
  expect([site.tree(), readTree(elsewhere)]).toEqual([{}, {}]);

  const second = await preview(site.job());
  await push(site.job(), { paths: ['a'] });
  expect(await failure(push(site.job(), agreeing(second)))).toMatchObject(MOVED);
  await push(site.job(), agreeing(await preview(site.job())));
  expect(site.tree()).toEqual({ a: '1', b: '1' });
});

test('an agreed push that loses the race for the lock does not undo what won it', async () => {
  const site = testSite({ a: '1' });
  await push(site.job());
  site.repo.git('checkout', '-q', '-b', 'theirs');
  site.repo.commit({ a: 'theirs' });
  site.repo.git('checkout', '-q', 'main');
  site.repo.commit({ a: 'ours' });
  const shown = await preview(site.job());
  const rival = [() => push(site.job(), { rev: 'theirs' })];
  const wrapTransport = (transport) =>
    override(transport, {
      async apply(phases) {
        await rival.pop()?.();
        return transport.apply(phases);
      },
    });
  expect(await failure(push(site.job({}, { wrapTransport }), agreeing(shown)))).toMatchObject(MOVED);
  expect(site.tree()).toEqual({ a: 'theirs' });
});

test('a build does not excuse a new commit, and a revision file or a modifier does not move the plan', async () => {
  const site = testSite({ 'a.txt': '1', rev: '~revision~ 0' });
  const building = site.job({ steps: { before: ['true'] } });
  const shown = await preview(building);
  site.repo.commit({ b: '1' });
  const prompter = { pick: async (_, choices) => choices.map(({ value }) => value) };
  expect(await failure(push({ ...building, context: { ...site.context, prompter } }, agreeing(shown)))).toMatchObject(
    MOVED,
  );

  const job = site.job({ revisionFile: 'rev', source: { modifiers: [{ pattern: /\.txt$/, modify: 'echo $$ # {}' }] } });
  await push(job, agreeing(await preview(job), ['b']));
  expect(Object.keys(site.tree()).sort()).toEqual(['a.txt', 'rev']);
});

test("a folder's old version comes from the host, and a deploy's files from its journal", async () => {
  const [site, path] = [testSite({}), tempFolder()];
  const job = site.job({ baseFolder: path, source: { path } });
  writeTree(path, { a: 'old', b: 'moves', c: 'goes' });
  await push(job);
  writeTree(path, { a: 'newer', b: null, c: null, d: 'moves' });
  const { changes } = await preview(job);
  const texts = async (change) =>
    Object.values(await plannedVersions(job, change)).map((side) => side && String(side.bytes));
  expect(await Promise.all(changes.map(texts))).toEqual([
    ['old', 'newer'],
    ['goes', undefined],
    ['moves', 'moves'],
  ]);
  const deployed = await push(job);
  expect(await deployFiles(job, deployed.id)).toEqual({ from: 'journal', changes: deployed.changes });
});
