import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { lacksApache, startApache } from '../servers/apache.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { createHost, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { addReceiver } from '../servers/receiver.ts';
import { sshTarget, startSshd } from '../servers/ssh.ts';
import { failureOf } from '../source/support.ts';
import { runCli } from '../support/cli.ts';
import { tempFolder } from '../support/context.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';
import { actionsOf, deployedSite, skipsOf } from './support.ts';

const FILES = { 'index.php': 'index', '.htaccess': '# old', 'a b/für.txt': 'old', 'old.txt': 'old' };

const host = lacksServers('vsftpd', 'sshd') || lacksApache() ? undefined : createHost();
const [ftp, ssh, apache] = host ? [await startVsftpd(host), await startSshd(host), await startApache(host)] : [];
afterAll(() => host?.stop());

describe.skipIf(!host)('on real servers', () => {
  const inFolder = (settingsFor) => () => {
    const { name, root } = host.newFolder();
    return { root, ...settingsFor(name) };
  };
  const withPassword = (scheme, port, path) => ({
    connection: { scheme, host: host.address, port, path },
    user: USER,
    password: PASSWORD,
  });
  const routes = {
    ftp: inFolder((name) => withPassword('ftp', ftp.port, name)),
    sftp: inFolder((name) => sshTarget(host, ssh, 'sftp', name)),
    ssh: inFolder((name) => sshTarget(host, ssh, 'ssh', name)),
    dav: inFolder((name) => withPassword('dav', apache.dav, `/${name}`)),
    receiver() {
      const { root, target, env } = addReceiver(host, apache, { inside: true });
      return { root, env, ...target };
    },
  };

  test.each(Object.keys(routes))('a hot fix comes home over %s, and the next push is clean', async (route) => {
    const made = await deployedSite(FILES, routes[route]());
    const hotFix = (changes) => {
      made.hotFix(changes);
      host.own(made.root);
    };
    hotFix({
      '.htaccess': '# fixed',
      'a b/für.txt': 'fixed',
      'new/large': 'x'.repeat(300_000),
      'new/empty': '',
      'old.txt': null,
    });
    expect((await failureOf(made.push({ all: true }))).kind).toBe('edited');
    expect(actionsOf(await made.pull())).toEqual([
      'update .htaccess',
      'update a b/für.txt',
      'add new/empty',
      'add new/large',
      'delete old.txt',
    ]);
    expect(made.hosted()).toMatchObject(made.local());
    expect((await made.push()).outcome).toBe('unchanged');
    made.commit({ 'a b/für.txt': 'later' });
    expect(actionsOf(await made.push())).toEqual(['update a b/für.txt']);

    hotFix({ 'index.php': 'another fix' });
    expect(actionsOf(await made.download())).toEqual(['update index.php']);
    expect(made.local()['index.php']).toBe('another fix');
  });

  test.each(Object.keys(routes))('names that are not UTF-8 are reported over %s', async (route) => {
    const made = await deployedSite({ a: 'a' }, routes[route]());
    writeFileSync(Buffer.from(`${made.root}/caf\xe9.txt`, 'latin1'), '');
    mkdirSync(Buffer.from(`${made.root}/d\xe9j\xe0`, 'latin1'));
    expect(skipsOf(await made.download()).sort()).toEqual(['unsafe caf\ufffd.txt', 'unsafe d\ufffdj\ufffd']);
  });

  test('snapshot makes a repository that is caught up, and stores no password', async () => {
    const { name, root } = host.newFolder();
    const files = { ...FILES, 'run.sh': 'run' };
    writeTree(root, { ...files, 'run.sh': { text: 'run', mode: 0o755 }, '.git/config': 'not ours' });
    host.own(root);
    const cwd = tempFolder();
    const url = `ftp://${USER}:${PASSWORD}@${host.address}:${ftp.port}/${name}`;
    expect((await runCli(['snapshot', url, '--dry-run', '--json'], { cwd })).json.results[0].counts.added).toBe(5);
    expect([readTree(cwd), existsSync(join(root, '.enmuster'))]).toEqual([{}, false]);

    const taken = await runCli(['snapshot', url], { cwd });
    expect(taken).toMatchObject({ code: 0, stdout: expect.stringContaining('PRODUCTION_PASSWORD') });
    const folder = join(cwd, name);
    expect(readTree(folder, ['.git', '.enmuster.env'])).toEqual(files);
    expect(JSON.stringify([taken, readTree(folder, [])])).not.toContain(PASSWORD);
    expect(testRepo().git('-C', folder, 'status', '--porcelain')).toBe('');
    const pushed = await runCli(['push', '--json'], { cwd: folder, env: { PRODUCTION_PASSWORD: PASSWORD } });
    expect(pushed.json.results[0].outcome).toBe('unchanged');

    expect(await runCli(['snapshot', url], { cwd })).toMatchObject({
      code: 10,
      stderr: expect.stringContaining('not empty'),
    });
    expect(await runCli(['snapshot', url, 'again'], { cwd })).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('another repository'),
    });
    expect(readTree(join(cwd, 'again'))).toEqual(readTree(folder));
    const history = await runCli(['history', '--json'], { cwd: folder, env: { PRODUCTION_PASSWORD: PASSWORD } });
    expect(history.json.results[0].deploys).toHaveLength(1);
  });
});

test('the commands report what came home, what did not, and a conflict', async () => {
  const root = tempFolder();
  const repo = testRepo({ ...FILES, '.enmuster.env': JSON.stringify({ production: root }) });
  const run = (...args) => runCli(args, { cwd: repo.folder, env: repo.env });
  await run('push');
  writeTree(root, { 'index.php': 'theirs' });
  writeTree(repo.folder, { 'index.php': 'mine' });
  expect(await run('download')).toMatchObject({ code: 0, stderr: expect.stringMatching(/uncommitted.*index\.php/s) });
  repo.commit();
  const { code, json } = await run('pull', '--json');
  expect([code, json.results[0].conflicts]).toEqual([8, ['index.php']]);
});
