import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { constants, inflateSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { EnmusterError } from '../../src/base/errors.ts';
import { PacketCompressor } from '../../src/net/ssh/compression.ts';
import { configOf, splitLine } from '../../src/net/ssh/config.ts';
import { Decoder, encode } from '../../src/net/ssh/encoding.ts';
import { readKeyText } from '../../src/net/ssh/keys.ts';
import { findKnownKeys } from '../../src/net/ssh/known-hosts.ts';
import { matchesWildcard } from '../../src/net/ssh/patterns.ts';
import { parseHop } from '../../src/net/ssh/tunnel.ts';
import { encodePacket, PacketSplitter } from '../../src/transport/sftp/packets.ts';
import { PRELUDE, quote } from '../../src/transport/shell/quote.ts';
import { lacks } from '../servers/host.ts';
import { tempFolder, testContext } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';

const holds = (...property) => fc.assert(fc.property(...property), { seed: 22, numRuns: 300 });
const textOf = (alphabet, minLength = 0) => fc.string({ unit: fc.constantFrom(...alphabet), minLength });
const bytes = fc.uint8Array({ maxLength: 80 }).map((array) => Buffer.from(array));

function configIn(files, name) {
  const HOME = tempFolder();
  writeTree(join(HOME, '.ssh'), files);
  return { HOME, config: configOf(name, testContext({ env: { HOME } })) };
}

describe('ssh_config', () => {
  test('quoted arguments come back as they were', () => {
    holds(fc.array(textOf(`ab #="'\\`), { minLength: 1 }), fc.constantFrom(' ', '=', ' = ', '\t'), (words, gap) => {
      const line = `  Key${gap}${words.map((word) => `"${word.replace(/["\\]/g, '\\$&')}"`).join(' ')} # note\r`;
      expect(splitLine(line)).toEqual(['key', ...words]);
    });
  });

  test('a wildcard means what the same regular expression does', () => {
    holds(textOf('ab*?'), textOf('ab'), (pattern, text) => {
      const expression = new RegExp(`^${pattern.replaceAll('?', '.').replaceAll('*', '.*')}$`);
      expect(matchesWildcard(pattern, text)).toBe(expression.test(text));
    });
  });

  test.skipIf(lacks('ssh'))('hosts resolve as they do for ssh', () => {
    const folder = tempFolder();
    writeTree(folder, { 'b.conf': 'Port 2\nHost db\n User dba\n', 'a.conf': 'Host web?\n Port 1\n' });
    const text = [
      'Host web* !web3\n HostName %h.example.test\n ProxyJump a@gate:2,b',
      `Host *\n Include ${folder}/*.conf`,
      'Match host *.example.test !originalhost web2\n User matched',
      'Match user dba\n HostKeyAlias store',
      'Host *\n User fallback\n Port 9\n',
    ].join('\n');
    for (const host of ['web1', 'web2', 'web3', 'db', 'other']) {
      const { HOME, config } = configIn({ config: text }, { host });
      const output = execFileSync('ssh', ['-G', '-T', '-F', join(HOME, '.ssh/config'), host], { encoding: 'utf8' });
      const ssh = Object.fromEntries(output.split('\n').map((line) => line.split(' ')));
      const ours = [config.host, `${config.port}`, config.user, config.jumps.join() || undefined, config.hostKeyAlias];
      expect(ours).toEqual([ssh.hostname, ssh.port, ssh.user, ssh.proxyjump, ssh.hostkeyalias]);
    }
  });

  test("the URL's user and port win, and paths are expanded", () => {
    const text = 'User u\nPort 2\nIdentityFile ~/%r-%h-%p\nIdentityFile ${HOME}/b\nIdentityAgent none';
    const { HOME, config } = configIn({ config: text }, { host: 'h', user: 'me', port: 3 });
    expect(config).toMatchObject({
      user: 'me',
      port: 3,
      identityFiles: [`${HOME}/me-h-3`, `${HOME}/b`],
      agent: undefined,
    });
  });

  test('a mistake names its line', () => {
    expect(() => configIn({ config: '\nPort x' }, { host: 'h' })).toThrow(/config, line 2: "x" is not a port/);
    expect(() => configIn({ config: 'Include config' }, { host: 'h' })).toThrow(/circle/);
  });
});

