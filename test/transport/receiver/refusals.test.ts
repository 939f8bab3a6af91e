import { generateKeyPairSync } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { collect, contentOf } from '../../../src/base/content.ts';
import { Endpoint } from '../../../src/transport/receiver/endpoint.ts';
import { ReceiverSession } from '../../../src/transport/receiver/session.ts';
import { lacksApache, startApache } from '../../servers/apache.ts';
import { createHost, freePort } from '../../servers/host.ts';
import { addReceiver, frontOf, newKey, openReceiver, post } from '../../servers/receiver.ts';
import { testContext } from '../../support/context.ts';
import { readTree } from '../../support/repo.ts';
import { testTarget } from '../../support/target.ts';

const skip = lacksApache();
const REFUSAL = { status: 403, body: Buffer.from('ENMUSTER\x01R\0\0\0\0') };
const mkdir = (path) => [[{ op: 'mkdir', path }]];
const file = (path, text) => ({ path, content: contentOf(text) });
const namesIn = (site) => fs.readdirSync(site.root).sort();
const because = (reason, more = {}) => ({ details: { reason, ...more } });
let host = null;
let apache = null;

beforeAll(async () => {
  if (skip) return;
  host = createHost();
  apache = await startApache(host, { php: { display_errors: 'On' } });
});
afterAll(() => host?.stop());

async function watched(options) {
  const site = addReceiver(host, apache, options);
  const front = await frontOf(site.connection);
  const transport = await openReceiver(site, { connection: front.connection });
  /** The bytes of a request that never reached the receiver, and that the client has given up. */
  async function lost(path) {
    const { handle } = front;
    front.handle = () => undefined;
    await expect(transport.apply(mkdir(path))).rejects.toMatchObject(because('transient'));
    front.handle = handle;
    return front.seen.at(-1).request;
  }
  return { site, front, transport, lost };
}

async function rawSession(site) {
  const [target, context] = [testTarget(site.target), testContext({ env: site.env })];
  return ReceiverSession.open(new Endpoint(site.connection, target, context), target, context);
}

