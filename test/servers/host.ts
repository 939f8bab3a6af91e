import { execFileSync, spawn } from 'node:child_process';
import * as fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { hostname, tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { removeFolder } from '../support/remove-folder.js';
import { UNPACKED } from './install.js';

export const UID = 4177;
export const USER = 'site';
export const PASSWORD = 'site-pass';
/** A second login to the same home. */
export const AWKWARD_USER = 'a@b.test';
export const AWKWARD_PASSWORD = `#+/!§%40$"'\\ x`;

export function findProgram(name) {
  const folders = [`${UNPACKED}/usr/sbin`, `${UNPACKED}/usr/bin`, '/usr/sbin', ...process.env.PATH.split(delimiter)];
  return folders.map((folder) => join(folder, name)).find((path) => fs.existsSync(path));
}

/** For `describe.skipIf`: true, with a notice, if one of the programs is missing. In CI that is a failure instead. */
export function lacks(...programs) {
  const missing = programs.filter((name) => !findProgram(name));
  if (missing.length > 0) return skipBecause(`${missing.join(', ')} not found`);
  return false;
}

/** Like `lacks`, for servers, which also need root on Linux for their account. */
export function lacksServers(...programs) {
  if (process.platform !== 'linux' || process.getuid() !== 0) return skipBecause('real servers need root on Linux');
  return lacks('unshare', 'openssl', ...programs);
}

function skipBecause(reason) {
  if (process.env.CI === 'true') throw new Error(`No test may be skipped in CI: ${reason}.`);
  console.warn(`Skipping tests: ${reason}.`);
  return true;
}

// Below the range that the kernel hands to clients, and apart for each worker, so a port stays free until it is used.
const PORTS_PER_WORKER = 2500;
const FIRST_PORT = 12_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 8) * PORTS_PER_WORKER;
let portsTried = Math.floor(Math.random() * PORTS_PER_WORKER);

export function freePort() {
  const port = FIRST_PORT + (portsTried++ % PORTS_PER_WORKER);
  return new Promise((resolve) => {
    const server = createServer().listen(port, '127.0.0.1', () => server.close(() => resolve(port)));
    server.on('error', () => resolve(freePort()));
  });
}

/**
 * A web host for one test file: a home folder, an account that exists only for its servers, and a certificate.
 * Servers listen on `address`. `launcher` is a command that they are started through, such as `ip netns exec NAME`.
 */
export function createHost({ address = '127.0.0.1', launcher = [], shell = '/bin/sh' } = {}) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'enmuster-host-'));
  const [home, etc, empty] = ['home', 'etc', 'empty'].map((name) => join(folder, name));
  for (const path of [home, etc, empty]) fs.mkdirSync(path);
  fs.chmodSync(folder, 0o755);
  fs.chownSync(home, UID, UID);
  const write = (name, text) => {
    fs.writeFileSync(join(etc, name), text);
    return join(etc, name);
  };
  const openssl = (...args) => execFileSync('openssl', args, { cwd: etc, encoding: 'utf8', stdio: 'pipe' }).trim();
  const logins = Object.entries({ [USER]: PASSWORD, [AWKWARD_USER]: AWKWARD_PASSWORD });
  const system = [
    'root:x:0:0::/root:/bin/sh',
    ...['nobody', 'sshd', 'ftp'].map((name, n) => `${name}:x:${4180 + n}:65534::${empty}:/bin/false`),
  ];
  const hashed = (password) => openssl('passwd', '-6', '-salt', 'rounds=1000$site', password);
  write('passwd', [...system, ...logins.map(([user]) => `${user}:x:${UID}:${UID}::${home}:${shell}`), ''].join('\n'));
  write('shadow', logins.map(([user, password]) => `${user}:${hashed(password)}:19000:0:99999:7:::\n`).join(''));
  write('group', `root:x:0:\nnogroup:x:65534:\n${USER}:x:${UID}:\n`);
  write('hosts', `127.0.0.1 localhost ${hostname()}\n`);
  openssl(
    ...'req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=localhost -keyout key.pem -out cert.pem'.split(' '),
    ...['-addext', `subjectAltName=DNS:localhost,IP:${address}`],
  );

  const children = [];
  let sites = 0;
  return {
    folder,
    home,
    etc,
    empty,
    address,
    certificate: join(etc, 'cert.pem'),
    key: join(etc, 'key.pem'),
    /** Writes a file into `etc`, and returns its path. */
    write,

    /** A new, empty folder of the account's: its name below the home, and its whole path. */
    newFolder() {
      const name = `site${++sites}`;
      fs.mkdirSync(join(home, name));
      fs.chownSync(join(home, name), UID, UID);
      return { name, root: join(home, name) };
    },

    /** Gives the account what a test wrote into its home. */
    own(path) {
      execFileSync('chown', ['-Rh', `${UID}:${UID}`, path]);
    },

    /** Starts a server that stays in the foreground, and waits for its port. `setUp` is shell run in its mount namespace. */
    async start(command, port, setUp = '') {
      const log = join(etc, `${port}.log`);
      const mounts = `for f in passwd shadow group hosts; do mount --bind "$0/$f" "/etc/$f"; done\n${setUp}\nexec "$@"`;
      const [program, ...args] = [...launcher, 'unshare', '--mount', 'sh', '-ec', mounts, etc, ...command];
      const output = fs.openSync(log, 'a');
      const child = spawn(program, args, { stdio: ['ignore', output, output], detached: true });
      fs.closeSync(output);
      children.push(child);
      for (let tries = 0; tries < 600 && child.exitCode === null; tries++) {
        if (await accepts(address, port)) return { pid: child.pid, log };
        await delay(50);
      }
      throw new Error(`${command[0]} did not start: ${fs.readFileSync(log, 'utf8')}`);
    },

    stop() {
      for (const child of children.filter(({ exitCode, signalCode }) => exitCode === null && signalCode === null)) {
        process.kill(-child.pid, 'SIGKILL');
      }
      return removeFolder(folder);
    },
  };
}

function accepts(host, port) {
  return new Promise((resolve) => {
    const socket = connect(port, host, () => {
      socket.destroy();
      resolve(true);
    }).on('error', () => resolve(false));
  });
}
