import * as fs from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { catchup } from '../../src/deploy/catchup.ts';
import { diagnose } from '../../src/deploy/doctor.ts';
import { setMaintenance } from '../../src/deploy/maintenance.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { status } from '../../src/deploy/status.ts';
import { lacks } from '../servers/host.ts';
import { tempFolder } from '../support/context.ts';
import { readTree } from '../support/repo.ts';
import { failure, override, testSite } from './site.ts';

const script = (line) => `#!/bin/sh\n${line}\n`;

async function serve(respond) {
  const server = createServer(respond).listen(0, '127.0.0.1');
  await new Promise((resolve) => server.once('listening', resolve));
  onTestFinished(() => server.close());
  return `http://127.0.0.1:${server.address().port}`;
}

describe.skipIf(lacks('sh', 'php'))('steps around the switch', () => {
  test('commands learn the target, the commits and the paths, which stay text', async () => {
    const tell = (name) => `echo "${name} $ENMUSTER_TARGET $ENMUSTER_PREVIOUS_COMMIT $ENMUSTER_COMMIT"; cat`;
    const site = testSite({ a: 'a' });
    const [first] = [site.repo.git('rev-parse', 'HEAD'), await push(site.job())];
    const second = site.repo.commit({ '$(touch hit)': 'x', 'line\nfeed': 'y' });
    const job = site.job({
      steps: { before: [tell('before')], remoteAfter: [`${tell('host')} a -`], after: [tell('after')] },
    });
    await push(job);
    await push(job, { noVerify: true });
    const paths = '$(touch hit)\n"line\\nfeed"\n';
    expect(site.output()).toBe(
      `before test  ${second}\nhost test ${first} ${second}\na${paths}after test ${first} ${second}\n${paths}`,
    );
  });

  test('before can build the source, and stops the push if it fails', async () => {
    const site = testSite({ '.gitignore': 'dist' });
    const source = { path: join(site.repo.folder, 'dist') };
    expect((await failure(push(site.job({ source, steps: { before: ['exit 3'] } })))).exitCode).toBe(9);
    const roots = [tempFolder(), tempFolder(), tempFolder()];
    const steps = { before: ['rm -rf dist; mkdir dist; echo "$ENMUSTER_TARGET" > dist/built'] };
    await Promise.all(
      roots.map((path, index) =>
        push(site.job({ name: `t${index}`, source, steps, connection: { scheme: 'file', path } })),
      ),
    );
    expect(roots.map((root) => readTree(root).built)).toEqual(['t0\n', 't1\n', 't2\n']);
  });

  const steps = { maintenance: 'bin/mode', maintenanceFile: '.maintenance', upgrade: 'up/*' };
  const BASE = {
    'index.html': 'one',
    'bin/mode': script('echo "$1 $(cat ../index.html) $(ls -A .. | grep -c maintenance)"'),
  };

  test('maintenance surrounds the switch, and new upgrades run once, in order, in their folder', async () => {
    const site = testSite(BASE, { steps });
    await push(site.job());
    site.events.length = 0;
    site.repo.commit({
      'index.html': 'two',
      'up/2.php': '<?php echo basename(getcwd()), "\\n";',
      'up/1.sh': script('echo first'),
    });
    expect((await push(site.job())).upgrades).toEqual(['up/1.sh', 'up/2.php']);
    expect([site.output(), site.tree()['.maintenance']]).toEqual(['on one 1\nfirst\nup\noff two 1\n', undefined]);
    expect(site.context.warnings).toContainEqual(expect.stringContaining('fetch or run up/1.sh'));
    await rollback(site.job());
    site.repo.commit({ 'up/1.sh': script('echo edited') });
    expect((await push(site.job())).upgrades).toEqual([]);
  });

  test('a failed upgrade exits 9 and leaves maintenance on; the next push goes on from it', async () => {
    const site = testSite(
      { ...BASE, 'up/1': script('echo 1'), 'up/2': script('echo 2; test -e ../ready'), 'up/3': script('echo 3') },
      { steps },
    );
    expect(await failure(push(site.job()))).toMatchObject({ exitCode: 9, details: { path: 'up/2' } });
    expect(await status(site.job())).toMatchObject({
      maintenance: true,
      pendingUpgrades: ['up/2', 'up/3'],
      lock: undefined,
    });
    expect(site.tree()['.maintenance']).toContain('$upgrading');
    site.put({ ready: '' });
    await push(site.job());
    expect([site.output().match(/^\d$/gm), site.tree()['.maintenance']]).toEqual([['1', '2', '2', '3'], undefined]);
  });

  test('catchup marks upgrades as run, and a script that nothing could run is refused before any change', async () => {
    const site = testSite({ ...BASE, 'up/1': script('echo ran') }, { steps });
    site.put(BASE);
    await catchup(site.job());
    expect((await push(site.job(), { all: true })).upgrades).toEqual([]);
    site.repo.commit({ 'up/2': 'DROP TABLE x;' });
    expect([(await failure(push(site.job()))).exitCode, site.tree()['up/2']]).toEqual([9, undefined]);
  });

  test('scripts are refused where they cannot run, but a flag file works', async () => {
    const site = testSite(BASE);
    const noShell = {
      wrapTransport: (transport) =>
        new Proxy(override(transport, {}), { get: (inner, name) => (name === 'run' ? undefined : inner[name]) }),
    };
    const error = await failure(push(site.job({ steps }, noShell)));
    expect([error.details.hint, fs.readdirSync(site.root)]).toEqual([expect.stringContaining('server install'), []]);
    const job = site.job({ steps: { maintenanceFile: 'app_offline.htm' } }, noShell);
    await push(job);
    await setMaintenance(job, true);
    site.repo.commit({ a: 'a' });
    await push(job);
    expect(site.tree()['app_offline.htm']).toContain('<title>');
    await setMaintenance(job, false);
    expect(site.tree()).toEqual({ ...BASE, a: 'a' });
  });

  test('maintenance ends when a push is stopped before it changes anything', async () => {
    const site = testSite(BASE, { steps });
    await push(site.job());
    site.repo.commit({ 'index.html': 'two' });
    const beforeSwitch = async () => site.put({ 'index.html': 'hot fix' });
    expect((await failure(push(site.job(), { beforeSwitch }))).exitCode).toBe(11);
    expect([site.tree()['.maintenance'], (await status(site.job())).maintenance]).toEqual([undefined, false]);
  });

  test('a failed health check rolls back, unless upgrades ran', async () => {
    const site = testSite({ 'index.html': 'healthy' });
    let visits = 0;
    const origin = await serve(({ url }, response) => {
      if (url === '/') response.writeHead(302, { location: '/index.html' }).end();
      else response.writeHead(visits++ === 0 ? 503 : 200).end(site.tree()['index.html']);
    });
    const job = site.job({ backups: 0, steps: { healthCheck: { url: origin, contains: 'healthy' }, upgrade: '*.sh' } });
    await push(job);
    site.repo.commit({ 'index.html': 'broken' });
    expect(await failure(push(job))).toMatchObject({
      exitCode: 9,
      details: { hint: expect.stringContaining('was rolled back') },
    });
    expect(site.tree()).toEqual({ 'index.html': 'healthy' });
    site.repo.commit({ 'migrate.sh': script('true') });
    expect([(await failure(push(job))).exitCode, site.tree()['index.html']]).toEqual([9, 'broken']);
  });

  describe('that a deploy left unfinished', () => {
    const tell = (name) => `echo "${name} $ENMUSTER_PREVIOUS_COMMIT"; cat`;
    const working = { steps: { remoteAfter: [tell('host')], after: [tell('after')] } };
    const failing = { steps: { remoteAfter: ['exit 1'] } };

    async function unfinished() {
      const site = testSite({ a: 'one', b: 'one' });
      const { commit } = await push(site.job());
      site.repo.commit({ a: 'two' });
      expect((await failure(push(site.job(failing)))).exitCode).toBe(9);
      return { site, commit };
    }

    test('are run by the next push, once, although no file changes', async () => {
      const { site, commit } = await unfinished();
      expect((await failure(push(site.job(failing)))).exitCode).toBe(9);
      expect(await status(site.job(working))).toMatchObject({ pendingSteps: true });
      expect([(await push(site.job(working), { dryRun: true })).outcome, site.output()]).toEqual(['deployed', '']);
      expect(await push(site.job(working))).toMatchObject({ outcome: 'deployed', changes: [] });
      expect((await push(site.job(working))).outcome).toBe('unchanged');
      expect(site.output()).toBe(`host ${commit}\na\nafter ${commit}\na\n`);
      expect(await status(site.job(working))).toMatchObject({ pendingSteps: false });
    });

    test('learn the paths of both deploys', async () => {
      const { site, commit } = await unfinished();
      site.repo.commit({ b: 'two' });
      await push(site.job(working));
      expect(site.output()).toBe(`host ${commit}\na\nb\nafter ${commit}\na\nb\n`);
    });

    test('are dropped by catchup, and by taking the setting away', async () => {
      const { site } = await unfinished();
      expect((await push(site.job())).outcome).toBe('unchanged');
      await catchup(site.job(working));
      expect([(await push(site.job(working))).outcome, site.output()]).toEqual(['unchanged', '']);
    });

    test('are settled by a rollback, whose own are made up for too', async () => {
      const { site } = await unfinished();
      const { commit: rev } = await rollback(site.job(working));
      expect((await push(site.job(working), { rev })).outcome).toBe('unchanged');
      await push(site.job());
      expect((await failure(rollback(site.job(failing)))).exitCode).toBe(9);
      expect((await push(site.job(working), { rev })).outcome).toBe('deployed');
    });

    test('include the health check, which then rolls nothing back', async () => {
      const { site } = await unfinished();
      let code = 500;
      const job = site.job({ steps: { healthCheck: { url: await serve((_, reply) => reply.writeHead(code).end()) } } });
      expect([(await failure(push(job))).exitCode, site.tree().a]).toEqual([9, 'two']);
      code = 200;
      expect([(await push(job)).outcome, (await push(job)).outcome]).toEqual(['deployed', 'unchanged']);
    });
  });
});

test('doctor leaves nothing behind, and finds a listing that gives the private folder away', async () => {
  const site = testSite({ a: 'a' });
  await push(site.job());
  let lists = false;
  const url = await serve((request, response) =>
    response.end(lists && request.url === '/.enmuster/store/' ? site.lockName() : ''),
  );
  const statuses = async () =>
    Object.fromEntries(
      (await diagnose(site.job({ steps: { healthCheck: { url } } }))).map(({ name, status }) => [name, status]),
    );
  expect(await statuses()).toEqual({
    source: 'ok',
    login: 'ok',
    encryption: 'ok',
    write: 'ok',
    lock: 'ok',
    privacy: 'ok',
    route: 'ok',
  });
  lists = true;
  expect([(await statuses()).privacy, fs.readdirSync(site.root)]).toEqual(['failed', ['.enmuster', 'a']]);
});
