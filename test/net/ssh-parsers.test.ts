import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { constants, inflateSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { EnmusterError } from '../../src/base/errors.ts';
import { PacketCompressor } from '../../src/net/ssh/builtin/compression.ts';
import { readKeyText } from '../../src/net/ssh/builtin/keys.ts';
import { Decoder, encode } from '../../src/net/ssh/encoding.ts';
import { parseHop } from '../../src/net/ssh/hops.ts';
import { findKnownKeys } from '../../src/net/ssh/known-hosts.ts';
import { matchesWildcard } from '../../src/net/ssh/patterns.ts';
import { configOf } from '../../src/net/ssh/ssh-config/index.ts';
import { splitLine } from '../../src/net/ssh/ssh-config/reader.ts';
import { encodePacket, PacketSplitter } from '../../src/transport/sftp/packets.ts';
import { PRELUDE, quote } from '../../src/transport/shell/quote.ts';
import { lacks } from '../servers/host.ts';
import { tempFolder, testContext } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { testTarget } from '../support/target.ts';

const holds = (...property) => fc.assert(fc.property(...property), { seed: 22, numRuns: 300 });
const textOf = (alphabet, minLength = 0) => fc.string({ unit: fc.constantFrom(...alphabet), minLength });
const bytes = fc.uint8Array({ maxLength: 80 }).map((array) => Buffer.from(array));

/** With no `PATH`, there is no ssh to ask. */
async function configIn(files, name, PATH = '/nowhere') {
  const HOME = tempFolder();
  writeTree(join(HOME, '.ssh'), files);
  const target = testTarget({ connection: { scheme: 'ssh', path: '' } });
  return { HOME, config: await configOf(name, target, testContext({ env: { HOME, PATH } })) };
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

  test.skipIf(lacks('ssh'))('without ssh, hosts resolve as they do with it', async () => {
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
      const [ours, theirs] = await Promise.all(
        [undefined, process.env.PATH].map((path) => configIn({ config: text }, { host }, path)),
      );
      const gist = ({ config }) => [
        config.host,
        config.port,
        config.user,
        config.jumps,
        config.hostKeyAlias,
        config.namesIdentities,
      ];
      expect(gist(ours)).toEqual(gist(theirs));
      expect([ours.config.withoutSsh, theirs.config.withoutSsh]).toEqual(['ssh was not found', undefined]);
    }
  });

  test.each([undefined, process.env.PATH])("the URL's user and port win, and paths are expanded (%#)", async (path) => {
    const text = 'User u\nPort 2\nIdentityFile ~/%r-%h-%p\nIdentityFile ${HOME}/b\nIdentityAgent none';
    const { HOME, config } = await configIn({ config: text }, { host: 'h', user: 'me', port: 3 }, path);
    expect(config).toMatchObject({
      user: 'me',
      port: 3,
      identityFiles: [`${HOME}/me-h-3`, `${HOME}/b`],
      agent: undefined,
    });
  });

  test('a mistake names its line', async () => {
    await expect(configIn({ config: '\nPort x' }, { host: 'h' })).rejects.toThrow(/config, line 2: "x" is not a port/);
    await expect(configIn({ config: 'Include config' }, { host: 'h' })).rejects.toThrow(/circle/);
  });

  test('without ssh, a Match that needs it stops only where it could change the host', async () => {
    const config = 'Match originalhost web exec true\n HostName elsewhere\nMatch exec true\n IdentityAgent none';
    await expect(configIn({ config }, { host: 'web' })).rejects.toThrow(/line 2: only ssh can tell/);
    expect((await configIn({ config }, { host: 'db' })).config.host).toBe('db');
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
