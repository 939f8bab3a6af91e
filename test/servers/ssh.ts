import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startProftpd } from './ftp.ts';
import { findProgram, freePort, PASSWORD, UID, USER } from './host.ts';

/** A key pair in the host's `etc`, made on first use. Further arguments go to `ssh-keygen`. */
export function sshKey(host, name, type = 'ed25519', ...args) {
  const file = join(host.etc, name);
  if (!fs.existsSync(file)) execFileSync('ssh-keygen', ['-q', '-t', type, '-N', '', '-C', name, '-f', file, ...args]);
  const listing = execFileSync('ssh-keygen', ['-lf', `${file}.pub`], { encoding: 'utf8' });
  const publicKey = fs.readFileSync(`${file}.pub`, 'utf8').split(' ').slice(0, 2).join(' ');
  return { file, publicKey, fingerprint: listing.split(' ')[1] };
}

/**
 * OpenSSH, taking the account's password or `keyFile`.
 *
 * `sftp` is `true`, `false` (no such subsystem) or `'only'` (no shell and no forwarding). `config` holds lines of
 * sshd_config, which win over the defaults. `path` is the PATH of sessions. `setUp` is as for `host.start`.
 */
export async function startSshd(host, options = {}) {
  const { sftp = true, config = [], hostKeyTypes = ['ed25519'], path, setUp = '' } = options;
  const port = options.port ?? (await freePort());
  const hostKeys = hostKeyTypes.map((type) => sshKey(host, `ssh_host_${type}`, type));
  const identity = sshKey(host, 'id_ed25519');
  const authorized = host.write(`authorized_keys-${port}`, `${identity.publicKey}\n`);
  const name = port === 22 ? host.address : `[${host.address}]:${port}`;
  const lines = [
    ...config,
    `ListenAddress ${host.address}:${port}`,
    ...hostKeys.map(({ file }) => `HostKey ${file}`),
    `AuthorizedKeysFile ${authorized}`,
    'PidFile none',
    'StrictModes no',
    'UsePAM no',
    'PermitRootLogin no',
    'PasswordAuthentication yes',
    'KbdInteractiveAuthentication no',
    'MaxStartups 100',
    ...(path ? [`SetEnv PATH=${path}`] : []),
    ...(sftp ? ['Subsystem sftp internal-sftp'] : []),
    ...(sftp === 'only' ? ['ForceCommand internal-sftp', 'AllowTcpForwarding no'] : []),
  ];
  const configFile = host.write(`sshd_config-${port}`, `${lines.join('\n')}\n`);
  const command = [findProgram('sshd'), '-D', '-e', '-f', configFile];
  const { pid, log } = await host.start(command, port, `umask 022; mkdir -p /run/sshd\n${setUp}`);
  return {
    port,
    pid,
    log,
    user: USER,
    keyFile: identity.file,
    knownHostsFile: host.write(`known_hosts-${port}`, `${name} ${hostKeys[0].publicKey}\n`),
    /** The first host key's `SHA256:` fingerprint. */
    hostKey: hostKeys[0].fingerprint,
    hostKeys,
    /** Lets in one more public key. */
    authorize: (publicKey) => fs.appendFileSync(authorized, `${publicKey}\n`),
  };
}

/** For `ssh.command`. OpenSSH's first choice of key exchange would add 0.1 s to each login. */
export const SYSTEM_SSH = ['ssh', '-o', 'KexAlgorithms curve25519-sha256'];

/** An agent that holds these keys until the test ends. Resolves to the variable that names it. */
export async function startAgent(files, onFinished) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'enmuster-agent-'));
  const env = { SSH_AUTH_SOCK: join(folder, 'agent') };
  const agent = spawn('ssh-agent', ['-D', '-a', env.SSH_AUTH_SOCK]);
  onFinished(() => {
    agent.kill();
    fs.rmSync(folder, { recursive: true, force: true });
  });
  await once(agent.stdout, 'data');
  execFileSync('ssh-add', files, { env: { ...process.env, ...env }, stdio: 'ignore' });
  return env;
}

const POSIX_TOOLS =
  'sh cat mv cp ln rm mkdir rmdir chmod chgrp touch ls wc date readlink echo sleep gzip tar head tail'.split(' ');

/** A folder for `path`, with the standard tools alone: no Perl. `pick` may give another program for a name, or none. */
export function toolFolder(host, name, pick) {
  const folder = join(host.folder, name);
  fs.mkdirSync(folder);
  for (const tool of [...POSIX_TOOLS, 'stat', 'sha1sum', 'sha256sum', 'perl']) {
    const program = pick(tool, tool === 'perl' ? undefined : findProgram(tool));
    if (program) fs.symlinkSync(program, join(folder, tool));
  }
  return folder;
}

