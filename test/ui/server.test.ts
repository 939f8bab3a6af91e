import { once } from 'node:events';
import { chmodSync, existsSync, readFileSync, symlinkSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { runCli } from '../support/cli.ts';
import { tempFolder } from '../support/context.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';
import { configure, PATIENCE, startWindow } from './support.ts';

const isLoaded = ({ loaded, targets }) => loaded && targets.every(({ loading }) => !loading);
const hasEnded = ({ task }) => task?.state === 'ended';

/** The window on a repository whose one target, `web`, is a folder. */
async function windowOn(files, settings = {}, prepare = async () => {}) {
  const [repo, root] = [testRepo(files), tempFolder()];
  configure(repo, { web: { connection: root, ...settings } });
  await prepare(repo, root);
  const window = await startWindow(repo);
  const { id: project, targets } = await window.projectWhen(isLoaded);
  const { planId, commit } = targets[0].site;
  const order = { target: 'web', planId, commit, leaveOut: [], live: false };
  return {
    ...window,
    repo,
    root,
    project,
    order,
    ask: (name, input) => window.call(name, { project, target: 'web', ...input }),
    deploy: (orders = [order]) => window.call('start', { project, action: { kind: 'deploy', dryRun: false, orders } }),
  };
}

/** Unlike `fetch`, it sends a Host and a path as they are given. */
function send(origin, path, { method = 'GET', headers = {} } = {}) {
  return new Promise((resolve, reject) => {
    const sent = request(origin, { method, path, headers }, (reply) => resolve(reply.destroy()));
    sent.on('error', reject).end(method === 'POST' ? '{}' : undefined);
  });
}

describe("the window's server", () => {
  test('needs the token on every request, and its own Host and Origin', async () => {
    const { url, origin } = await windowOn({ 'index.html': 'Home' });
    const { pathname: base, port, hostname } = new URL(url);
    expect([hostname, base]).toEqual(['127.0.0.1', expect.stringMatching(/^\/[0-9a-f]{48}\/$/)]);
    const wrong = `${base.slice(0, -2)}x/`;
    for (const [path, method] of [
      ['', 'GET'],
      ['main.js', 'GET'],
      ['events', 'GET'],
      ['api/serverFile', 'POST'],
    ]) {
      const statusOf = async (start, headers) =>
        (await send(origin, start + path, { method, headers: { origin, ...headers } })).statusCode;
      expect(await statusOf(base), path).toBe(200);
      const refused = [
        statusOf('/'),
        statusOf(wrong),
        statusOf(base, { host: `site.test:${port}` }),
        statusOf(base, { origin: 'http://site.test' }),
        statusOf(base, { origin: 'http://127.0.0.1:1' }),
        statusOf(base, { origin: 'null' }),
      ];
      expect(await Promise.all(refused), path).toEqual(refused.map(() => 403));
    }
    expect((await send(origin, `${base}api/serverFile`, { method: 'POST' })).statusCode).toBe(403);
    expect((await send(origin, `${base}api/serverFile`)).statusCode).toBe(404);
    expect((await send(origin, `${base}../cli.cjs`)).statusCode).toBe(404);
    for (const { headers } of [await send(origin, base), await send(origin, '/')]) {
      expect(headers['content-security-policy']).toMatch(
        /default-src 'none'; script-src 'self';.*frame-ancestors 'none'/,
      );
      expect(headers['x-frame-options']).toBe('DENY');
    }
  });

  test('reads only the files that the project deploys', async () => {
    const files = { 'index.html': 'Home', 'link.html': 'Ours', 'notes.txt': 'excluded', 'config.php': 'template' };
    const { ask } = await windowOn(files, { exclude: ['notes.txt'], keep: ['config.php'] }, async (_, root) => {
      writeTree(root, { 'theirs.php': 'private', 'config.php': 'private', 'index.html': 'Edited' });
      symlinkSync('theirs.php', join(root, 'link.html'));
    });
    const texts = async (path) => (await ask('hostDifference', { path })).body.hunks.flat().map(({ text }) => text);
    expect(await texts('index.html')).toEqual(['Edited', 'Home']);
    expect(await texts('link.html')).toEqual(['theirs.php', 'Ours']);
    expect(await texts('config.php')).toEqual(['template']);
    for (const path of ['theirs.php', 'notes.txt', '.enmuster.env', '.git/config', '../index.html', '/index.html']) {
      expect((await ask('hostDifference', { path })).body.message, path).toMatch('not one of the files');
      expect((await ask('plannedDifference', { path })).body.message, path).toMatch('not in the plan');
    }
    expect((await ask('doctor', { target: tempFolder() })).body.message).toMatch('no such target');
  });

  test('sends no secret, from the config, a script or a file', async () => {
    const secret = 'open-sesame-42';
    const files = { 'db.php': `$password = "${secret}";\n`, '.env': 'MAIL_KEY=another-secret\n' };
    const after = `printf ${secret.slice(0, 5)}; sleep 0.1; echo ${secret.slice(5)}`;
    const { ask, deploy, order, projectWhen } = await windowOn(files, { password: secret, after });
    const seen = [await ask('plannedDifference', { path: 'db.php' }), await ask('plannedDifference', { path: '.env' })];
    await deploy([{ ...order, leaveOut: ['.env'] }]);
    const project = await projectWhen(hasEnded);
    expect(project.task.parts[0].log).toContainEqual({ kind: 'output', text: '***' });
    expect(seen.map(({ body }) => [body.kind, body.hunks[0]?.[0].text])).toEqual([
      ['text', '$password = "***";'],
      ['secret', undefined],
    ]);
    expect(JSON.stringify([seen, project])).not.toMatch(/sesame|another-secret/);
  });

  test('a live target that was not armed asks, and a bad request changes nothing', async () => {
    const { ask, call, deploy, order, project, projectWhen, root } = await windowOn({ 'a.html': 'A' }, { live: true });
    const bad = [
      { kind: 'deploy', orders: [order] },
      { kind: 'deploy', orders: [{ ...order, live: 'false' }], dryRun: false },
      { kind: 'deploy', orders: [order, order], dryRun: false },
      { kind: 'deploy', orders: [order], dryRun: false, yes: true },
      { kind: 'rollback', target: 'web' },
      { kind: 'clean', target: 'web' },
    ];
    for (const action of bad) expect((await call('start', { project, action })).body.message).toMatch('not understand');
    await deploy();
    const { questions } = await projectWhen(({ questions }) => questions.length > 0);
    expect(questions[0].text).toMatch('live site');
    expect((await deploy()).body.message).toMatch('under way');
    expect((await ask('answer', { id: questions[0].id, answer: 'no' })).ok).toBe(false);
    await ask('answer', { id: questions[0].id, answer: false });
    expect((await projectWhen(hasEnded)).task.parts[0].problem.kind).toBe('confirmation');
    expect(readTree(root)).toEqual({});
  });

  test('a group switches together or not at all', async () => {
    const [one, two, repo] = [tempFolder(), tempFolder(), testRepo({ 'a.html': 'A' })];
    configure(repo, { one, two: { connection: two, before: 'exit 1' }, both: ['one', 'two'] });
    const { call, projectWhen } = await startWindow(repo);
    const { id, targets } = await projectWhen(isLoaded);
    const orders = targets.map(({ name, site }) => ({ target: name, planId: site.planId, leaveOut: [], live: false }));
    await call('start', { project: id, action: { kind: 'deploy', dryRun: false, orders } });
    const { task } = await projectWhen(hasEnded);
    expect(task.parts.map(({ problem }) => problem.message)).toEqual([
      expect.stringMatching('same group'),
      expect.stringMatching('exit'),
    ]);
    expect([readTree(one), readTree(two)]).toEqual([{}, {}]);
  });

  test('a config that is edited during a deploy is the one shown at its end', async () => {
    const { deploy, projectWhen } = await windowOn({ 'a.html': 'A' }, { after: 'cp edited .enmuster.env' }, (repo) => {
      writeTree(repo.folder, { edited: JSON.stringify({ other: { connection: tempFolder() } }) });
    });
    await deploy();
    expect((await projectWhen(hasEnded)).targets.map(({ name }) => name)).toEqual(['other']);
  });

  test('Ctrl-C stops a deploy, frees its lock, and ends the command', async () => {
    const site = createServer((_, reply) => reply.writeHead(200).write(' '));
    await once(site.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void site.close());
    const settings = { healthCheck: { url: `http://127.0.0.1:${site.address().port}/`, contains: 'never sent' } };
    const { deploy, projectWhen, child, done, repo } = await windowOn({ 'a.html': 'A' }, settings);
    await deploy();
    await projectWhen(({ task }) => task?.parts[0].phases.includes('health'));
    child.kill('SIGINT');
    expect((await done).code).toBe(0);
    const { json } = await runCli(['status', '--json'], { cwd: repo.folder, env: repo.env });
    expect(json.results[0]).toMatchObject({ pendingSteps: true });
    expect(json.results[0].lock).toBeUndefined();
  });

  test.each([
    ['{ "version": 2, "projects": [] }', 'A newer Enmuster'],
    ['{ "version": 1, "projects": [', "Can't read the list"],
  ])('a list of projects such as %s is reported, and left as it is', async (text, message) => {
    const file = '.config/enmuster/projects.json';
    const { state, ask, repo } = await windowOn({ a: 'A' }, {}, (repo) => writeTree(repo.env.HOME, { [file]: text }));
    await ask('switchTarget', { on: false });
    expect(await state()).toMatchObject({
      problem: { message: expect.stringMatching(message) },
      project: { targets: [{ on: false }] },
    });
    expect(readFileSync(join(repo.env.HOME, file), 'utf8')).toBe(text);
  });

  test('opens BROWSER on the printed address, and names a port that is taken', async () => {
    const repo = testRepo();
    const [browser, opened] = ['browser', 'opened'].map((name) => join(repo.env.HOME, name));
    writeTree(repo.env.HOME, { browser: `#!/bin/sh\nprintf %s "$1" > "${opened}"\n` });
    chmodSync(browser, 0o755);
    const { url } = await startWindow({ ...repo, env: { ...repo.env, BROWSER: browser } }, []);
    await expect.poll(() => existsSync(opened) && readFileSync(opened, 'utf8'), PATIENCE).toBe(url);
    const { port } = new URL(url);
    expect(await runCli(['ui', '--no-open', '--port', port])).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(`Port ${port} is in use`),
    });
    expect(existsSync(join(repo.env.HOME, '.config/enmuster/projects.json'))).toBe(false);
  });
});
