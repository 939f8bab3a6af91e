import * as fs from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { PASSWORD, USER } from '../servers/host.ts';
import { CLIENT_KEY } from '../servers/receiver.ts';
import { builtCommand, runCli } from '../support/cli.ts';
import { tempFolder } from '../support/context.ts';
import { FIRST_USE_TIMEOUT } from '../support/kept.ts';
import { releasedCommand, releasedFile } from '../support/release.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';
import { skip, useHost } from './routes.ts';

const COMMANDS = { released: releasedCommand, current: builtCommand };
const HANDOVERS = [
  ['released', 'current'],
  ['current', 'released'],
];

const servers = useHost();
beforeAll(() => void releasedCommand(), FIRST_USE_TIMEOUT);

const version = (word) => ({
  'index.php': `<?php echo "${word}";`,
  'css/é site.css': `/* ${word} */`,
  [`only-${word}/file`]: word,
  [`moves/${word}`]: 'the same under each name',
  same: 'same',
});

/** A repository whose default target is a local folder, unless `settings` name a connection to `root`. */
function project(settings = {}, root = join(tempFolder(), 'site')) {
  const repo = testRepo({ '.gitignore': '.enmuster.env' });
  writeTree(repo.folder, { '.enmuster.env': JSON.stringify({ default: { connection: root, ...settings } }) });
  const start = (client, line, env) =>
    runCli([...line.split(' '), '--json'], {
      command: COMMANDS[client](),
      cwd: repo.folder,
      env: { ...repo.env, ENMUSTER_KEY: CLIENT_KEY.privatePem, ...env },
    });
  return {
    repo,
    root,
    start,
    tree: () =>
      readTree(
        root,
        fs.readdirSync(root).filter((name) => /^\.?enmuster/.test(name)),
      ),
    commit(word, more = {}) {
      repo.git('rm', '-rq', '--ignore-unmatch', 'only-*', 'moves');
      return repo.commit({ ...version(word), ...more });
    },
    /** Runs one of the two clients, expects this exit code, and returns the result or the error. */
    async run(client, line, code = 0, env = {}) {
      const { code: actual, json, stderr } = await start(client, line, env);
      expect(actual, `${client} ${line}: ${stderr}`).toBe(code);
      return code === 0 ? json.results[0] : json.errors[0];
    },
  };
}

function hostedProject(scheme) {
  const { name, root } = servers.host.newFolder();
  const port = { ftp: servers.ftp.port, dav: servers.apache.dav }[scheme] ?? servers.ssh.port;
  const connection = `${scheme}://${USER}@${servers.host.address}:${port}/${name}`;
  const site = project({ connection, password: PASSWORD, hostKey: servers.ssh.hostKey }, root);
  return { ...site, url: `http://${servers.host.address}:${servers.apache.http}/${name}` };
}

/** Each client pushes on top of the other's deploy, and rolls it back. Neither sends too much or sees an edit. */
async function takeTurns(site, first, second) {
  const commits = [site.commit('one')];
  const { protocol } = await site.run(first, 'push');
  commits.push(site.commit('two'));
  const counts = { added: 1, updated: 2, moved: 1, deleted: 1 };
  expect(await site.run(second, 'push')).toMatchObject({ protocol, counts, previousCommit: commits[0] });
  expect(site.tree()).toEqual(version('two'));
  site.commit('three');
  expect(await site.run(first, 'push')).toMatchObject({ protocol, counts, previousCommit: commits[1] });
  await site.run(second, 'rollback');
  expect(site.tree()).toEqual(version('two'));
  await site.run(first, 'rollback');
  expect(site.tree()).toEqual(version('one'));
  return protocol;
}

describe.skipIf(skip)('the last release and the current client take turns', () => {
  test.each(['ftp', 'sftp', 'ssh', 'dav'])('over %s', async (scheme) => {
    await takeTurns(hostedProject(scheme), 'released', 'current');
  });

  test('through the receiver that the release installed, and again once that is upgraded', async () => {
    const site = hostedProject('ftp');
    const { url } = await site.run('released', `server install --url ${site.url}`);
    const script = url.split('/').at(-1);
    const code = (file) => fs.readFileSync(file, 'utf8').replace(/^const DATA_DIR = .*/m, '');
    expect(await takeTurns(site, 'released', 'current')).toBe('receiver');
    expect(code(join(site.root, script))).toBe(code(releasedFile('server-php/enmuster.php')));

    await site.run('current', 'server install');
    expect(await site.run('current', 'push')).toMatchObject({ protocol: 'receiver' });
    expect(site.tree()).toEqual(version('three'));
    site.commit('four');
    expect(await site.run('released', 'push')).toMatchObject({ protocol: 'receiver' });
    expect(site.tree()).toEqual(version('four'));
  });
});

