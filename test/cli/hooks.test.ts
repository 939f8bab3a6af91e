import { existsSync, readFileSync, readlinkSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { pushKind } from '../../src/cli/hooks/dry-push.ts';
import { runCli } from '../support/cli.ts';
import { tempFolder } from '../support/context.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';
import { git, withRemote } from './hook-support.ts';
import { project, SITE } from './project.ts';

const script = (text) => ({ text, mode: 0o755 });

describe('post-commit', () => {
  test("deploys when the target's branch moves, unless skipped", async () => {
    const site = project({ production: { branch: 'main' }, preview: {} });
    expect((await site.run('hooks install post-commit production preview')).code).toBe(0);
    site.commit({ 'index.html': 'main' });
    site.git('switch', '-qc', 'topic');
    site.commit({ 'index.html': 'topic' });
    expect([site.hosted()['index.html'], site.hosted('preview')['index.html']]).toEqual(['main', 'topic']);
    writeTree(site.folder, { 'index.html': 'skipped' });
    expect(git(site, 'commit -qam x', { env: { ENMUSTER_SKIP: '1' } })).toEqual({ status: 0, output: '' });
    expect(site.hosted('preview')['index.html']).toBe('topic');
  });

  test('is quiet during a rebase and on a detached HEAD', async () => {
    const site = project();
    site.git('switch', '-qc', 'topic');
    site.commit({ 'a.txt': 'a' });
    site.git('switch', '-q', 'main');
    site.commit({ 'b.txt': 'b' });
    await site.run('hooks install post-commit');
    expect(git(site, 'rebase -q main topic')).toEqual({ status: 0, output: '' });
    site.git('switch', '-q', '--detach');
    site.commit({ 'c.txt': 'c' });
    expect(site.hosted()).toEqual({});
  });

  test('works from a linked worktree, with the config in a subfolder', async () => {
    const site = project(undefined, { 'web/index.html': 'home', 'notes.txt': '' }, 'web/.enmuster.env');
    await site.run('hooks install post-commit', { cwd: 'web' });
    const tree = join(tempFolder(), 'tree');
    site.git('worktree', 'add', '-q', tree);
    writeTree(tree, { 'web/index.html': 'from the worktree' });
    git(site, 'commit -qam x', { cwd: tree });
    expect(site.hosted()).toEqual({ 'index.html': 'from the worktree' });
  });

  test('never deploys a live target unless installed with --live', async () => {
    const site = project();
    await site.run('hooks install post-commit production');
    writeTree(site.folder, site.configOf({ production: { live: true } }));
    expect(git(site, 'commit -qam x').output).toContain('without --live');
    expect((await site.run('hooks install post-commit production --yes')).code).toBe(12);
    expect(site.hosted()).toEqual({});
    await site.run('hooks install post-commit production --live');
    site.commit();
    expect(site.hosted()).toEqual(SITE);
    expect((await site.run('hooks list --json')).json.results[0].hooks).toMatchObject([
      { hook: 'post-commit', target: 'production', live: true, active: true },
    ]);
  });

  test('a hooks folder that all repositories share deploys only the one that asked', async () => {
    const [site, other, shared] = [project(), project(), tempFolder()];
    for (const { git } of [site, other]) git('config', 'core.hooksPath', shared);
    await site.run('hooks install post-commit');
    for (const { commit } of [site, other]) commit();
    expect([site.hosted(), other.hosted()]).toEqual([SITE, {}]);
    await other.run('hooks uninstall');
    expect(existsSync(join(shared, 'post-commit'))).toBe(true);
  });

  test("a target's name stays text, and a step that commits starts no second deploy", async () => {
    const name = "it's $(touch owned)";
    const site = project({ [name]: { after: 'git commit -q --allow-empty -m Deployed' } });
    await site.run(['hooks', 'install', 'post-commit', name]);
    site.commit();
    expect(site.hosted(name)).toEqual(SITE);
    expect(site.git('log', '--format=%s')).toBe('Deployed\nChange the site\nAdd the site');
    expect(site.git('status', '--porcelain')).toBe('');
    expect((await site.run('hooks install post-commit ftp://me:secret@127.0.0.1:1/')).code).toBe(2);
  });
});

describe('post-merge', () => {
  test('is named on installing post-commit, and deploys a merge and a pull, but not a squash', async () => {
    const site = project({ production: { branch: 'main' } });
    const branch = (name) => {
      site.git('switch', '-qc', name);
      site.commit({ [name]: name });
      site.git('switch', '-q', 'main');
    };
    const { stdout } = await site.run('hooks install post-commit production');
    const second = await site.run(/git enmuster (hooks install post-merge.*)/.exec(stdout)[1]);
    expect(second.stdout).toBe('production: deploys on every merge or pull into main\n');

    branch('squashed');
    git(site, 'merge --squash squashed');
    expect(site.hosted()).toEqual({});
    site.git('reset', '--hard');
    branch('merged');
    expect(git(site, 'merge --no-ff --no-edit merged').output).not.toContain('warning');
    expect(site.hosted()).toEqual({ ...SITE, merged: 'merged' });
    branch('pulled');
    git(site, 'pull --ff-only . pulled');
    expect(site.hosted()).toEqual({ ...SITE, merged: 'merged', pulled: 'pulled' });
  });
});

describe('pre-push', () => {
  test('deploys the commit being pushed, and not for tags, other branches, deletions or a dry run', async () => {
    const site = project({ production: { branch: 'main', after: 'echo ${NEEDED}' } });
    const env = { NEEDED: '1' };
    withRemote(site);
    await site.run('hooks install pre-push production', { env });
    site.commit({ 'index.html': 'not pushed' });
    site.git('tag', 'v1');
    for (const refs of ['v1', 'main:topic', ':topic'])
      expect(git(site, `push -q origin ${refs}`)).toEqual({ status: 0, output: '' });
    expect(git(site, 'push --dry-run origin main', { env }).output).toContain('would deploy');
    expect(site.hosted()).toEqual({});
    expect(git(site, 'push origin HEAD~:refs/heads/main', { env }).status).toBe(0);
    expect(site.hosted()).toEqual(SITE);
  });

  test.each([
    ['"C:\\Program Files\\Git\\cmd\\git.exe" push --dry-run', 0, 'dry'],
    ['git.exe fetch\r\ngit.exe push origin "-n"', 0, 'dry'],
    ['git.exe log -n 1\r\ngit.exe push origin main', 0, 'real'],
    ['git.exe push -n\r\ngit.exe push origin main', 0, 'unknown'],
    ['git.exe push origin main', 1, 'unknown'],
    ['git.exe fetch', 0, 'unknown'],
    ['', 0, 'unknown'],
  ])("on Windows, PowerShell's answer %j with exit status %i means: %s", (answer, status, expected) => {
    const folder = tempFolder();
    const text = `#!/bin/sh\nprintf '%s\\r\\n' '${answer}'; exit ${status}`;
    writeFileSync(join(folder, 'powershell.exe'), text, { mode: 0o755 });
    expect(pushKind(1, { Path: folder }, 'win32')).toBe(expected);
  });

  test('with no PowerShell, or no ps, a push may be a dry run', () => {
    const none = { PATH: tempFolder() };
    expect(['win32', 'darwin'].map((platform) => pushKind(process.pid, none, platform))).toEqual([
      'unknown',
      'unknown',
    ]);
  });

  test("where there is no /proc, ps finds Git above a hook manager's processes", () => {
    const folder = tempFolder();
    const answers = { 30: '20 sh .husky/_/pre-push origin', 20: '  10 /My Apps/git push -n', 11: '0 /bin/client' };
    const cases = Object.entries(answers).map(([pid, line]) => `*' ${pid}') echo '${line}';;`);
    writeTree(folder, { ps: script(`#!/bin/sh\ncase "$*" in ${cases.join(' ')} esac`) });
    expect([30, 11].map((pid) => pushKind(pid, { PATH: folder }, 'darwin'))).toEqual(['dry', 'real']);
  });

  test('on a doubt nothing is deployed, and the command that it gives does deploy', async () => {
    const site = project();
    await site.run('hooks install pre-push');
    const commit = site.git('rev-parse', 'HEAD');
    site.commit({ 'index.html': 'not pushed' });
    const input = `HEAD~ ${commit} refs/heads/main ${'0'.repeat(40)}\n`;
    const noSuchProcess = ['hooks', 'run', 'pre-push', '--git-pid', `${2 ** 30}`];
    const { code, stderr } = await runCli(noSuchProcess, { cwd: site.folder, env: site.env, input });
    expect([code, site.hosted()]).toEqual([0, {}]);
    await site.run(/may be a dry run.*git enmuster (.*)/.exec(stderr)[1]);
    expect(site.hosted()).toEqual(SITE);
  });

  test('a dry run behind an alias is a dry run', async () => {
    const site = project();
    withRemote(site);
    site.git('config', 'alias.try', 'push --dry-run');
    await site.run('hooks install pre-push');
    expect([git(site, 'try origin main').status, site.hosted()]).toEqual([0, {}]);
  });

  test('a failure stops the Git push, and holds back the rest of a group', async () => {
    const site = project({ a: {}, b: { before: 'exit 1' }, both: ['a', 'b'] });
    const remote = withRemote(site);
    await site.run('hooks install pre-push both');
    expect(git(site, 'push origin main')).toEqual({ status: 1, output: expect.stringContaining('ENMUSTER_SKIP=1') });
    expect([remote.git('branch'), site.hosted('a')]).toEqual(['', {}]);
    await site.run('remove both');
    expect(git(site, 'push origin main').output).toContain('git enmuster hooks uninstall pre-push both');
  });

  test('a branch that lacks the config can be pushed, but from there one that has it can not', async () => {
    const site = project();
    withRemote(site);
    await site.run('hooks install pre-push');
    site.git('switch', '-q', '--orphan', 'pages');
    site.commit({ 'pages.html': 'x' });
    expect(git(site, 'push origin pages')).toEqual({
      status: 0,
      output: expect.stringContaining('nothing was deployed'),
    });
    expect(git(site, 'push origin main').status).toBe(1);
    expect(site.hosted()).toEqual({});
  });

  test('a push that Git is going to refuse deploys nothing', async () => {
    const site = project();
    const remote = withRemote(site);
    testRepo({ 'theirs.txt': 'x' }).git('push', '-q', remote.folder, 'main');
    await site.run('hooks install pre-push');
    expect(git(site, 'push origin main').output).toContain('has commits that you lack');
    expect(site.hosted()).toEqual({});
  });

  test('deploys a folder that `before` builds', async () => {
    const site = project(
      { production: { source: 'dist', before: 'mkdir -p dist && cp index.html dist' } },
      { ...SITE, '.gitignore': 'dist/' },
    );
    withRemote(site);
    await site.run('hooks install pre-push');
    expect(git(site, 'push origin main').status).toBe(0);
    expect(site.hosted()).toEqual({ 'index.html': 'home' });
  });

  test.each([
    [
      'a shell script',
      '#!/bin/sh -e\n{ basename "$0"; cat; } > .git/seen\ntest ! -e .git/refuse\nexit 0\n',
      /^pre-push\nrefs\/heads\/main /,
    ],
    [
      'another language',
      `#!/usr/bin/env node\nconst fs = require('fs');\nfs.writeFileSync('.git/seen', fs.readFileSync(0));\nprocess.exit(+fs.existsSync('.git/refuse'));\n`,
      /^refs\/heads\/main /,
    ],
  ])("keeps the user's hook in %s, runs it first, and puts it back", async (_, text, seen) => {
    const site = project();
    withRemote(site);
    site.git('config', 'core.hooksPath', '.githooks');
    writeTree(site.folder, { '.githooks/pre-push': script(text), '.git/refuse': '' });
    const config = site.git('config', '--local', '--list');
    await site.run('hooks install pre-push');
    await site.run('hooks install pre-push');
    expect(git(site, 'push origin main').status).toBe(1);
    expect(site.hosted()).toEqual({});
    writeTree(site.folder, { '.git/refuse': null });
    expect(git(site, 'push origin main').output.match(/^production: /gm)).toHaveLength(2);
    expect(site.hosted()).toEqual(SITE);
    expect(readFileSync(join(site.folder, '.git/seen'), 'utf8')).toMatch(seen);
    await site.run('hooks uninstall');
    expect(readTree(join(site.folder, '.githooks'))).toEqual({ 'pre-push': text });
    expect(site.git('config', '--local', '--list')).toBe(config);
  });

  test('a linked hook is not written through, and one that is switched off stays off', async () => {
    const site = project(undefined, { ...SITE, 'check.sh': script('#!/bin/sh\n') });
    const hooks = join(site.folder, '.git/hooks');
    writeTree(hooks, { 'post-commit': '#!/bin/sh\ntouch ran\n' });
    symlinkSync('../../check.sh', join(hooks, 'pre-push'));
    for (const hook of ['pre-push', 'post-commit']) await site.run(`hooks install ${hook}`);
    expect(site.git('status', '--porcelain')).toBe('');
    site.commit();
    expect([site.hosted()['index.html'], existsSync(join(site.folder, 'ran'))]).toEqual(['home', false]);
    await site.run('hooks uninstall pre-push production');
    expect(readlinkSync(join(hooks, 'pre-push'))).toBe('../../check.sh');
    expect((await site.run('hooks list')).stdout).toBe('post-commit  production\n');
  });
});
