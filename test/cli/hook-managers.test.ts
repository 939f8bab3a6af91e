import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { FIRST_USE_TIMEOUT } from '../support/kept.ts';
import { writeTree } from '../support/repo.ts';
import { modulesWith } from '../support/runtimes.ts';
import { git, withRemote } from './hook-support.ts';
import { project, SITE } from './project.ts';

const CHECK = 'echo checked >> .git/checks; test ! -e .git/refuse';
const HUSKY_8 = '#!/usr/bin/env sh\n. "$(dirname -- "$0")/_/husky.sh"\n';
const LEFTHOOK = `pre-push:\n  jobs:\n    - run: '${CHECK}'\n`;

/** Each with its package, the command that `npm install` runs, and a project's files for a check before each push. */
const MANAGERS = {
  'Husky 9': ['husky@9.1.7', 'husky', { '.husky/pre-push': `${CHECK}\nexit 0` }],
  'Husky 8': ['husky@8.0.3', 'husky install', { '.husky/pre-push': { text: HUSKY_8 + CHECK, mode: 0o755 } }],
  Lefthook: ['lefthook@2.3.3', 'lefthook install', { 'lefthook.yml': LEFTHOOK }],
};

beforeAll(() => {
  for (const [spec] of Object.values(MANAGERS)) modulesWith(spec);
}, FIRST_USE_TIMEOUT);

function managed(manager, files = MANAGERS[manager][2]) {
  const [spec, command] = MANAGERS[manager];
  const [program, ...args] = command.split(' ');
  const exclude = ['.lefthook.toml', 'lefthook-local.json'];
  const site = project({ production: { before: 'echo built >> .git/builds', exclude } }, { ...SITE, ...files });
  withRemote(site);
  const read = (path) => (existsSync(join(site.folder, path)) ? readFileSync(join(site.folder, path), 'utf8') : '');
  const setUp = () =>
    execFileSync(join(modulesWith(spec), '.bin', program), args, { cwd: site.folder, env: site.env, stdio: 'pipe' });
  return { ...site, read, setUp };
}

async function hookChecks(site) {
  const { code, json } = await site.run('doctor --dry-run --json');
  return { code, checks: json.results[0].checks.filter(({ name }) => name === 'hook') };
}

describe.each(Object.keys(MANAGERS))('with %s', (manager) => {
  test("the hook outlives the manager's next run, waits for its checks, and leaves no trace", async () => {
    const site = managed(manager);
    site.setUp();
    await site.run('hooks install pre-push --dry-run');
    expect(site.git('status', '--porcelain')).toBe('');
    await site.run('hooks install pre-push');
    site.setUp();
    await site.run('hooks install pre-push');
    expect(await hookChecks(site)).toMatchObject({ code: 0, checks: [{ status: 'ok' }] });

    writeTree(site.folder, { '.git/refuse': '' });
    expect(git(site, 'push origin main').status).toBe(1);
    writeTree(site.folder, { '.git/refuse': null });
    expect(git(site, 'push --dry-run origin main').output).toContain('would deploy');
    expect(site.hosted()).toEqual({});
    writeTree(site.folder, { '.git/checks': null });
    expect(git(site, 'push origin main').status).toBe(0);
    expect([site.hosted(), site.read('.git/checks'), site.read('.git/builds')]).toEqual([SITE, 'checked\n', 'built\n']);

    await site.run('hooks uninstall');
    expect([site.git('status', '--porcelain'), site.read('lefthook-local.yml')]).toEqual(['', '']);
    site.commit({ 'index.html': 'second' });
    expect([git(site, 'push origin main').status, site.hosted()]).toEqual([0, SITE]);
  });

  test('a hook of which the project has none is kept too', async () => {
    const site = managed(manager);
    site.setUp();
    await site.run('hooks install post-commit');
    site.setUp();
    site.commit();
    expect([site.hosted(), site.read('.git/builds')]).toEqual([SITE, 'built\n']);
  });

  test('doctor notices a hook that was lost when the project took it on, and its cure works', async () => {
    const site = managed(manager, {});
    expect(await hookChecks(site)).toEqual({ code: 0, checks: [] });
    await site.run('hooks install pre-push');
    site.commit(MANAGERS[manager][2]);
    site.setUp();
    const { code, checks } = await hookChecks(site);
    expect([code, checks[0].status]).toEqual([1, 'failed']);
    await site.run(/`git enmuster (.*)`/.exec(checks[0].cure)[1]);
    expect([git(site, 'push origin main').status, site.hosted()]).toEqual([0, SITE]);
    expect(site.read('.git/builds')).toBe('built\n');
  });
});

test.each([
  ['lefthook.yml', { 'lefthook.yml': `rc: ./.git/mine\n${LEFTHOOK}` }],
  [
    'a local config',
    { 'lefthook.yml': LEFTHOOK, 'lefthook-local.yml': '\uFEFFrc: ./.git/mine # nvm\r\ncolors: false\r\n' },
  ],
  ['.lefthook.toml', { '.lefthook.toml': `rc = "./.git/mine"\n[[pre-push.jobs]]\nrun = '${CHECK}'\n` }],
])("Lefthook still reads the user's own rc file, named in %s", async (_, files) => {
  const site = managed('Lefthook', files);
  writeTree(site.folder, { '.git/mine': 'echo yes > .git/was-read' });
  await site.run('hooks install pre-push');
  site.setUp();
  git(site, 'push origin main');
  expect([site.hosted(), site.read('.git/was-read')]).toEqual([SITE, 'yes\n']);
  await site.run('hooks uninstall');
  expect(site.git('status', '--porcelain')).toBe('');
});

test("a local config of Lefthook's that can't be edited is left alone, and the setting that it lacks works", async () => {
  const site = managed('Lefthook', { 'lefthook.yml': LEFTHOOK, 'lefthook-local.json': '{}' });
  const [, rc] = /with its quotes: (.*)/.exec((await site.run('hooks install pre-push')).stdout);
  expect(site.read('lefthook-local.json')).toBe('{}');
  writeTree(site.folder, { 'lefthook-local.json': JSON.stringify({ rc }) });
  site.setUp();
  git(site, 'push origin main');
  expect(site.hosted()).toEqual(SITE);
});