describe.each(HANDOVERS)('what the %s client left, the %s one takes over:', (first, second) => {
  test.each([{}, { state: 'local' }])('a site with the settings %j', async (settings) => {
    const site = project(settings);
    await takeTurns(site, first, second);
    const facts = ({ deploys }) => deploys.map(({ id, kind, commit }) => [id, kind, commit]);
    const history = facts(await site.run(first, 'history'));
    expect([facts(await site.run(second, 'history')), history.length]).toEqual([history, 5]);
    expect(await site.run(second, 'verify --checksum')).toMatchObject({ differs: false, unknown: [] });
  });

  test('a site that is written in place, with an edit that still stops a push', async () => {
    const site = project({ inPlace: true });
    site.commit('one');
    await site.run(first, 'push');
    site.commit('two');
    writeTree(site.root, { 'index.php': 'a hot fix' });
    expect(await site.run(second, 'push', 11)).toMatchObject({ paths: ['index.php'] });
    await site.run(second, 'push --force');
    expect(site.tree()).toEqual(version('two'));
  });

  test.each([
    ['push', 'three'],
    ['rollback', 'one'],
  ])('a switch that was killed half way, with a %s', async (command, goal) => {
    const site = project();
    site.commit('one');
    await site.run(first, 'push');
    site.commit('two');
    expect(await site.start(first, 'push', killedOnceThere(join(site.root, 'css/é site.css')))).toMatchObject({
      signal: 'SIGKILL',
    });
    expect(site.tree()).toMatchObject({ 'css/é site.css': '/* two */' });
    expect(site.tree()).not.toEqual(version('two'));
    site.commit('three');
    await site.run(second, command);
    expect(site.tree()).toEqual(version(goal));
  });

  test('the steps that a failed upgrade left owing, each run once and in order', async () => {
    const log = join(tempFolder(), 'log');
    const script = (word, more = '') => `#!/bin/sh\n${more}echo ${word} >> '${log}'\n`;
    const site = project({
      upgrade: 'upgrades/*',
      maintenanceFile: '.maintenance',
      remoteAfter: `echo "after $ENMUSTER_PREVIOUS_COMMIT" $(grep index) >> '${log}'`,
    });
    const before = site.commit('one');
    await site.run(first, 'push');
    fs.rmSync(log);
    const upgrades = {
      'upgrades/1': script('first'),
      'upgrades/2': script('second', `[ -e '${log}.go' ] || exit 1\n`),
    };
    site.commit('two', upgrades);
    await site.run(first, 'push', 9);
    expect(site.tree()).toHaveProperty(['.maintenance']);

    fs.writeFileSync(`${log}.go`, '');
    await site.run(second, 'push');
    expect(await site.run(first, 'push')).toMatchObject({ outcome: 'unchanged' });
    expect(fs.readFileSync(log, 'utf8')).toBe(`first\nsecond\nafter ${before} index.php\n`);
    expect(site.tree()).toEqual({ ...version('two'), ...upgrades });
  });

  test('maintenance that was switched on by hand', async () => {
    const site = project({ maintenanceFile: '.maintenance' });
    site.commit('one');
    await site.run(first, 'push');
    await site.run(first, 'maintenance on');
    site.commit('two');
    await site.run(second, 'push');
    expect(site.tree()).toHaveProperty(['.maintenance']);
    await site.run(second, 'maintenance off');
    expect(site.tree()).toEqual(version('two'));
  });
});

/** An environment in which Node is killed just after it has renamed something to `path`. */
function killedOnceThere(path) {
  const preload = join(tempFolder(), 'kill.cjs');
  fs.writeFileSync(
    preload,
    `const fs = require('node:fs');
    const after = (to) => to === ${JSON.stringify(path)} && process.kill(process.pid, 'SIGKILL');
    const [sync, promised] = [fs.renameSync, fs.promises.rename];
    fs.renameSync = (from, to) => void (sync(from, to), after(to));
    fs.promises.rename = (from, to) => promised(from, to).then(() => void after(to));`,
  );
  return { NODE_OPTIONS: `--require ${JSON.stringify(preload)}` };
}
