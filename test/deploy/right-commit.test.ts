import { describe, expect, test } from 'vitest';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { cloneOf, withoutGit } from '../source/support.ts';
import { writeTree } from '../support/repo.ts';
import { answering, failure, testSite } from './site.ts';

describe('built output', () => {
  function project(before = 'mkdir -p build && cp app.js build/') {
    const site = testSite({ '.gitignore': 'build\n', 'app.js': 'main', 'index.php': 'home' });
    site.repo.git('branch', 'release');
    const job = () =>
      site.job({ source: { branch: 'release', include: ['build/'] }, steps: { before: [before].flat() } });
    return { site, job };
  }

  test('from another commit stops the push and its dry run, and the hint works', async () => {
    const { site, job } = project();
    site.repo.commit({ 'app.js': 'experiment' });
    const refusal = { kind: 'git', details: { hint: expect.stringMatching(/git checkout release.*--no-verify/) } };
    expect(await failure(push(job(), { yes: true }))).toMatchObject(refusal);
    expect(await failure(push(job(), { dryRun: true }))).toMatchObject(refusal);
    expect(await failure(push(job(), { rev: 'HEAD~' }))).toMatchObject({ kind: 'git' });
    expect(site.tree()).toEqual({});
    site.repo.git('checkout', '-q', 'release');
    await push(job());
    expect(site.tree()['build/app.js']).toBe('main');
    expect(site.context.warnings).toEqual([]);
  });

  test('that was built by hand goes, with a warning', async () => {
    const { site, job } = project();
    site.repo.commit({ 'app.js': 'experiment' });
    writeTree(site.repo.folder, { 'build/app.js': 'by hand' });
    await push(job(), { noVerify: true });
    expect(site.tree()['build/app.js']).toBe('by hand');
    expect(site.context.warnings).toEqual([expect.stringContaining('from the checkout')]);
  });

  test('is right if the checkout has the same files, or the build is given the commit', async () => {
    const same = project();
    same.site.repo.git('commit', '-q', '--allow-empty', '-m', 'Change nothing');
    const told = project('mkdir -p build && git show $ENMUSTER_COMMIT:app.js > build/app.js');
    told.site.repo.commit({ 'app.js': 'experiment' });
    for (const { site, job } of [same, told]) {
      await push(job());
      expect([site.tree()['build/app.js'], site.context.warnings]).toEqual(['main', []]);
    }
  });

  test('may hold uncommitted edits, and the note says so', async () => {
    const { site, job } = project();
    writeTree(site.repo.folder, { 'app.js': 'edited' });
    await push(job());
    expect(site.tree()).toMatchObject({ 'app.js': 'main', 'build/app.js': 'edited' });
    expect(site.notes()).toEqual([
      expect.stringMatching(/^Uncommitted edits to 1 file go live in whatever "before" builds/),
    ]);
  });
});

describe('going back', () => {
  async function ahead() {
    const site = testSite({ a: 'old', b: 'b' });
    site.repo.git('branch', 'old');
    site.repo.commit({ a: 'new' });
    await push(site.job());
    return { site, job: (more) => site.job({ source: { branch: 'old' }, ...more }) };
  }

  test('gets a question, unless --rev asks for it, and else a warning', async () => {
    const { site, job } = await ahead();
    const { context, questions } = answering(site.context, false);
    expect(await failure(push({ ...job(), context }))).toMatchObject({ kind: 'confirmation' });
    expect([questions, site.tree().a]).toEqual([[expect.stringContaining('ancestor')], 'new']);
    await push(job(), { dryRun: true });
    await push({ ...job(), context }, { rev: 'old' });
    expect(site.context.warnings).toEqual(Array(2).fill(expect.stringContaining('takes the site back')));
    expect([questions.length, site.tree().a]).toEqual([1, 'old']);
  });

  test('needs --yes with "forwardOnly", also without the git program; a rollback and another branch do not', async () => {
    const { site, job } = await ahead();
    const strict = { forwardOnly: true };
    const refusal = { exitCode: 12, details: { hint: expect.stringContaining('--yes') } };
    expect(await failure(push(job(strict), { rev: 'old' }))).toMatchObject(refusal);
    expect(await failure(push({ ...job(strict), context: withoutGit() }))).toMatchObject(refusal);
    await push(job(strict), { yes: true });
    expect(site.tree().a).toBe('old');
    await push({ ...site.job(strict), context: withoutGit() });
    site.repo.git('checkout', '-q', 'old');
    site.repo.commit({ a: 'sideways' });
    await push(site.job(strict));
    await rollback(site.job(strict));
    expect([site.tree().a, site.context.warnings]).toEqual(['new', []]);
  });

  test("is known from the site's history in a clone that lacks the live commit", async () => {
    const site = testSite({ a: 'old', b: 'b' }, { forwardOnly: true });
    const shallow = () => site.job({ baseFolder: cloneOf(site.repo, '--depth=1') });
    const first = shallow();
    await push(first);
    site.repo.commit({ a: 'new' });
    await push(shallow());
    expect(await failure(push(first))).toMatchObject({ exitCode: 12 });
    expect(site.tree().a).toBe('new');
  });
});