/** The arguments of `testTarget` that reach `path` on a server from `startSshd` with its key. */
export function sshTarget(host, server, scheme, path, ssh = {}) {
  return {
    connection: { scheme, host: host.address, port: server.port, path },
    user: server.user,
    ssh: { key: { file: server.keyFile }, knownHosts: { file: server.knownHostsFile }, ...ssh },
  };
}

/** ProFTPD's mod_sftp, which shares no code with OpenSSH and has no shell. It takes the account's password. */
export async function startProftpdSftp(host) {
  const { file, fingerprint } = sshKey(host, 'proftpd_host_rsa', 'rsa', '-m', 'PEM', '-b', '2048');
  const port = await freePort();
  const directives = `LoadModule mod_sftp.c
<VirtualHost ${host.address}>
Port ${port}
SFTPEngine on
SFTPHostKey ${file}
SFTPCompression delayed
AuthOrder mod_auth_unix.c
RequireValidShell off
DefaultRoot ~
AllowOverwrite on
Umask 022
</VirtualHost>`;
  await startProftpd(host, { directives: [directives] });
  return { port, hostKey: fingerprint };
}

/** Dropbear, as on a NAS or a router: see `useBusyBox`. It takes the account's password. */
export async function startDropbear(host) {
  const [port, file] = [await freePort(), join(host.etc, 'dropbear_host_key')];
  const listing = execFileSync(findProgram('dropbearkey'), ['-t', 'ed25519', '-f', file], { stdio: 'pipe' });
  const command = [
    findProgram('dropbear'),
    '-F',
    '-E',
    '-m',
    '-r',
    file,
    '-P',
    '/dev/null',
    '-p',
    `${host.address}:${port}`,
  ];
  // Dropbear refuses a login shell that is not listed.
  const shells = host.write('shells', fs.readFileSync(join(host.etc, 'passwd'), 'utf8').replace(/^.*:/gm, ''));
  await host.start(command, port, `umask 022; mount --bind ${shells} /etc/shells`);
  return { port, hostKey: /SHA256:\S+/.exec(listing)[0] };
}

/** Makes the account's login shell BusyBox's, with none but BusyBox's tools. */
export function useBusyBox(host) {
  const tools = toolFolder(host, 'only-busybox', (_, usual) => usual && findProgram('busybox'));
  const shell = host.write('login-shell', `#!${tools}/sh\nPATH=${tools}\nexec sh "$@"\n`);
  fs.chmodSync(shell, 0o755);
  host.write(
    'passwd',
    fs.readFileSync(join(host.etc, 'passwd'), 'utf8').replaceAll(`${host.home}:/bin/sh`, `${host.home}:${shell}`),
  );
}

/** `rclone serve sftp`, built on Go's pkg/sftp like many gateways to object stores. It takes the account's password. */
export async function startRcloneSftp(host) {
  const { file, fingerprint } = sshKey(host, 'rclone_host_key');
  fs.chownSync(file, UID, UID);
  const port = await freePort();
  const account = ['setpriv', `--reuid=${UID}`, `--regid=${UID}`, '--clear-groups', 'env', `HOME=${host.empty}`];
  const login = ['--key', file, '--authorized-keys=', '--user', USER, '--pass', PASSWORD];
  const options = ['--config=', '--dir-cache-time=0', `--addr=${host.address}:${port}`];
  await host.start(
    [...account, findProgram('rclone'), 'serve', 'sftp', host.home, ...options, ...login],
    port,
    'umask 022',
  );
  return { port, hostKey: fingerprint };
}

/**
 * Passes connections on to a port until the test ends. Once a connection has sent `relay.limit` bytes, it is cut, or
 * with `relay.stall` left open and silent.
 */
export async function startRelay(host, port, onFinished) {
  const relay = { limit: Number.POSITIVE_INFINITY, stall: false, connections: 0, sent: 0 };
  const sockets = [];
  const server = createServer((client) => {
    const upstream = connect(port, host.address);
    sockets.push(client, upstream);
    relay.connections++;
    let sent = 0;
    client.on('data', (data) => {
      const part = data.subarray(0, Math.max(0, relay.limit - sent));
      sent += part.length;
      relay.sent += part.length;
      if (!upstream.writableEnded) upstream.write(part);
      if (part.length === data.length || relay.stall) return;
      client.destroy();
    });
    upstream.on('data', (data) => client.write(data));
    client.on('error', () => {}).on('close', () => upstream.end());
    upstream.on('error', () => {}).on('close', () => client.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return Object.assign(relay, { port: server.address().port });
}
