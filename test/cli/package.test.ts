import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/cli.ts';
import { tempFolder } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { project, SITE } from './project.ts';

test("installed from its tarball, the command deploys, and the manual's example of the library type-checks and runs", () => {
  const [copy, prefix] = [tempFolder(), tempFolder()];
  const { files } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  for (const name of [
    ...files.filter((name) => name !== 'dist'),
    'src',
    'scripts',
    'package.json',
    'tsconfig.json',
    'LICENSE',
  ]) {
    cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  }
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  const npm = (...args) =>
    execFileSync('npm', [...args, '--ignore-scripts'], { cwd: copy, encoding: 'utf8', stdio: 'pipe' }).trim();
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: copy, stdio: 'inherit' });
  const tarball = npm('pack').split('\n').at(-1);
  npm('install', '--global', '--prefix', prefix, '--prefer-offline', '--no-audit', join(copy, tarball));

  const site = project();
  const env = { ...site.env, PATH: `${prefix}/bin:${site.env.PATH}` };
  const run = (program, ...args) => {
    const { status, stdout, stderr } = spawnSync(program, args, { cwd: site.folder, env, encoding: 'utf8' });
    expect(status, stdout + stderr).toBe(0);
    return stdout;
  };
  run('git', 'enmuster', 'push');
  expect(site.hosted()).toEqual(SITE);
  site.commit({ 'index.html': 'second' });
  run('enmuster', 'hooks', 'install', 'pre-push');

  const shipped = (path) => readFileSync(join(prefix, 'lib/node_modules/enmuster', path), 'utf8');
  expect(shipped('dist/man/git-enmuster.1')).toMatch(/^\.TH /);
  expect(shipped('dist/THIRD-PARTY-NOTICES.txt')).toMatch(/^ssh2 .*\n\nCopyright/m);
  expect(shipped('server-php/enmuster.php')).toMatch(/^<\?php/);
  expect(JSON.stringify(JSON.parse(shipped('dist/schema.json')))).toContain('"connection"');

  const [, example] = /```js\n(.*?)```/s.exec(shipped('docs/library.md'));
  writeTree(site.folder, { 'deploy.mjs': example });
  symlinkSync(join(prefix, 'lib/node_modules'), join(site.folder, 'node_modules'));
  const checks = '--noEmit --strict --allowJs --checkJs --module nodenext --target es2023 --types node'.split(' ');
  run(
    process.execPath,
    join(ROOT, 'node_modules/typescript/bin/tsc'),
    ...checks,
    '--typeRoots',
    join(ROOT, 'node_modules/@types'),
    'deploy.mjs',
  );
  expect(run(process.execPath, 'deploy.mjs')).toContain('update index.html');
  expect(site.hosted()['index.html']).toBe('second');
});

test('the demo deploys, sends only an edit, and rolls back', () => {
  const { status, stdout, stderr } = spawnSync(process.execPath, [join(ROOT, 'scripts/demo.js')], { encoding: 'utf8' });
  expect(status, stderr).toBe(0);
  expect(stdout).toMatch(/deployed .*4 added.*deployed .*1 added, 1 updated, 1 deleted.*rolled back/s);
});

test('in CI a skipped test fails the run', () => {
  const root = tempFolder();
  writeTree(root, { 'test/a.test.ts': "test('runs', () => {}); test.skip('does not', () => {});" });
  const args = ['run', '--globals', '--root', root, '--config', join(ROOT, 'vitest.config.ts')];
  const statusWith = (CI) =>
    spawnSync(process.execPath, [join(ROOT, 'node_modules/vitest/vitest.mjs'), ...args], {
      env: { ...process.env, CI },
    }).status;
  expect([statusWith(''), statusWith('true')]).toEqual([0, 1]);
});
