import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect } from 'vitest';
import { lacksApache, startApache } from '../servers/apache.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { createHost, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { addReceiver } from '../servers/receiver.ts';
import { startSshd } from '../servers/ssh.ts';
import { startCli } from '../support/cli.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';

export const ROUTES = ['ftp', 'sftp', 'ssh', 'dav', 'receiver'];
export const skip = lacksServers('vsftpd', 'sshd') || lacksApache();

/** One host with a server for each route, for a test file. `prepare(host)` runs before the servers start. */
export function useHost(prepare = () => {}) {
  const servers = {};
  beforeAll(async () => {
    if (skip) return;
    const host = createHost();
    servers.host = host;
    servers.cleanUp = prepare(host);
    [servers.ftp, servers.ssh, servers.apache] = await Promise.all([
      startVsftpd(host),
      startSshd(host),
      startApache(host),
    ]);
  });
  afterAll(() => {
    servers.cleanUp?.();
    return servers.host?.stop();
  });
  return servers;
}

/** A repository whose config names each route to one new site, or to the folder `name`. `run` is the built command. */
export function project({ host, ftp, ssh, apache }, files, settings = {}, name = undefined) {
  const receiver = addReceiver(host, apache);
  const root = name ? join(host.home, name) : receiver.root;
  receiver.put({ default: root }, receiver.data);
  const at = (scheme, port) => `${scheme}://${USER}@${host.address}:${port}/${name ?? receiver.name}`;
  const config = {
    '*': { password: PASSWORD, hostKey: ssh.hostKey, ...settings },
    ftp: at('ftp', ftp.port),
    sftp: at('sftp', ssh.port),
    ssh: at('ssh', ssh.port),
    dav: at('dav', apache.dav),
    receiver: receiver.url,
  };
  const repo = testRepo(files);
  writeTree(repo.folder, { '.git/info/exclude': '.enmuster.env', '.enmuster.env': JSON.stringify(config) });
  const start = (...args) => startCli([...args, '--json'], { cwd: repo.folder, env: { ...repo.env, ...receiver.env } });
  const store = join(root, '.enmuster/store');
  const lockName = () =>
    (fs.existsSync(store) ? fs.readdirSync(store) : []).find((entry) => /^[0-9a-f]{32}/.test(entry));
  return {
    repo,
    root,
    name: name ?? receiver.name,
    env: { ...repo.env, ...receiver.env },
    start,
    lockName,
    /** What a folder within the private folder holds at this moment. */
    listPrivate(folder) {
      try {
        return fs.readdirSync(join(store, lockName(), folder));
      } catch {
        return [];
      }
    },
    tree: () => readTree(root),
    put: (changes) => receiver.put(changes, root),
    /** Runs the command, expects this exit code, and returns the first target's result or the error. */
    async run(args, code = 0) {
      const { code: actual, json, stderr } = await start(...args.split(' ')).done;
      expect(actual, `${args}: ${stderr}`).toBe(code);
      return json.results[0] ?? json.errors[0];
    },
  };
}