describe.skipIf(skip)('a request changes nothing, and gets the one refusal, when it is', () => {
  test('replayed', async () => {
    const { site, front, transport } = await watched();
    await transport.apply(mkdir('a'));
    await transport.stat(['a']);
    fs.rmdirSync(join(site.root, 'a'));
    for (const { request } of front.seen.slice(1)) expect(await post(site.connection, request)).toEqual(REFUSAL);
    expect([front.seen.length, namesIn(site)]).toEqual([3, []]);
  });

  test('one of many copies that arrive at once, of which one counts', async () => {
    const { site, lost } = await watched();
    for (let round = 0; round < 5; round++) {
      const request = await lost(`d${round}`);
      const replies = await Promise.all(Array.from({ length: 10 }, () => post(site.connection, request)));
      expect(replies.map(({ status }) => status).sort()).toEqual([200, ...Array(9).fill(403)]);
    }
  });

  test('held back until after a later one', async () => {
    const { site, transport, lost } = await watched();
    const request = await lost('early');
    await transport.apply(mkdir('late'));
    expect(await post(site.connection, request)).toEqual(REFUSAL);
    expect(namesIn(site)).toEqual(['late']);
  });

  test('replayed after overtaking, which is allowed only among requests sent together', async () => {
    const { site, front, transport } = await watched();
    const waiting = [];
    const release = async () => {
      for (const index of [5, 0, 3, 4, 1, 2]) await waiting[index]();
    };
    front.handle = (body, forward) =>
      new Promise((resolve) => {
        if (waiting.push(async () => resolve(await forward(body))) === 6) release();
      });
    const names = [...'abcdef'];
    expect((await Promise.all(names.map((name) => transport.apply(mkdir(name))))).flat()).toEqual([]);
    expect(namesIn(site)).toEqual(names);
    for (const { request } of front.seen.slice(1)) expect(await post(site.connection, request)).toEqual(REFUSAL);
  });

  test('altered in any byte, cut short or made longer', async () => {
    const { site, lost } = await watched();
    const request = await lost('a');
    const altered = [...request.keys()].map((index) => request.map((byte, at) => (at === index ? byte ^ 1 : byte)));
    for (const bytes of [...altered, request.subarray(0, -1), Buffer.concat([request, Buffer.of(0)])]) {
      expect(await post(site.connection, bytes)).toEqual(REFUSAL);
    }
    expect(namesIn(site)).toEqual([]);
    expect((await post(site.connection, request)).status).toBe(200);
    expect(namesIn(site)).toEqual(['a']);
  });

  test('expired, while the client goes on in a new session', async () => {
    const edit = (text) => text.replace('SESSION_SECONDS = 1800', 'SESSION_SECONDS = 2');
    const { site, transport, lost } = await watched({ edit });
    const request = await lost('old');
    await delay(2100);
    expect(await post(site.connection, request)).toEqual(REFUSAL);
    expect([await transport.apply(mkdir('new')), namesIn(site)]).toEqual([[], ['new']]);
  });

  test('meant for another receiver', async () => {
    const { lost } = await watched();
    const other = await watched();
    expect(await post(other.site.connection, await lost('a'))).toEqual(REFUSAL);
    expect(namesIn(other.site)).toEqual([]);
  });

  test('from a session that the bounded record has dropped, or from before the record was lost', async () => {
    const { site, front, transport } = await watched();
    const record = join(site.data, 'sessions.php');
    const { size } = fs.statSync(record);
    await transport.stat(['a']);
    for (let count = 0; count < 101; count++) {
      const session = await rawSession(site);
      await session.call('stat', [{ path: '' }]);
      await session.close();
    }
    expect(await post(site.connection, front.seen[1].request)).toEqual(REFUSAL);
    expect(fs.statSync(record).size).toBe(size);
    await expect(transport.stat(['a'])).rejects.toMatchObject(because('transient'));
    await transport.stat(['a']);
    fs.rmSync(record);
    await openReceiver(site);
    expect(await post(site.connection, front.seen.at(-1).request)).toEqual(REFUSAL);
  });

  test('any other bytes', async () => {
    const site = addReceiver(host, apache);
    const field = fc.uint8Array().map((bytes) => Buffer.concat([Buffer.of(0, 0, 0, bytes.length), bytes]));
    const start = fc
      .constantFrom('', 'ENMUSTER\x01H', 'ENMUSTER\x01C', 'ENMUSTER\x02H')
      .map((text) => Buffer.from(text));
    const before = readTree(site.data);
    await fc.assert(
      fc.asyncProperty(start, fc.array(fc.oneof(field, fc.uint8Array()), { maxLength: 3 }), async (first, rest) => {
        expect(await post(site.connection, Buffer.concat([first, ...rest]))).toEqual(REFUSAL);
      }),
      { seed: 1, numRuns: 150 },
    );
    const visit = await fetch(site.url);
    expect([visit.status, await visit.text()]).toEqual([404, '']);
    expect(readTree(site.data)).toMatchObject(before);
    expect(namesIn(site)).toEqual([]);
  });
});

describe.skipIf(skip)('who may deploy', () => {
  test('an unknown key, or none, is a refused login', async () => {
    const site = addReceiver(host, apache);
    for (const env of [{ ENMUSTER_KEY: newKey().privatePem }, {}]) {
      await expect(openReceiver({ ...site, env })).rejects.toMatchObject(because('login'));
    }
  });

  test('removing a .pem ends access, in a running session too', async () => {
    const { site, transport } = await watched();
    fs.rmSync(join(site.data, 'tester.pem'));
    await expect(transport.apply(mkdir('a'))).rejects.toMatchObject(because('transient'));
    await expect(transport.apply(mkdir('a'))).rejects.toMatchObject(because('login'));
    expect(namesIn(site)).toEqual([]);
  });

  test("a broken or foreign .pem doesn't lock others out", async () => {
    const site = addReceiver(host, apache);
    const curve = generateKeyPairSync('ed25519').publicKey.export({ type: 'spki', format: 'pem' });
    site.put({ 'a.pem': 'nonsense', 'b.pem': curve, 'c.pem': '-----BEGIN PUBLIC KEY-----' }, site.data);
    expect(await (await openReceiver(site)).stat(['a'])).toEqual([undefined]);
  });

  test("the receiver's secrets show nothing when fetched", async () => {
    const site = addReceiver(host, apache, { inside: true });
    fs.rmSync(join(site.data, 'receiver-key.php'));
    await openReceiver(site, { receiver: { key: undefined } });
    for (const name of ['receiver-key.php', 'sessions.php']) {
      const reply = await fetch(`${site.siteUrl}/.enmuster-data/${name}`);
      expect([await reply.text(), fs.statSync(join(site.data, name)).mode & 0o777]).toEqual(['', 0o600]);
    }
  });
});

