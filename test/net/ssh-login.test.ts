import { execFileSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect } from '../../src/transport/connect.ts';
import { AWKWARD_PASSWORD, AWKWARD_USER, createHost, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { sshKey, startAgent, startRelay, startSshd } from '../servers/ssh.ts';
import { tempFolder, testContext } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { testTarget } from '../support/target.ts';

const skip = lacksServers('sshd', 'ssh-keygen', 'ssh-agent', 'ssh-add');
const host = skip ? undefined : createHost();
afterAll(() => host?.stop());
const agentWith = (files) => startAgent(files, onTestFinished);

let server = null;
beforeAll(async () => {
  if (skip) return;
  server = await startSshd(host, { hostKeyTypes: ['ed25519', 'ecdsa', 'rsa'], config: ['MaxAuthTries 3'] });
});

/** Resolves to `'in'`, or to the error. */
async function logIn({ to = server, ssh, connection, context = testContext(), ...settings } = {}) {
  const target = testTarget({
    connection: { scheme: 'sftp', host: host.address, port: to.port, path: '', ...connection },
    user: USER,
    ssh,
    ...settings,
  });
  try {
    const transport = await connect(target, context);
    expect(await transport.stat([''])).toMatchObject([{ kind: 'folder' }]);
    await transport.close();
    return 'in';
  } catch (error) {
    return error;
  }
}

function homeWith(files, more = {}) {
  const HOME = tempFolder();
  writeTree(HOME, files);
  return testContext({ ...more, env: { HOME, ...more.env } });
}

const name = () => `[${host.address}]:${server.port}`;
const trusted = (more, to = server) => ({ hostKey: to.hostKey, ...more });
const withKey = (more) => ({ key: { file: server.keyFile }, ...more });

describe.skipIf(skip)("a host's key", () => {
  /** Logs in with a password, and checks that it was never looked up. */
  async function refused(options) {
    const login = vi.fn();
    const error = await logIn({ ...options, credentials: { user: async () => USER, login } });
    expect(error).toMatchObject({ kind: 'connect', details: { reason: 'identity' } });
    expect(login).not.toHaveBeenCalled();
    return error;
  }

  test('an unknown one is refused with its fingerprint, before any secret is sent', async () => {
    const error = await refused({});
    expect(error.message).toContain(server.hostKey);
    expect(error.details.pin).toEqual({ setting: 'hostKey', value: server.hostKey });
  });

  test('on a terminal it is asked about once, and saved as ssh reads it', async () => {
    const confirm = vi.fn(async () => true);
    const context = homeWith({ '.ssh/known_hosts': '# no line end' }, { prompter: { confirm } });
    expect(await logIn({ context, ssh: withKey() })).toBe('in');
    expect(confirm.mock.calls).toEqual([[expect.stringContaining(server.hostKey)]]);
    const file = join(context.env.HOME, '.ssh/known_hosts');
    expect(String(execFileSync('ssh-keygen', ['-lF', name(), '-f', file]))).toContain(server.hostKey);
    expect(await logIn({ context: testContext({ env: context.env }), ssh: withKey() })).toBe('in');
  });

  test('a no on the terminal refuses it, and saves nothing', async () => {
    const context = testContext({ prompter: { confirm: async () => false } });
    await refused({ context });
    expect(fs.readdirSync(context.env.HOME)).toEqual([]);
  });

  test('a changed one is refused without a question, whatever ssh_config allows', async () => {
    const confirm = vi.fn(async () => true);
    const files = {
      '.ssh/known_hosts': `\n${name()} ${sshKey(host, 'former').publicKey}\n`,
      '.ssh/config': 'StrictHostKeyChecking no',
    };
    const error = await refused({ context: homeWith(files, { prompter: { confirm } }) });
    expect(error.message).toMatch(/has changed.*known_hosts, line 2/);
    expect([error.details.pin, confirm.mock.calls]).toEqual([undefined, []]);
  });

  test('any one of its types is enough, in known_hosts or as hostKey', async () => {
    for (const { publicKey, fingerprint } of server.hostKeys) {
      expect(await logIn({ ssh: withKey({ knownHosts: { text: `${name()} ${publicKey}` } }) })).toBe('in');
      expect(await logIn({ ssh: withKey({ hostKey: fingerprint }) })).toBe('in');
    }
  });

  test('an entry without the port vouches for the same key, and says nothing against another', async () => {
    const entry = ({ publicKey }) => ({ knownHosts: { text: `${host.address} ${publicKey}` } });
    expect(await logIn({ ssh: withKey(entry(server.hostKeys[1])) })).toBe('in');
    expect((await refused({ ssh: entry(sshKey(host, 'former')) })).details.pin.value).toBe(server.hostKey);
  });

  test('a hostKey that is none of its keys is refused, although known_hosts has it', async () => {
    const ssh = { hostKey: sshKey(host, 'former').fingerprint, knownHosts: { file: server.knownHostsFile } };
    const { message } = await refused({ ssh });
    for (const { fingerprint } of server.hostKeys) expect(message).toContain(fingerprint);
  });

  test('hashed names and wildcards match, and a revoked key is refused', async () => {
    const hashed = host.write('hashed', fs.readFileSync(server.knownHostsFile));
    execFileSync('ssh-keygen', ['-Hf', hashed], { stdio: 'ignore' });
    expect(fs.readFileSync(hashed, 'utf8')).toMatch(/^\|1\|/);
    expect(await logIn({ ssh: withKey({ knownHosts: { file: hashed } }) })).toBe('in');
    const { publicKey } = server.hostKeys[0];
    expect(await logIn({ ssh: withKey({ knownHosts: { text: `a,[127.*]:* ${publicKey}` } }) })).toBe('in');
    await refused({ ssh: { knownHosts: { text: `[*,!${name()} ${publicKey}` } } });
    const knownHosts = { text: `${name()} ${publicKey}\n@revoked * ${publicKey}` };
    expect((await refused({ ssh: trusted({ knownHosts }) })).message).toContain('revoked');
  });

  test('insecure and accept-new let an unknown one in, with a warning', async () => {
    const [plain, lenient] = [testContext(), homeWith({ '.ssh/config': 'StrictHostKeyChecking accept-new' })];
    expect(await logIn({ context: plain, ssh: withKey({ insecure: true }) })).toBe('in');
    expect(await logIn({ context: lenient, ssh: withKey() })).toBe('in');
    expect([plain.warnings.length, lenient.warnings.length]).toEqual([1, 1]);
  });
});

describe.skipIf(skip)('keys', () => {
  function newKey(type, format, passphrase = '') {
    const file = join(tempFolder(), 'key');
    const size = type === 'rsa' ? ['-b', '2048'] : type === 'ecdsa' && passphrase ? ['-b', '521'] : [];
    execFileSync('ssh-keygen', ['-q', '-a', '1', '-t', type, ...size, '-m', format, '-N', passphrase, '-f', file]);
    server.authorize(fs.readFileSync(`${file}.pub`, 'utf8'));
    return file;
  }

  const strangers = (count) => Array.from({ length: count }, (_, n) => sshKey(host, `stranger${n}`).file);
  const forms = ['rsa', 'ecdsa'].flatMap((type) => ['RFC4716', 'PEM', 'PKCS8'].map((format) => [type, format]));

  test.each([['ed25519', 'RFC4716'], ...forms])(
    '%s from ssh-keygen -m %s, as a file or as text',
    async (type, format) => {
      expect(await logIn({ ssh: trusted({ key: { file: newKey(type, format) } }) })).toBe('in');
      const text = fs.readFileSync(newKey(type, format, 'open sesame'), 'utf8');
      for (const lineEnd of ['\r\n', '\\n', ' ']) {
        const key = { text: text.replaceAll('\n', lineEnd) };
        expect(await logIn({ ssh: trusted({ key, passphrase: 'open sesame' }) })).toBe('in');
      }
      const wrong = await logIn({ ssh: trusted({ key: { text }, passphrase: 'wrong' }) });
      expect(wrong).toMatchObject({ kind: 'config', message: expect.stringMatching(/passphrase .* is wrong/) });
      expect((await logIn({ ssh: trusted({ key: { text } }) })).message).toMatch(/passphrase is needed/);
    },
  );

  test('Ed25519 in PKCS#8 form', async () => {
    const { privateKey, publicKey } = generateKeyPairSync('ed25519');
    const raw = Buffer.from(publicKey.export({ format: 'jwk' }).x, 'base64url');
    const blob = Buffer.concat([Buffer.from('\0\0\0\x0bssh-ed25519\0\0\0\x20'), raw]);
    server.authorize(`ssh-ed25519 ${blob.toString('base64')}`);
    const key = { text: privateKey.export({ format: 'pem', type: 'pkcs8' }) };
    expect(await logIn({ ssh: trusted({ key }) })).toBe('in');
  });

  test('what is no private key gets its own message', async () => {
    const lines = fs.readFileSync(server.keyFile, 'utf8').split('\n');
    const cases = [
      [{ text: 'hello' }, /not a private key/],
      [{ file: `${server.keyFile}.pub` }, /is a public key/],
      [{ text: 'PuTTY-User-Key-File-3: ssh-ed25519' }, /PuTTY/],
      [{ text: lines.toSpliced(3, 2).join('\n') }, /damaged/],
      [{ file: join(host.etc, 'missing') }, /Could not read/],
    ];
    for (const [key, message] of cases) {
      const error = await logIn({ ssh: trusted({ key, passphrase: 'any' }) });
      expect(error).toMatchObject({ kind: 'config', message: expect.stringMatching(message) });
    }
  });

  test('a default key asks for its passphrase only if the host would take it, and once', async () => {
    const secret = vi.fn().mockResolvedValueOnce('typo').mockResolvedValue('open sesame');
    const unwanted = sshKey(host, 'unwanted', 'ed25519', '-a', '1', '-N', 'other').file;
    const files = {
      '.ssh/id_ed25519': fs.readFileSync(unwanted),
      '.ssh/id_ecdsa': fs.readFileSync(newKey('ecdsa', 'RFC4716', 'open sesame')),
    };
    const context = homeWith(files, { prompter: { secret } });
    expect([await logIn({ context, ssh: trusted() }), await logIn({ context, ssh: trusted() })]).toEqual(['in', 'in']);
    expect(secret.mock.calls.flat()).toEqual(Array(2).fill(expect.stringContaining('id_ecdsa')));
    expect(context.secrets).toContain('open sesame');
  });

  test('with 7 keys in the agent and 3 tries allowed, the configured key goes first', async () => {
    const context = testContext({ env: await agentWith(strangers(7)) });
    expect(await logIn({ context, ssh: trusted(withKey()) })).toBe('in');
    expect(context.traced.filter((line) => line.startsWith('Logging in'))).toHaveLength(1);
  });

  test("an agent's last key, or the password, is reached in spite of the limit on tries", async () => {
    for (const type of ['rsa', 'ecdsa', 'ed25519']) {
      const env = await agentWith([...strangers(6), newKey(type, 'RFC4716')]);
      expect(await logIn({ context: testContext({ env }), ssh: trusted() })).toBe('in');
    }
    const env = await agentWith(strangers(7));
    expect(await logIn({ context: testContext({ env }), ssh: trusted(), password: PASSWORD })).toBe('in');
    expect(await logIn({ context: testContext({ env }), ssh: trusted() })).toMatchObject({
      details: { reason: 'login' },
    });
  });

  test('a key that the agent holds needs no passphrase, and its public half can name it', async () => {
    const file = newKey('ed25519', 'RFC4716');
    const env = await agentWith([...strangers(3), file]);
    execFileSync('ssh-keygen', ['-q', '-p', '-a', '1', '-P', '', '-N', 'open sesame', '-f', file]);
    for (const key of [{ file }, { file: `${file}.pub` }]) {
      const context = testContext({ env });
      expect(await logIn({ context, ssh: trusted({ key }) })).toBe('in');
      expect(context.traced.filter((line) => line.startsWith('Logging in'))).toHaveLength(1);
    }
  });

  test('an agent that is gone is passed over', async () => {
    const context = testContext({ env: { SSH_AUTH_SOCK: join(tempFolder(), 'gone') } });
    expect(await logIn({ context, ssh: trusted(withKey()) })).toBe('in');
  });
});

describe.skipIf(skip)('passwords', () => {
  const awkward = { user: AWKWARD_USER, password: AWKWARD_PASSWORD };

  test('an awkward user and password pass unchanged, and are not traced', async () => {
    const context = testContext();
    expect(await logIn({ context, ssh: trusted(), ...awkward })).toBe('in');
    expect([...context.traced, ...context.details].join()).not.toContain(AWKWARD_PASSWORD);
  });

  test('a refused one is sent once, and is no reason to try again', async () => {
    const own = await startSshd(host);
    const error = await logIn({ to: own, ssh: trusted({}, own), password: 'wrong' });
    expect(error).toMatchObject({ exitCode: 4, details: { reason: 'login' } });
    expect(error.message).toContain(`refused the login of ${USER}`);
    expect(fs.readFileSync(own.log, 'utf8').match(/Failed password/g)).toHaveLength(1);
  });

  test('a host with keyboard-interactive alone takes the password, or asks a person', async () => {
    const pam = host.write(
      'pam',
      'auth required pam_unix.so nodelay\naccount required pam_permit.so\nsession required pam_permit.so\n',
    );
    const config = ['UsePAM yes', 'AuthenticationMethods keyboard-interactive', 'KbdInteractiveAuthentication yes'];
    const to = await startSshd(host, { config, setUp: `mount --bind ${pam} /etc/pam.d/sshd` });
    const ssh = trusted({}, to);
    expect(await logIn({ to, ssh, ...awkward })).toBe('in');
    expect(await logIn({ to, ssh, context: testContext({ prompter: { secret: async () => PASSWORD } }) })).toBe('in');
    expect(await logIn({ to, ssh, password: 'wrong' })).toMatchObject({ details: { reason: 'login' } });
  });

  test('a host may want a key and then a password', async () => {
    const to = await startSshd(host, { config: ['AuthenticationMethods publickey,password'] });
    expect(await logIn({ to, ssh: trusted(withKey(), to), password: PASSWORD })).toBe('in');
  });

  test('nobody is asked for a password that the host would not take', async () => {
    const to = await startSshd(host, { config: ['PasswordAuthentication no'] });
    const login = vi.fn();
    const credentials = { user: async () => USER, login };
    const error = await logIn({ to, ssh: trusted({}, to), credentials, context: testContext({ prompter: {} }) });
    expect([error.details.hint, login.mock.calls]).toEqual([expect.stringContaining('takes no passwords'), []]);
  });
});

describe.skipIf(skip)('reaching the host', () => {
  test("ssh_config's alias gives the host, port, user and key, through Include", async () => {
    const context = homeWith({
      '.ssh/config': 'Include conf.d/*\nHost *\n  User nobody\n  Port 1\n',
      '.ssh/conf.d/web': `Host web\n HostName ${host.address}\n Port=${server.port}\n User ${USER}\n IdentityFile "~/my key"`,
      '.ssh/known_hosts': fs.readFileSync(server.knownHostsFile),
      'my key': fs.readFileSync(server.keyFile),
    });
    expect(await logIn({ context, user: undefined, connection: { host: 'web', port: undefined } })).toBe('in');
  });

  test('another protocol on the port is named', async () => {
    const ftp = createServer((socket) => socket.on('error', () => {}).write('220 Welcome\r\n'));
    await once(ftp.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => ftp.close());
    expect((await logIn({ to: ftp.address() })).message).toContain('speaks FTP, not SSH');
  });

  test('silence during the login times out, and Ctrl-C ends the wait', async () => {
    const to = Object.assign(await startRelay(host, server.port, onTestFinished), { limit: 100, stall: true });
    const silent = await logIn({ to, ssh: trusted(), network: { timeoutMs: 500 } });
    expect(silent).toMatchObject({ message: expect.stringContaining('was silent') });
    const context = testContext({ signal: AbortSignal.timeout(200) });
    expect(await logIn({ to, context, ssh: trusted() })).toMatchObject({ kind: 'interrupted' });
  });
});
