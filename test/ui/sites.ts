import { join } from 'node:path';
import { afterAll, beforeAll, expect } from 'vitest';
import { startVsftpd } from '../servers/ftp.ts';
import { createHost, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { startSshd } from '../servers/ssh.ts';
import { runCli } from '../support/cli.ts';
import { readTree, writeTree } from '../support/repo.ts';
import { lacksChromium } from './support.ts';

export const skip = lacksServers('vsftpd', 'sshd') || lacksChromium();

export const home = (hour) =>
  `<!doctype html>\n<h1>The Bakery</h1>\n<p>Open from ${hour}.</p>\n<footer>By the market</footer>\n`;
export const FILES = { 'index.html': home(7), 'offers.html': 'Two for one\n', 'css/site.css': 'body { margin: 0 }\n' };

/** Real FTP and SSH servers for a test file. The function that it returns makes an empty site on one. */
export function useSites() {
  const servers = {};
  beforeAll(async () => {
    servers.host = createHost();
    [servers.ftp, servers.ssh] = await Promise.all([startVsftpd(servers.host), startSshd(servers.host)]);
  });
  afterAll(() => servers.host?.stop());
  return (scheme, settings = {}) => {
    const { host, ftp, ssh } = servers;
    const { name, root } = host.newFolder();
    const url = `${scheme}://${USER}@${host.address}:${(scheme === 'ftp' ? ftp : ssh).port}/${name}`;
    return {
      host,
      name,
      root,
      url,
      settings: { connection: url, password: PASSWORD, hostKey: ssh.hostKey, ...settings },
      tree: () => readTree(root),
      put(files) {
        writeTree(root, files);
        host.own(root);
      },
      /** Ends the wait of `UNTIL_LET_GO`. */
      letGo: () => writeTree(join(root, '..'), { [`${name}.go`]: '' }),
    };
  };
}

/** A command for `remoteAfter`, which keeps a deploy under way for as long as a test needs. */
export const UNTIL_LET_GO = 'echo Warming the cache; until [ -e "$PWD.go" ]; do sleep 0.1; done; echo Warm';

export async function push(repo, ...args) {
  const { code, stderr } = await runCli(['push', '--live', ...args], { cwd: repo.folder, env: repo.env });
  expect(code, stderr).toBe(0);
}
