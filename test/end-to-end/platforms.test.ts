import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { lacks } from '../servers/host.ts';
import { runCli } from '../support/cli.ts';
import { watchCompiledCode } from '../support/compiled-code.ts';
import { tempFolder } from '../support/context.ts';
import { FIRST_USE_TIMEOUT } from '../support/kept.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';
import { NODE_LINES, nodeOf } from '../support/runtimes.ts';
import { runOnWindows, windowsPath, wineEnv } from '../support/wine.ts';
import { project, ROUTES, skip, useHost } from './routes.ts';

const servers = useHost();

/** Turns a way to run the command into one that expects an exit code, and gives the first result or the error. */
function expecting(run) {
  return async (line, code = 0, env = {}) => {
    const { code: actual, json, stderr } = await run([...line.split(' '), '--json'], env);
    expect(actual, `${line}: ${stderr}`).toBe(code);
    return { ...(json.errors[0] ?? json.results[0]), stderr };
  };
}

describe.skipIf(skip || lacks('micromamba')).each(NODE_LINES)('on Node %i', (line) => {
  beforeAll(() => void nodeOf(line), FIRST_USE_TIMEOUT);

  test('each route deploys in turn, and Node warns of nothing', async () => {
    const node = nodeOf(line);
    expect(execFileSync(node, ['--version'], { encoding: 'utf8' })).toMatch(`v${line}.`);
    const site = project(servers, { 'css/site.css': 'style' });
    const run = expecting((args) => runCli(args, { cwd: site.repo.folder, env: site.env, node }));
    let before = 'start';
    for (const route of ROUTES) {
      site.repo.commit({ 'index.html': route, [before]: null, [route]: 'here' });
      expect((await run(`push ${route}`)).stderr).not.toMatch(/\(node:\d+\)/);
      expect(site.tree()).toEqual({ 'css/site.css': 'style', 'index.html': route, [route]: 'here' });
      before = route;
    }
    await run('rollback sftp');
    expect(site.tree()['index.html']).toBe(ROUTES.at(-2));
  });

  test("V8 takes the optimiser's flags in silence, and afterwards the compiled code", async () => {
    const [site, { env, taken }] = [project(servers, {}), watchCompiledCode()];
    const options = { cwd: site.repo.folder, env: { ...site.env, ...env }, node: nodeOf(line) };
    const run = async () => {
      const { code, stdout, stderr } = await runCli(['push', 'receiver', '-q'], options);
      expect([code, stdout + stderr]).toEqual([0, expect.not.stringMatching(/flag|illegal/i)]);
      return taken();
    };
    expect(await run()).toEqual([]);
    site.repo.commit(Object.fromEntries(Array.from({ length: 500 }, (_, n) => [`news/${n}.html`, `News ${n}`])));
    await run();
    expect(await run()).toEqual(expect.arrayContaining(['cli', 'undici']));
  });
});

const lacksWine = skip || lacks('wine', 'micromamba');