test('a known_hosts line is found among any others', () => {
  const key = encode(['ssh-ed25519', Buffer.alloc(32, 7)]);
  holds(fc.array(textOf('|1*@#, =Aa')), (noise) => {
    const text = [...noise, `other,HOST ssh-ed25519 ${key.toString('base64')} comment\r`, ...noise].join('\n');
    expect(findKnownKeys(text, 'f', 'host')).toEqual([{ key, revoked: false, origin: `f, line ${noise.length + 1}` }]);
  });
});

test('a damaged key is refused with a message that does not quote it', () => {
  holds(fc.constantFrom('', 'OPENSSH ', 'RSA ', 'EC '), bytes, (kind, data) => {
    const body = Buffer.concat([Buffer.from('openssh-key-v1\0'), data]).toString('base64');
    const read = () =>
      readKeyText(`-----BEGIN ${kind}PRIVATE KEY-----\n${body}\n-----END ${kind}PRIVATE KEY-----`, 'It').unlock();
    expect(read).toThrow(EnmusterError);
    expect(read).not.toThrow(body);
  });
});

test("a jump host's URL gives back any user and password", () => {
  const text = fc.string({ unit: 'grapheme', minLength: 1 });
  holds(text, text, fc.constantFrom('gate', '[::1]'), (user, password, host) => {
    const hop = parseHop(`ssh://${encodeURIComponent(user)}:${encodeURIComponent(password)}@${host}:2222`);
    expect(hop).toEqual({ user, password, host: host.replace(/[[\]]/g, ''), port: 2222 });
  });
  expect(parseHop('a@b.test@gate')).toMatchObject({ user: 'a@b.test', host: 'gate' });
  expect(() => parseHop('ssh://me:secret@gate:99999')).toThrow(/^"gate:99999" is not/);
});

test('compressed and stored packets make one zlib stream, whole after each packet', () => {
  const payload = fc.tuple(fc.boolean(), fc.constantFrom(1, 255, 256, 20_000, 32_777, 70_000));
  const noise = createHash('shake128', { outputLength: 70_000 }).digest();
  holds(fc.array(payload, { minLength: 1, maxLength: 6 }), (kinds) => {
    const payloads = kinds.map(([random, size]) => (random ? noise.subarray(0, size) : Buffer.alloc(size, 'text')));
    const compressor = new PacketCompressor();
    const stream = Buffer.concat(payloads.flatMap((data) => compressor.compress(data)));
    expect(inflateSync(stream, { finishFlush: constants.Z_SYNC_FLUSH }).equals(Buffer.concat(payloads))).toBe(true);
  });
});

test('SFTP packets are found after any greeting, however the stream is cut', () => {
  holds(fc.string(), fc.array(bytes), fc.integer({ min: 1, max: 40 }), (greeting, payloads, step) => {
    const version = Buffer.from([0, 0, 0, 5, 2, 0, 0, 0, 3]);
    const stream = Buffer.concat([
      Buffer.from(greeting),
      version,
      ...payloads.map((data) => encodePacket('WRITE', [data])),
    ]);
    const splitter = new PacketSplitter();
    const packets = [];
    for (let at = 0; at < stream.length; at += step) packets.push(...splitter.push(stream.subarray(at, at + step)));
    expect(packets.slice(1).map((packet) => new Decoder(packet, 1).bytes())).toEqual(payloads);
  });
});

test.skipIf(lacks('sh'))('a quoted word reaches sh unchanged, on one line', () => {
  const words = fc.sample(textOf(`a '"\\$\`!*?;&|(){}<>#~\n\r\té🚀`), { seed: 22, numRuns: 500 });
  const line = `printf '%s\\000' ${words.map(quote).join(' ')}`;
  expect(line).not.toContain('\n');
  expect(String(execFileSync('sh', { input: `${PRELUDE}\n${line}` })).split('\0')).toEqual([...words, '']);
});
