import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { collect } from '../../src/base/content.ts';
import { configOf } from '../../src/net/ssh/ssh-config/index.ts';
import { SystemHost } from '../../src/net/ssh/system/host.ts';
import { connect } from '../../src/transport/connect.ts';
import { AWKWARD_PASSWORD, AWKWARD_USER, createHost, freePort, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { sshKey, startAgent, startRelay, startSshd } from '../servers/ssh.ts';
import { startCli } from '../support/cli.ts';
import { tempFolder, testContext } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { testTarget } from '../support/target.ts';

const skip = lacksServers('sshd', 'ssh', 'ssh-keygen', 'ssh-agent', 'busybox', 'puttygen');
const host = skip ? undefined : createHost();
afterAll(() => host?.stop());
const agentWith = (files) => startAgent(files, onTestFinished);

let server = null;
let authority = null;
beforeAll(async () => {
  if (skip) return;
  authority = sshKey(host, 'authority');
  const hostKey = sshKey(host, 'ssh_host_ed25519').file;
  keygen('-s', authority.file, '-h', '-I', 'host', '-n', host.address, `${hostKey}.pub`);
  const certificates = [`TrustedUserCAKeys ${authority.file}.pub`, `HostCertificate ${hostKey}-cert.pub`];
  server = await startSshd(host, { config: [...certificates, 'MaxAuthTries 3', 'LogLevel VERBOSE'] });
});

const keygen = (...args) => execFileSync('ssh-keygen', ['-q', ...args]);
const SYSTEM = { command: ['ssh'] };
const count = (to, pattern) => fs.readFileSync(to.log, 'utf8').split(pattern).length - 1;
const clients = ({ details }) =>
  details.flatMap((line) => /^Connecting with the (system|built-in)/.exec(line)?.[1] ?? []);

/** A home whose config has `lines`, and then all that the alias `web` needs. */
function homeFor(lines = [], { to = server, key = to.keyFile, known = to.knownHostsFile, files, ...more } = {}) {
  const HOME = tempFolder();
  const usual = [`HostName ${host.address}`, `Port ${to.port}`, `User ${USER}`, `IdentityFile ${key}`];
  const config = [...lines, 'Host *', ...usual, 'KexAlgorithms ^curve25519-sha256', ''].join('\n');
  writeTree(HOME, { '.ssh/config': config, '.ssh/known_hosts': known ? fs.readFileSync(known) : '', ...files });
  return testContext({ ...more, env: { HOME, ...more.env } });
}

const targetFor = ({ connection, ...settings } = {}) =>
  testTarget({ connection: { scheme: 'sftp', host: 'web', path: '', ...connection }, ...settings });

async function open(context, settings) {
  const transport = await connect(targetFor(settings), context);
  onTestFinished(() => transport.close());
  return transport;
}

/** Resolves to the clients that were tried, or to the error. */
async function logIn(context, settings) {
  const transport = await open(context, settings).catch((error) => error);
  if (transport instanceof Error) return transport;
  expect(await transport.stat([''])).toMatchObject([{ kind: 'folder' }]);
  await transport.close();
  return clients(context).join(', then ');
}

function certifiedKey() {
  const file = join(tempFolder(), 'key');
  keygen('-t', 'ed25519', '-N', '', '-f', file);
  keygen('-s', authority.file, '-I', 'user', '-n', USER, `${file}.pub`);
  return file;
}

/** The processes whose environment has this home. */
function runningIn({ env }) {
  const named = (pid) => spawnSync('cat', [`/proc/${pid}/comm`], { encoding: 'utf8' }).stdout.trim();
  const all = spawnSync('sh', ['-c', 'grep -lzxF "$0" /proc/[0-9]*/environ', `HOME=${env.HOME}`], { encoding: 'utf8' });
  return (all.stdout.match(/\d+/g) ?? []).map(named);
}

describe.skipIf(skip)('what ssh can do', () => {
  const through = (to) => `ProxyCommand busybox nc ${host.address} ${to.port}`;

  test('a plain config takes the built-in client, with or without ssh', async () => {
    expect(await logIn(homeFor())).toBe('built-in');
    expect(await logIn(homeFor([], { env: { PATH: '/nowhere' } }))).toBe('built-in');
  });

  test('a ProxyCommand is used by either client, and HostName is never dialled', async () => {
    const decoy = await startRelay(host, server.port, onTestFinished);
    const lines = [through(server), `Port ${decoy.port}`, 'StrictHostKeyChecking accept-new'];
    expect(await logIn(homeFor(lines))).toBe('system');
    expect(await logIn(homeFor(lines), { ssh: { hostKey: server.hostKey } })).toBe('built-in');
    const without = await logIn(homeFor(lines, { env: { PATH: '/nowhere' } }));
    expect(without).toMatchObject({ exitCode: 4, message: expect.stringContaining('has ProxyCommand') });
    for (const ssh of [{}, { hostKey: server.hostKey }]) {
      const failing = homeFor(["ProxyCommand sh -c 'echo no route >&2; exit 3'", `Port ${decoy.port}`]);
      expect(await logIn(failing, { ssh })).toMatchObject({
        exitCode: 4,
        details: { reply: expect.stringContaining('no route') },
      });
    }
    expect(decoy.connections).toBe(0);
  });

  test('a certificate serves beside its key, by name, or from the agent', async () => {
    const key = certifiedKey();
    expect(await logIn(homeFor([], { key }))).toBe('system');
    expect(await logIn(homeFor([], { key: 'none' }), { ssh: { key: { file: key } } })).toBe('system');
    expect(await logIn(homeFor([], { key: 'none', env: await agentWith([key]) }))).toBe('system');
    fs.renameSync(`${key}-cert.pub`, `${key}.signed`);
    expect(await logIn(homeFor([`CertificateFile ${key}.signed`], { key }))).toBe('system');
    const pinned = await logIn(homeFor([`CertificateFile ${key}.signed`], { key }), {
      ssh: { hostKey: server.hostKey },
    });
    expect(pinned.details.hint).toMatch(/Not tried: CertificateFile.*"hostKey"/);
  });

  test('an authority vouches for the host, in known_hosts or in the setting', async () => {
    const text = `@cert-authority [${host.address}]:* ${authority.publicKey}\n`;
    expect(await logIn(homeFor([], { known: host.write('authorities', text) }))).toBe('system');
    expect(await logIn(homeFor([], { known: null }), { ssh: { knownHosts: { text } } })).toBe('system');
  });

  test('Match exec, Match final and a key with only its public half on disk', async () => {
    const { SSH_AUTH_SOCK } = await agentWith([server.keyFile]);
    const lines = ['Match exec "test %n = web"', `IdentityAgent ${SSH_AUTH_SOCK}`, 'Match final', 'IdentitiesOnly yes'];
    const files = { 'half.pub': fs.readFileSync(`${server.keyFile}.pub`) };
    expect(await logIn(homeFor(lines, { key: '~/half', files }))).toBe('built-in');
    expect(await logIn(homeFor(lines, { key: '~/half', files }), { ssh: SYSTEM })).toBe('system');
  });

  test('each client stands in where the other has no algorithm', async () => {
    const newest = await startSshd(host, { config: ['KexAlgorithms sntrup761x25519-sha512@openssh.com'] });
    expect(await logIn(homeFor([], { to: newest }))).toBe('built-in, then system');
    expect(await logIn(homeFor([], { to: newest, key: 'none' }), { password: PASSWORD })).toBe('built-in, then system');
    expect(await logIn(homeFor([], { to: newest }), { ssh: { command: false } })).toMatchObject({ exitCode: 4 });
    const oldest = await startSshd(host, { hostKeyTypes: ['rsa'], config: ['HostKeyAlgorithms ssh-rsa'] });
    expect(await logIn(homeFor([through(oldest)], { to: oldest }))).toBe('system, then built-in');
  });

  test("a key that ssh will not load, or reach among the agent's, still logs in", async () => {
    const files = { exposed: fs.readFileSync(server.keyFile) };
    expect(await logIn(homeFor([through(server)], { key: '~/exposed', files }))).toBe('system, then built-in');
    const env = await agentWith([0, 1, 2, 3].map((n) => sshKey(host, `stranger${n}`).file));
    expect(await logIn(homeFor([through(server)], { env }))).toBe('system, then built-in');
  });

  test('group exchange comes last', async () => {
    const kex = 'KexAlgorithms diffie-hellman-group-exchange-sha256,diffie-hellman-group16-sha512';
    const to = await startSshd(host, { config: [kex, 'Ciphers aes256-ctr', 'LogLevel DEBUG1'] });
    expect(await logIn(homeFor([], { to }))).toBe('built-in');
    expect(await logIn(homeFor([], { to, env: { PATH: '/nowhere' } }))).toBe('built-in');
    expect(count(to, 'kex: algorithm: diffie-hellman-group16-sha512')).toBe(2);
  });

  test.each(['ed25519', 'ecdsa', 'rsa'])("PuTTY's %s keys", async (type) => {
    const { file, publicKey } = sshKey(host, `putty-${type}`, type, '-b', type === 'rsa' ? '2048' : '521');
    server.authorize(publicKey);
    const converted = (version, passphrase) => {
      const out = join(tempFolder(), 'key.ppk');
      const options = [
        '--ppk-param',
        `version=${version},passes=1`,
        '-P',
        '--new-passphrase',
        host.write('phrase', passphrase),
      ];
      execFileSync('puttygen', [file, '-o', out, ...options]);
      return out;
    };
    const withKey = (key, passphrase) => logIn(homeFor([], { key: 'none' }), { ssh: { key, passphrase } });
    expect(await withKey({ file: converted(2, '') })).toBe('built-in');
    const text = fs.readFileSync(converted(3, ''), 'utf8');
    for (const lineEnd of ['\r\n', '\r', ' \n', '\\r\\n', ' '])
      expect(await withKey({ text: text.replaceAll('\n', lineEnd) })).toBe('built-in');
    expect((await withKey({ text: text.replace('Comment: ', 'Comment: x') })).message).toContain('damaged');
    const locked = { file: converted(2, 'open sésame') };
    expect(await withKey(locked, 'open sésame')).toBe('built-in');
    expect((await withKey(locked, 'wrong')).message).toMatch(/passphrase .* is wrong/);
    const argon = await withKey({ file: converted(3, 'open sesame') }, 'open sesame');
    if ('argon2Sync' in (await import('node:crypto'))) expect(argon).toBe('built-in');
    else expect(argon).toMatchObject({ exitCode: 2, details: { hint: expect.stringContaining('Conversions') } });
  });
});

describe.skipIf(skip).each([
  ['built-in', { command: false }],
  ['system', SYSTEM],
])('what ssh refuses, the %s client refuses', (client, ssh) => {
  const IDENTITY = { exitCode: 4, details: { reason: 'identity' } };
  const LOGIN = { exitCode: 4, details: { reason: 'login' } };

  test('an unknown key, unless a person trusts it; a dry run does not save it', async () => {
    const pin = client === 'system' ? undefined : { setting: 'hostKey', value: server.hostKey };
    for (const lines of [[], ['StrictHostKeyChecking yes']]) {
      const error = await logIn(homeFor([...lines, 'HostKeyAlgorithms ssh-ed25519'], { known: null }), { ssh });
      expect(error).toMatchObject({ ...IDENTITY, message: expect.stringContaining(server.hostKey) });
      expect(error.details.pin).toEqual(pin);
    }
    for (const dryRun of [true, false]) {
      const confirm = vi.fn(async () => true);
      const context = homeFor(['HostKeyAlgorithms ssh-ed25519'], { known: null, prompter: { confirm }, dryRun });
      expect(await logIn(context, { ssh })).toBe(client);
      expect(confirm.mock.calls).toEqual([[expect.stringContaining(server.hostKey)]]);
      expect(fs.readFileSync(join(context.env.HOME, '.ssh/known_hosts'), 'utf8').includes('ssh-ed25519')).toBe(!dryRun);
    }
  });

  test('a changed or revoked key, whatever else is allowed', async () => {
    const known = host.write('former', `[${host.address}]:${server.port} ${authority.publicKey}\n`);
    const changed = await logIn(homeFor(['StrictHostKeyChecking no'], { known }), { ssh });
    expect(changed).toMatchObject({ ...IDENTITY, message: expect.stringMatching(/has changed.*line 1/) });
    const { file, publicKey } = server.hostKeys[0];
    const revoked = { ...IDENTITY, message: expect.stringContaining('is revoked') };
    expect(await logIn(homeFor([`RevokedHostKeys ${file}.pub`]), { ssh })).toMatchObject(revoked);
    const marked = homeFor([], { known: host.write('marked', `@revoked * ${publicKey}\n`) });
    expect(await logIn(marked, { ssh: { ...ssh, insecure: true } })).toMatchObject(revoked);
    expect(await logIn(homeFor([], { known }), { ssh: { ...ssh, insecure: true } })).toBe(client);
    keygen('-k', '-f', join(host.etc, 'krl'), `${file}.pub`);
    for (const list of ['krl', 'missing']) {
      expect(await logIn(homeFor([`RevokedHostKeys ${host.etc}/${list}`]), { ssh })).toMatchObject({ exitCode: 4 });
    }
    expect(await logIn(homeFor(), { ssh: { ...ssh, knownHosts: { file: known } } })).toMatchObject(IDENTITY);
  });

  test('a method or a cipher that the config rules out', async () => {
    const before = count(server, 'publickey');
    const error = await logIn(homeFor(['PubkeyAuthentication no']), { ssh });
    expect(error).toMatchObject({ ...LOGIN, details: { hint: expect.stringContaining('PubkeyAuthentication') } });
    expect(await logIn(homeFor(['PreferredAuthentications password']), { ssh, password: PASSWORD })).toBe(client);
    expect(count(server, 'publickey')).toBe(before);
    expect(
      await logIn(homeFor(['PasswordAuthentication no'], { key: 'none' }), { ssh, password: PASSWORD }),
    ).toMatchObject(LOGIN);
    expect((await logIn(homeFor(['Ciphers aes128-cbc']), { ssh })).message).toContain('no algorithm');
  });

  test('a wrong password, sent once; and none is sent where there is none', async () => {
    const before = count(server, 'Failed password');
    expect(await logIn(homeFor([], { key: 'none' }), { ssh })).toMatchObject(LOGIN);
    expect(await logIn(homeFor([], { key: 'none' }), { ssh, password: 'wrong' })).toMatchObject(LOGIN);
    expect(count(server, 'Failed password') - before).toBe(1);
    const context = homeFor([], { key: 'none' });
    expect(await logIn(context, { ssh, user: AWKWARD_USER, password: AWKWARD_PASSWORD })).toBe(client);
    expect([...context.traced, ...context.details].join()).not.toContain(AWKWARD_PASSWORD);
  });

  test('half of "password, then key"', async () => {
    const to = await startSshd(host, { config: ['AuthenticationMethods password,publickey'] });
    expect(await logIn(homeFor([], { to }), { ssh, password: PASSWORD })).toBe(client);
    expect((await logIn(homeFor([], { to }), { ssh })).details.hint).toContain('wants a password');
    const keyless = await logIn(homeFor([], { to, key: 'none' }), { ssh, password: PASSWORD });
    expect(keyless.details.hint).toContain('wants a key as well');
  });

  test('an encrypted key without its passphrase', async () => {
    const { file, publicKey } = sshKey(host, 'locked 100%', 'ed25519', '-a', '1', '-N', 'open sesame');
    server.authorize(publicKey);
    const attempt = (passphrase, more) =>
      logIn(homeFor([], { key: 'none', ...more }), { ssh: { ...ssh, key: { file }, passphrase } });
    expect(await attempt('open sesame')).toBe(client);
    expect(await attempt()).toMatchObject({ exitCode: 2, message: expect.stringContaining('is needed') });
    expect(await attempt('wrong')).toMatchObject({ exitCode: 2, message: expect.stringContaining('is wrong') });
    const secret = vi.fn().mockResolvedValueOnce('typo').mockResolvedValue('open sesame');
    expect(await attempt(undefined, { prompter: { secret } })).toBe(client);
  });

  test('a closed port, another protocol, silence and Ctrl-C', async () => {
    const at = (port, more, settings) => logIn(homeFor([`Port ${port}`], more), { ssh, ...settings });
    expect(await at(await freePort())).toMatchObject({ exitCode: 4, details: { reason: 'unreachable' } });
    const ftp = createServer((socket) => socket.on('error', () => {}).write('220 Welcome\r\n'));
    await once(ftp.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => ftp.close());
    expect((await at(ftp.address().port)).message).toContain('speaks FTP');
    const { port } = Object.assign(await startRelay(host, server.port, onTestFinished), { limit: 100, stall: true });
    expect((await at(port, {}, { network: { timeoutMs: 500 } })).message).toContain('was silent');
    expect(await at(port, { signal: AbortSignal.timeout(300) })).toMatchObject({ kind: 'interrupted' });
  });

  test("a jump host that wants the target's password; it does get the target's key and known hosts", async () => {
    const lines = ['Host web', 'ProxyJump gate'];
    const settings = { ssh: { ...ssh, key: { file: server.keyFile }, knownHosts: { file: server.knownHostsFile } } };
    expect(await logIn(homeFor(lines, { key: 'none', known: null }), settings)).toBe(client);
    const before = count(server, 'password for');
    expect(await logIn(homeFor(lines, { key: 'none' }), { ssh, password: PASSWORD })).toMatchObject(LOGIN);
    expect(count(server, 'password for')).toBe(before);
  });
});

describe.skipIf(skip)("the system's ssh", () => {
  function masterHome(lines = [], options = {}) {
    const path = join(tempFolder(), 'master');
    const context = homeFor([`ControlPath ${path}`, ...lines], options);
    const file = join(context.env.HOME, '.ssh/config');
    const run = (...args) => {
      const trust = ['-o', 'StrictHostKeyChecking=no', '-o', 'UserKnownHostsFile=/dev/null'];
      return spawnSync('ssh', ['-F', file, ...trust, ...args, 'web'], { stdio: 'ignore' }).status;
    };
    onTestFinished(() => void run('-O', 'exit'));
    return { context, run };
  }

  test('a running master is used, where nothing else would log in, and is left running', async () => {
    const { context, run } = masterHome([], { key: 'none', known: null });
    expect(run('-MNf', '-i', server.keyFile)).toBe(0);
    const before = count(server, 'Connection from');
    expect((await open(context, { connection: { scheme: 'ssh' } })).capabilities.protocol).toBe('shell');
    expect((await open(context)).capabilities.links).toBe(true);
    expect([count(server, 'Connection from') - before, run('-O', 'check')]).toEqual([0, 0]);
    const ownList = await logIn(context, { ssh: { knownHosts: { text: '' } } });
    expect(ownList).toMatchObject({ details: { reason: 'identity' } });
  });

  test('a master that the config keeps serves the next run, and one that it does not keep is not made', async () => {
    const { context, run } = masterHome(['ControlMaster auto', 'ControlPersist 60', `ProxyCommand busybox nc %h %p`]);
    const before = count(server, 'Accepted publickey');
    expect([await logIn(context), await logIn(testContext({ env: context.env }))]).toEqual(['system', 'system']);
    expect([count(server, 'Accepted publickey') - before, run('-O', 'check')]).toEqual([1, 0]);
    const brief = masterHome(['ControlMaster auto']);
    expect([await logIn(brief.context, { ssh: SYSTEM }), brief.run('-O', 'check')]).toEqual(['system', 255]);
  });

  test('a master whose link has gone silent times out, and the next call logs in anew', async () => {
    const relay = await startRelay(host, server.port, onTestFinished);
    const { context } = masterHome();
    const args = [
      '-F',
      join(context.env.HOME, '.ssh/config'),
      '-MN',
      '-p',
      `${relay.port}`,
      '-v',
      '-o',
      'UserKnownHostsFile=/dev/null',
    ];
    const master = spawn('ssh', [...args, '-o', 'StrictHostKeyChecking=no', 'web']);
    onTestFinished(() => master.kill());
    let log = '';
    master.stderr.on('data', (text) => {
      log += text;
    });
    await expect.poll(() => log, { timeout: 20_000 }).toContain('Entering interactive session');
    const transport = await open(context, { connection: { scheme: 'ssh' }, network: { timeoutMs: 2000 } });
    const idle = { folder: '', env: {}, stdin: Buffer.alloc(0), onOutput() {}, command: 'sleep 3' };
    expect(await transport.run(idle)).toBe(0);
    Object.assign(relay, { limit: 0, stall: true });
    await expect(transport.stat([''])).rejects.toMatchObject({ details: { reason: 'transient' } });
    expect(await transport.stat([''])).toMatchObject([{ kind: 'folder' }]);
  });

  test('sshCommand is run with its arguments, and what suits only a person is turned off', async () => {
    const personal = [
      'RemoteCommand top',
      'RequestTTY force',
      'LogLevel QUIET',
      'PermitLocalCommand yes',
      'LocalCommand touch ~/ran',
    ];
    const context = homeFor(personal, { key: 'none', files: { 'my ssh': '#!/bin/sh\necho >>~/calls\nssh "$@"\n' } });
    const { HOME } = context.env;
    fs.chmodSync(join(HOME, 'my ssh'), 0o755);
    const command = [join(HOME, 'my ssh'), '-q', '-i', server.keyFile];
    expect(await logIn(context, { ssh: { command }, connection: { scheme: 'ssh' } })).toBe('system');
    expect(fs.readdirSync(HOME).sort()).toEqual(['.ssh', 'calls', 'my ssh']);
    await expect.poll(() => runningIn(context), { timeout: 10_000 }).toEqual([]);
    expect(await logIn(homeFor(), { ssh: { command: ['no-such-ssh'] } })).toMatchObject({ exitCode: 2 });
  });

  test('a host or user name is never an option or a command', async () => {
    const context = homeFor(['ProxyCommand busybox nc %n %p %r']);
    const ran = join(context.env.HOME, 'ran');
    for (const name of [`-oProxyCommand=touch ${ran}`, `$(touch ${ran})`, '-V']) {
      for (const ssh of [{}, SYSTEM, { hostKey: server.hostKey }]) {
        for (const settings of [{ user: name }, { connection: { host: name } }]) {
          expect(await logIn(context, { ssh, ...settings })).toBeInstanceOf(Error);
        }
      }
    }
    expect(fs.existsSync(ran)).toBe(false);
  });

  test('where it cannot share a connection, each session logs in', async () => {
    const [context, target] = [homeFor([], { key: certifiedKey() }), targetFor()];
    const config = await configOf({ host: 'web' }, target, context);
    const connection = await new SystemHost(config, target, context, false, false).connect();
    onTestFinished(() => connection.close());
    expect(String(await collect(await connection.exec('echo $USER')))).toBe(`${USER}\n`);
    const stranger = homeFor([], { key: 'none' });
    const refused = new SystemHost(await configOf({ host: 'web' }, target, stranger), target, stranger, false, false);
    await expect(refused.connect()).rejects.toMatchObject({ details: { reason: 'login' } });
  });

  test('nothing of it is left when the command is killed', async () => {
    const context = homeFor(['ProxyCommand busybox nc %h %p']);
    const [cwd, TMPDIR, { name, root }] = [tempFolder(), fs.mkdtempSync('/tmp/enmuster-test-'), host.newFolder()];
    onTestFinished(() => fs.rmSync(TMPDIR, { recursive: true }));
    const site = {
      connection: `ssh://web/${name}`,
      sshCommand: 'ssh -o "User site"',
      remoteAfter: `touch began; while [ -d ${root} ]; do sleep 0.2; done`,
    };
    writeTree(cwd, { '.enmuster.env': JSON.stringify({ site }), 'index.html': 'hello' });
    const { child } = startCli(['push', 'site'], { cwd, env: { HOME: context.env.HOME, TMPDIR } });
    await expect.poll(() => fs.existsSync(join(root, 'began')), { timeout: 60_000 }).toBe(true);
    const sockets = () => fs.readdirSync(TMPDIR, { recursive: true }).filter((path) => path.endsWith('master'));
    expect([runningIn(context).includes('ssh'), sockets().length]).toEqual([true, 1]);
    child.kill('SIGKILL');
    await expect.poll(() => [runningIn(context), sockets()], { timeout: 10_000 }).toEqual([[], []]);
  });
});