describe.skipIf(lacksWine)('on Windows, under Wine', () => {
  beforeAll(() => {
    // Wine's server would otherwise start for each command, which takes seconds.
    spawnSync('wineserver', ['--persistent=30'], { env: wineEnv(), stdio: 'ignore' });
  }, FIRST_USE_TIMEOUT);

  const onWindows = ({ folder, env: { HOME } }) =>
    expecting((args, env) => runOnWindows(args, { cwd: folder, home: HOME, env }));

  /** A project whose target `local` is a folder on the Windows machine. */
  function localProject(files, settings) {
    const root = join(tempFolder(), 'my site');
    const config = JSON.stringify({ local: { connection: windowsPath(root), ...settings } });
    return { root, repo: testRepo({ ...files, '.enmuster.env': config }), tree: () => readTree(root) };
  }

  const BUILD = `const fs = require('fs');
    fs.mkdirSync('built/js', { recursive: true });
    fs.writeFileSync('built/js/app.js', [process.platform, process.argv[2], fs.readFileSync('index.html')].join());`;

  test.each(['ftp', 'sftp', 'local'])('a site is built, deployed, guarded and rolled back: %s', async (route) => {
    const kept = { 'Grüße 日本/a b.txt': 'one\r\ntwo\n', run: 'tool' };
    const files = { ...kept, run: { text: 'tool', mode: 0o755 }, 'build.js': BUILD, '.gitignore': 'built/' };
    const settings = { before: 'node build.js "${LABEL}"', include: ['built/'], exclude: ['build.js'] };
    const start = { ...files, 'index.html': 'first', 'old/page': 'moves' };
    const site = route === 'local' ? localProject(start, settings) : project(servers, start, settings);
    const windows = onWindows(site.repo);
    const run = (line, code) => windows(line, code, { LABEL: 'R&D' });
    const version = (word, moved) => ({
      ...kept,
      'index.html': word,
      [moved]: 'moves',
      'built/js/app.js': `win32,R&D,${word}`,
    });

    await run(`push ${route}`);
    expect(site.tree()).toEqual(version('first', 'old/page'));
    if (route !== 'local') expect(statSync(join(site.root, 'run')).mode & 0o100).toBe(0o100);

    site.repo.commit({ 'index.html': 'second', old: null, 'new/page': 'moves' });
    writeTree(site.root, { 'index.html': 'a hot fix' });
    expect(await run(`push ${route}`, 11)).toMatchObject({ paths: ['index.html'] });
    expect((await run(`push ${route} --force`)).counts).toMatchObject({ updated: 2, moved: 1, added: 0 });
    expect(site.tree()).toEqual(version('second', 'new/page'));
    expect(await run(`verify ${route} --checksum`)).toMatchObject({ differs: false, unknown: [] });
    await run(`rollback ${route} --yes`);
    expect(site.tree()).toEqual({ ...version('first', 'old/page'), 'index.html': 'a hot fix' });
  });

  test('a folder whose name changes only in case gets the new one, and a file that the host put in one stays', async () => {
    const site = localProject({ 'Img/a': 'a', 'Docs/b': 'b' });
    const run = onWindows(site.repo);
    await run('push local');
    writeTree(site.root, { 'Docs/upload': 'theirs' });
    site.repo.commit({ Img: null, Docs: null, 'img/a': 'a', 'docs/b': 'b' });
    await run('push local');
    // Wine 8 passes over a rename that changes only case, which is all that can be done for the second folder.
    const docs = 'docs/b' in site.tree() ? 'docs' : 'Docs';
    expect(site.tree()).toEqual({ 'img/a': 'a', [`${docs}/b`]: 'b', [`${docs}/upload`]: 'theirs' });
    expect(await run('verify local')).toMatchObject({ differs: false, unknown: [`${docs}/upload`] });
  });

  const note = (file) => `require('fs').appendFileSync('${file}', process.argv.slice(2).join() + ';');`;

  test('commands and scripts for a local target run, with their variables', async () => {
    const site = localProject(
      {
        'note.js': note('../after'),
        'upgrades/1.js': `#!/usr/bin/env -S node --no-warnings\r\n${note('../../upgraded')}`,
        'switch.js': `#!/usr/local/bin/node\n${note('../switched')}`,
      },
      {
        remoteAfter: 'node note.js "${V}" ${UNSET:-fallback} ${UNSET_TOO:-}${ENMUSTER_TARGET}',
        upgrade: 'upgrades/*.js',
        maintenance: 'switch.js',
      },
    );
    await onWindows(site.repo)('push local', 0, { V: "it's & more" });
    const noted = ['after', 'upgraded', 'switched'].map((name) => readFileSync(join(site.root, '..', name), 'utf8'));
    expect(noted).toEqual(["it's & more,fallback,local;", ';', expect.stringMatching(/off;$/)]);
  });

  test("remoteAfter is refused in a network folder, where cmd.exe would run it in Windows' own", async () => {
    const share = tempFolder();
    const server = join(wineEnv().WINEPREFIX, 'dosdevices/unc', basename(share).toLowerCase());
    mkdirSync(server, { recursive: true });
    onTestFinished(() => rmSync(server, { recursive: true }));
    symlinkSync(share, join(server, 'www'));
    const site = localProject({ a: 'a' }, { connection: `\\\\${basename(server)}\\www\\site`, remoteAfter: 'echo' });
    expect((await onWindows(site.repo)('push local', 9)).hint).toContain('drive letter');
    expect(readTree(join(share, 'site'))).toEqual({ a: 'a' });
  });

  test('a filter whose program is missing stops the push, and one that says no leaves its file out', async () => {
    const filtering = (filter) => localProject({ a: 'a', 'b.opt': 'b' }, { modifiers: [{ pattern: 'opt$', filter }] });
    for (const filter of ['no-such-program {}', 'no-such-program {} & exit 1']) {
      expect(await onWindows(filtering(filter).repo)('push local', 9)).toMatchObject({ path: 'b.opt' });
    }
    const site = filtering('exit 1');
    await onWindows(site.repo)('push local');
    expect(site.tree()).toEqual({ a: 'a' });
  });

  test('a script whose program is missing fails, and names it', async () => {
    const site = localProject({ 'up.sh': '#!/bin/sh\ntrue\n' }, { upgrade: 'up.sh' });
    expect((await onWindows(site.repo)('push local', 9)).stderr).toContain('sh is not installed, or not on PATH');
  });

  test.each([
    ['before', 2],
    ['remoteAfter', 9],
  ])("a variable's value in %s is never run as a command", async (setting, code) => {
    const site = localProject({ a: 'a' }, { [setting]: 'echo ${V}' });
    const { message } = await onWindows(site.repo)('push local', code, { V: 'x& echo x> ran' });
    expect(message).toContain('cmd.exe would take part of the value of V for a command');
    expect([readTree(site.repo.folder).ran, site.tree().ran]).toEqual([undefined, undefined]);
  });
});