describe.skipIf(skip)('the receiver must prove who it is', () => {
  test('a key other than receiverKey is refused before anything is sent', async () => {
    const site = addReceiver(host, apache);
    const front = await frontOf(site.connection);
    const target = { connection: front.connection, receiver: { key: newKey().fingerprint } };
    await expect(openReceiver(site, target)).rejects.toMatchObject(because('identity'));
    expect(front.seen).toHaveLength(1);
  });

  test('without the setting, the key of the first contact is pinned', async () => {
    const site = addReceiver(host, apache);
    const context = testContext({ env: site.env });
    const connect = () => openReceiver(site, { receiver: {} }, context);
    await connect();
    await connect();
    expect(context.warnings).toEqual([expect.stringContaining(site.target.receiver.key)]);
    site.put({ 'receiver-key.php': newKey().privatePem }, site.data);
    await expect(connect()).rejects.toMatchObject(because('identity', { hint: expect.stringContaining('receivers') }));
  });

  test('a welcome that is replayed or altered is refused', async () => {
    const { site, front } = await watched();
    const [{ reply }] = front.seen;
    const flip = ({ status, body }) => ({ status, body: body.map((byte, at) => (at === 600 ? byte ^ 1 : byte)) });
    for (const handle of [() => reply, async (body, forward) => flip(await forward(body))]) {
      front.handle = handle;
      await expect(openReceiver(site, { connection: front.connection })).rejects.toMatchObject(because('identity'));
    }
  });

  test("only the receiver's reply to this very request counts as success", async () => {
    const { front, transport } = await watched();
    await transport.apply(mkdir('a'));
    const { reply } = front.seen.at(-1);
    front.handle = () => reply;
    await expect(transport.apply(mkdir('b'))).rejects.toMatchObject(because('identity'));
    front.handle = () => ({ status: 200, body: '<p>OK</p>' });
    await expect(transport.apply(mkdir('b'))).rejects.toMatchObject(because('transient', { reply: 'HTTP 200 OK' }));
    expect(await transport.upload([file('c', 'c')])).toMatchObject([because('transient')]);
  });

  test('another version of the protocol is named, with the cure', async () => {
    const site = addReceiver(host, apache, { edit: (text) => text.replace('PROTOCOL = 1', 'PROTOCOL = 2') });
    await expect(openReceiver(site)).rejects.toMatchObject(because('identity', { hint: 'Upgrade Enmuster.' }));
  });

  test('a missing script, a redirect, a script served as text and a closed port are unreachable', async () => {
    const site = addReceiver(host, apache);
    const changes = [
      { path: '/gone.php' },
      { path: `/${site.name}` },
      { port: apache.raw },
      { port: await freePort() },
    ];
    for (const change of changes) {
      const connection = { ...site.connection, ...change };
      await expect(openReceiver(site, { connection })).rejects.toMatchObject(because('unreachable'));
    }
  });
});

