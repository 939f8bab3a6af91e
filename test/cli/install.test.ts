import { execFile, execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { beforeAll, describe, expect, inject, test } from 'vitest';
import { lacks } from '../servers/host.ts';
import { builtCommand, ROOT, runCli } from '../support/cli.ts';
import { isolatedEnv, tempFolder } from '../support/context.ts';
import { FIRST_USE_TIMEOUT } from '../support/kept.ts';
import { writeTree } from '../support/repo.ts';
import { MANAGER_NAMES, pathWith } from '../support/runtimes.ts';
import { project, SITE } from './project.ts';

const read = (...path) => readFileSync(join(...path), 'utf8');
const [, BLOCK] = /## Install\n.*?```sh\n(.*?)```/s.exec(read(ROOT, 'README.md'));
const LINES = BLOCK.trim().split('\n');

// Each of these builds the package, so the usual run tries only the first line, on the strictest npm.
const EVERY_PAIR = MANAGER_NAMES.flatMap((manager) =>
  LINES.filter((line) => line.split(' ')[0] === manager.split(' ')[0]).map((line) => [manager, line]),
);
const PAIRS = process.env.EVERY_INSTALL ? EVERY_PAIR : [['npm 12', LINES[0]]];

describe.skipIf(lacks('micromamba'))('installing', () => {
  const folder = mkdtempSync(join(inject('runFolder'), 'install-'));
  const repository = join(folder, 'repository');
  const paths = {};
  let tarball = '';

  beforeAll(() => {
    for (const manager of MANAGER_NAMES) paths[manager] = pathWith(manager, join(folder, manager));
    const git = (cwd, ...args) => execFileSync('git', args, { cwd, env: isolatedEnv(folder), encoding: 'utf8' });
    const files = git(ROOT, '-c', 'safe.directory=*', 'ls-files', '-zco', '--exclude-standard').split('\0');
    for (const file of files.filter((name) => name && existsSync(join(ROOT, name)))) {
      cpSync(join(ROOT, file), join(repository, file));
    }
    for (const line of ['init -q', 'add -A', 'commit -qm Copy']) git(repository, ...line.split(' '));

    const built = join(folder, 'built');
    cpSync(dirname(dirname(builtCommand())), built, { recursive: true, dereference: true });
    const name = execFileSync('npm', ['pack', '--ignore-scripts'], { cwd: built, encoding: 'utf8', stdio: 'pipe' });
    tarball = join(built, name.trim().split('\n').at(-1));
  }, FIRST_USE_TIMEOUT);

  /** Runs a line in a shell, in a site's repository or in `cwd`, and then deploys the site with what it installed. */
  async function installAndDeploy(manager, line, cwd) {
    const site = project();
    writeTree(site.folder, { 'package.json': '{ "name": "site", "private": true }' });
    const prefix = tempFolder();
    mkdirSync(join(prefix, 'lib'));
    const bins = [join(site.folder, 'node_modules/.bin'), join(prefix, 'bin')];
    const PATH = [...bins, ...paths[manager], process.env.PATH].join(delimiter);
    // The user's own settings stay, since they say where packages come from. What `npm test` added goes.
    const own = Object.entries(process.env).filter(
      ([name]) => !/^npm_(?!config_(registry|userconfig|cache)$)/.test(name),
    );
    const homes = { npm_config_prefix: prefix, PNPM_HOME: prefix, XDG_STATE_HOME: prefix };
    const env = { ...Object.fromEntries(own), ...homes, npm_config_prefer_offline: 'true', PATH };
    const { error, output } = await new Promise((resolve) => {
      execFile('sh', ['-c', line], { cwd: cwd ?? site.folder, env }, (error, stdout, stderr) =>
        resolve({ error, output: stdout + stderr }),
      );
    });
    expect(error, output).toBeNull();
    const command = bins.map((bin) => join(bin, 'git-enmuster')).find(existsSync);
    execFileSync(command, ['push'], { cwd: site.folder, env: { ...site.env, PATH }, stdio: 'pipe' });
    expect(site.hosted()).toEqual(SITE);
    return { output, site };
  }

  test.each(PAIRS)("%s runs the README's line: %s", { timeout: FIRST_USE_TIMEOUT }, async (manager, line) => {
    const clone = line.includes('git+URL') ? undefined : tempFolder();
    if (clone) execFileSync('git', ['clone', '-q', repository, clone], { env: isolatedEnv(folder) });
    await installAndDeploy(manager, line.replaceAll('git+URL', `git+file://${repository}`), clone);
  });

  test.each(MANAGER_NAMES)('%s installs the tarball alone, with no script to run', async (manager) => {
    const { output, site } = await installAndDeploy(manager, `${manager.split(' ')[0]} add --save-dev '${tarball}'`);
    // npm names `prepare` in a warning, though it never runs that for a tarball.
    expect(output).not.toMatch(/\((pre|post)?install:|build scripts|gyp/i);
    expect(readdirSync(join(site.folder, 'node_modules')).filter((name) => name[0] !== '.')).toEqual(['enmuster']);
  });
});

test('a copy that was never built says so', async () => {
  const copy = tempFolder();
  cpSync(join(ROOT, 'bin'), join(copy, 'bin'), { recursive: true });
  expect(await runCli(['push'], { command: join(copy, 'bin/enmuster.js') })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^This copy of Enmuster was never built/),
  });
});

describe('the bundled libraries', () => {
  const dist = () => join(dirname(builtCommand()), '../dist');

  test('are in the manual with their versions (if not: npm run docs)', () => {
    expect(read(ROOT, 'docs/bundled.md')).toBe(read(dist(), 'bundled.md'));
  });

  test.each([
    ['a package that a library bundles', /^strnum \d.*\n\nMIT License\n\nCopyright/m],
    ['a package with no licence file', /^clean-git-ref \d.*\n\nBy .*\n\nApache License\s+Version 2/m],
    ['code that a library copied', /Copyright \(c\) 2003-2005 +Tom Wu\n.*\n.*\n.*Permission is hereby granted/],
    ['a second licence, given only in comments', /Jean-loup Gailly and Mark Adler\n.*\n.*\n.*provided 'as-is'/],
    ['compiled code', /undici includes llhttp/],
  ])('have notices that cover %s', (_, pattern) => {
    expect(read(dist(), 'THIRD-PARTY-NOTICES.txt')).toMatch(pattern);
  });

  test("each have their licence's terms in the notices", () => {
    const sections = read(dist(), 'THIRD-PARTY-NOTICES.txt').split(/\n={79}\n\n/);
    const rows = [...read(dist(), 'bundled.md').matchAll(/^\| (\S+) \| (\d\S+) /gm)];
    const hasTerms = (heading) => sections.some((text) => text.startsWith(heading) && /as.is\W/i.test(text));
    expect(rows.length).toBeGreaterThan(50);
    expect(rows.map(([, name, version]) => `${name} ${version}\n`).filter((heading) => !hasTerms(heading))).toEqual([]);
  });
});