describe.skipIf(skip)('where a client may go', () => {
  /** Tries every kind of change and read on a path. Returns what was not refused. */
  async function allowedOn(transport, path) {
    await transport.upload([file('mine', 'mine')]);
    const steps = [
      ...['mkdir', 'remove', 'rmdir', 'removeTree'].map((op) => ({ op, path })),
      { op: 'chmod', path, mode: 0o777 },
      { op: 'symlink', path, target: 'mine' },
      { op: 'rename', from: path, to: 'taken' },
      { op: 'rename', from: 'mine', to: path },
      { op: 'replace', from: 'mine', to: path, backup: 'taken' },
      { op: 'replace', from: 'mine', to: 'mine', backup: path },
      { op: 'copy', from: path, to: 'copied', mayLink: true },
      { op: 'copy', from: 'mine', to: path },
    ];
    const failed = (await transport.apply([steps])).map(({ step }) => step);
    const outcomes = [
      ...(await transport.upload([file(path, 'overwritten')])),
      ...(await transport.download([{ path, consume: collect }])),
      await transport.list([path]).catch((error) => error),
    ];
    const hashes = (await transport.hash([{ path, algorithm: 'sha1' }])).filter(Boolean);
    return [
      ...steps.filter((step) => !failed.includes(step)),
      ...outcomes.filter((o) => !(o instanceof Error)),
      ...hashes,
    ];
  }

  test('no path or link leads out of the root', async () => {
    const site = addReceiver(host, apache);
    const outside = `${site.root}-next`;
    site.put({ secret: 'secret' }, outside);
    site.put({ 'd/a': '' });
    fs.symlinkSync(outside, join(site.root, 'out'));
    fs.symlinkSync(join(outside, 'secret'), join(site.root, 'leaf'));
    fs.symlinkSync(join(outside, 'new'), join(site.root, 'dangling'));
    const transport = await openReceiver(site);
    const up = `../${site.name}-next`;
    const paths = [`${up}/secret`, `d/../${up}/secret`, `${outside}/secret`, '..', 'out/secret', 'out/new', 'a\0b'];
    for (const path of paths) {
      expect([path, await allowedOn(transport, path)]).toEqual([path, []]);
      await expect(transport.stat([path])).rejects.toMatchObject({ kind: 'download' });
    }
    for (const path of ['leaf', 'dangling']) {
      expect(await transport.upload([file(path, 'x')])).toMatchObject([{ kind: 'upload' }]);
      expect(await transport.download([{ path, consume: collect }])).toMatchObject([{ kind: 'download' }]);
      expect(await transport.apply([[{ op: 'chmod', path, mode: 0o777 }]])).toHaveLength(1);
    }
    await expect(transport.list(['out'])).rejects.toMatchObject({ kind: 'download' });
    expect([readTree(outside), fs.statSync(join(outside, 'secret')).mode & 0o777]).toEqual([
      { secret: 'secret' },
      0o644,
    ]);
  });

  test.each([
    ['is made', (outside) => ({ op: 'symlink', path: 'd', target: outside })],
    ['is moved', () => ({ op: 'rename', from: 'out', to: 'd' })],
  ])("nor does a link that %s into a known folder's place, within one request", async (_, linkStep) => {
    const site = addReceiver(host, apache);
    const outside = `${site.root}-next`;
    site.put({ secret: 'secret' }, outside);
    site.put({ 'd/a': '', one: '', two: '' });
    fs.symlinkSync(outside, join(site.root, 'out'));
    const rename = (from, to) => ({ op: 'rename', from, to });
    const steps = [rename('one', 'd/one'), rename('d', 'old'), linkStep(outside), rename('two', 'd/two')];
    const failures = await (await openReceiver(site)).apply(steps.map((step) => [step]));
    expect([failures.map(({ step }) => step), readTree(outside)]).toEqual([[steps[3]], { secret: 'secret' }]);
  });

  test('a link within the root is followed', async () => {
    const site = addReceiver(host, apache);
    site.put({ 'real/a': 'a' });
    fs.symlinkSync('real', join(site.root, 'alias'));
    const transport = await openReceiver(site);
    expect(await transport.apply(mkdir('alias'))).toEqual([]);
    await transport.upload([file('alias/b', 'b')]);
    expect(readTree(join(site.root, 'real'))).toEqual({ a: 'a', b: 'b' });
  });

  test('its own script and data are reported, and refused', async () => {
    const site = addReceiver(host, apache, { inside: true });
    fs.symlinkSync('.enmuster-data', join(site.root, 'alias'));
    const transport = await openReceiver(site);
    expect(transport.capabilities.ownPaths).toEqual([site.script, '.enmuster-data']);
    const paths = [site.script, '.enmuster-data', '.enmuster-data/new.pem', 'alias/receiver-key.php'];
    for (const path of paths) expect([path, await allowedOn(transport, path)]).toEqual([path, []]);
    expect((await openReceiver(addReceiver(host, apache))).capabilities.ownPaths).toEqual([]);
  });

  test('only the state folder can be removed whole', async () => {
    const site = addReceiver(host, apache);
    site.put({ 'd/a': 'a' });
    const transport = await openReceiver(site);
    expect(await transport.apply([['d', ''].map((path) => ({ op: 'removeTree', path }))])).toHaveLength(2);
    expect(readTree(site.root)).toEqual({ 'd/a': 'a' });
  });

  test('a state folder outside the root needs a grant, which opens nothing else', async () => {
    const site = addReceiver(host, apache);
    const stateDir = `../${site.name}-state`;
    await expect(openReceiver(site, { stateDir })).rejects.toMatchObject({ kind: 'config' });
    const [target, context] = [testTarget({ ...site.target, stateDir }), testContext({ env: site.env })];
    const unchecked = await ReceiverSession.open(new Endpoint(site.connection, target, context), target, context);
    await expect(unchecked.call('apply', mkdir(stateDir)[0])).rejects.toMatchObject({
      details: { reply: expect.stringContaining('default.grants') },
    });
    await unchecked.close();

    site.put({ 'default.grants': `${stateDir}\n` }, site.data);
    const transport = await openReceiver(site, { stateDir });
    expect(await transport.apply([...mkdir('..'), ...mkdir(stateDir)])).toEqual([]);
    await transport.upload([file(`${stateDir}/a`, 'a')]);
    expect(readTree(`${site.root}-state`)).toEqual({ a: 'a' });
    for (const path of [`${stateDir}/../x`, `${stateDir}2/x`]) expect(await allowedOn(transport, path)).toEqual([]);
  });

  test("a folder that PHP can't enter does not pass for an empty one", async () => {
    const site = addReceiver(host, apache);
    site.put({ 'shut/a': 'a' });
    fs.chmodSync(join(site.root, 'shut'), 0);
    const transport = await openReceiver(site);
    for (const path of ['shut/a', 'shut/sub/b']) await expect(transport.stat([path])).rejects.toThrow(path);
    await expect(transport.list(['shut'])).rejects.toThrow('shut');
    expect(await transport.download([{ path: 'shut/a', consume: collect }])).toMatchObject([{ kind: 'download' }]);
  });

  test('project and #name pick the folder, through a link or a text file', async () => {
    const site = addReceiver(host, apache);
    const [blog, one, two] = [host.newFolder(), host.newFolder(), host.newFolder()];
    fs.symlinkSync(blog.root, join(site.data, 'blog'));
    site.put(
      { 'shop/one': `\uFEFF${one.root}\r\n`, 'shop/two': `../../../${two.name}`, later: `${two.root}/a/b` },
      site.data,
    );
    const at = (project, instance) =>
      openReceiver(site, {
        connection: { ...site.connection, instance },
        receiver: { ...site.target.receiver, project },
      });
    for (const names of [[], ['blog'], ['shop', 'one'], ['shop', 'two']]) {
      await (await at(...names)).upload([file('who', names.join('#'))]);
    }
    expect([site, blog, one, two].map(({ root }) => readTree(root).who)).toEqual(['', 'blog', 'shop#one', 'shop#two']);
    const wrong = [
      [['nope'], 'blog, default'],
      [['shop'], 'one, two'],
      [['shop', '../blog'], 'no such instance'],
      [['blog', 'one'], 'no instances'],
    ];
    for (const [names, words] of wrong) {
      await expect(at(...names)).rejects.toMatchObject({
        kind: 'config',
        details: { reply: expect.stringContaining(words) },
      });
    }
    const later = await at('later');
    expect(await later.stat(['', 'x'])).toEqual([undefined, undefined]);
    await later.prepareRoot(true);
    expect(fs.statSync(join(two.root, 'a/b')).isDirectory()).toBe(true);
  });

  test('a request past the size limit is refused, also one that only unpacks past it', async () => {
    const site = addReceiver(host, apache);
    const { status, body } = await post(site.connection, Buffer.alloc(8 * 1024 * 1024 + 1));
    expect(String(body)).toContain('ENMUSTER\x01L');
    expect([200, 413]).toContain(status);
    const session = await rawSession(site);
    const bomb = session.call('apply', mkdir('a')[0], { compressible: [Buffer.alloc(200_000_000)] });
    await expect(bomb).rejects.toMatchObject({ details: { reply: 'The request unpacks to more than 8388608 bytes' } });
    expect(namesIn(site)).toEqual([]);
    await session.close();
  });

  test('a piece that does not match its hash is not kept', async () => {
    const site = addReceiver(host, apache);
    const session = await rawSession(site);
    const item = { path: 'a', offset: 0, at: 0, size: 4, hash: '0'.repeat(64), last: true };
    const { results } = await session.call('write', [item], { stored: [Buffer.from('text')] });
    expect([results[0].error, readTree(site.root)]).toEqual([expect.stringContaining('hash'), { a: '' }]);
    await session.close();
  });
});
