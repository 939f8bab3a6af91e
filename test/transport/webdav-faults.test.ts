import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { createServer, request as forward } from 'node:http';
import { connect, createServer as createRelay } from 'node:net';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { collect, contentOf } from '../../src/base/content.ts';
import { open } from '../../src/transport/webdav/index.ts';
import { listen } from '../net/listen.ts';
import { lacksApache, startApache } from '../servers/apache.ts';
import { AWKWARD_PASSWORD, AWKWARD_USER, createHost, PASSWORD, USER } from '../servers/host.ts';
import { testContext } from '../support/context.ts';
import { readTree, writeTree } from '../support/repo.ts';
import { testTarget } from '../support/target.ts';

const skip = lacksApache();
const host = skip ? undefined : createHost();
afterAll(() => host?.stop());
for (const name of skip ? [] : ['small', 'limited', 'stale', 'no-copy']) fs.mkdirSync(join(host.home, name));
host?.own(host.home);
const apache =
  host &&
  (await startApache(host, {
    php: false,
    setUp: `mount -t tmpfs -o size=64k,mode=777 none ${host.home}/small`,
    config: `<Location /limited>\nLimitRequestBody 600000\n</Location>
      <Location /stale>\nAuthDigestNonceLifetime 1\n</Location>
      <Location /no-copy>\n<If "%{REQUEST_METHOD} == 'COPY'">\nRequire all denied\n</If>\n</Location>
      Redirect 301 /old /`,
  }));

const file = (path, data = path, more = {}) => ({ path, content: contentOf(data), ...more });
const many = (count, make) => Array.from({ length: count }, (_, index) => make(`f${index}`));
const errorsIn = (outcomes) => outcomes.filter((outcome) => outcome instanceof Error);
const failureOf = (promise) => promise.then(expect.unreachable, (error) => error);

function newSite(files = {}, { name, root } = host.newFolder()) {
  writeTree(root, files);
  host.own(root);
  const context = testContext();
  return {
    name,
    root,
    context,
    tree: () => readTree(root, []),
    sent: (method) => context.traced.filter((line) => line.startsWith(`> ${method}`)),
    async connect({ port = apache.dav, scheme = 'dav', path = `/${name}`, ...more } = {}) {
      const connection = { scheme, host: host.address, port, path };
      const tls = { ca: { file: host.certificate } };
      const transport = await open(testTarget({ connection, user: USER, password: PASSWORD, tls, ...more }), context);
      onTestFinished(() => transport.close());
      return transport;
    },
  };
}
const siteAt = (name) => newSite({}, { name, root: join(host.home, name) });

/** Stands in front of Apache to play another server. `script` may answer, or call `pass` for Apache's answer. */
function front(script) {
  const server = createServer(async (request, response) => {
    const body = await collect(request);
    const { method, url, headers } = request;
    const pass = () =>
      new Promise((resolve, reject) => {
        const options = { host: host.address, port: apache.dav, method, path: url, headers, agent: false };
        const onReply = async (reply) => {
          const { connection, 'content-length': length, 'transfer-encoding': coding, server, ...kept } = reply.headers;
          resolve({ status: reply.statusCode, headers: kept, body: String(await collect(reply)) });
        };
        forward(options, onReply).on('error', reject).end(body);
      });
    try {
      const reply = (await script({ method, url, headers, socket: request.socket }, pass)) ?? (await pass());
      response.writeHead(reply.status, reply.headers).end(reply.body);
    } catch {
      response.destroy();
    }
  });
  return listen(server);
}

const RESPONSES = /<D:response.*?<\/D:response>/gs;
const hiding = (pattern) => async (_, pass) => {
  const reply = await pass();
  return { ...reply, body: reply.body.replace(RESPONSES, (xml) => (pattern.test(xml) ? '' : xml)) };
};

describe.skipIf(skip)('WebDAV logins', () => {
  test('plain HTTP to a TLS port is told so', async () => {
    const { details } = await failureOf(newSite().connect({ port: apache.davs }));
    expect(`${details.reply} ${details.hint}`).toMatch(/davs:\/\//);
  });

  test.each(['dav', 'davDigest', 'davs'])('an awkward login passes unchanged and unprinted: %s', async (port) => {
    const site = newSite({ a: 'a' });
    const login = { user: AWKWARD_USER, password: AWKWARD_PASSWORD };
    const transport = await site.connect({ port: apache[port], scheme: port === 'davs' ? port : 'dav', ...login });
    expect(await transport.stat(['a'])).toMatchObject([{ size: 1 }]);
    const { traced, details, warnings } = site.context;
    const token = Buffer.from(`${AWKWARD_USER}:${AWKWARD_PASSWORD}`).toString('base64');
    for (const secret of [AWKWARD_PASSWORD, token]) expect([traced, details, warnings].join()).not.toContain(secret);
    expect(warnings).toEqual(port === 'dav' ? [expect.stringContaining('unencrypted')] : []);
  });

  test.each(['dav', 'davDigest'])('a refused login is tried once: %s', async (port) => {
    const site = newSite();
    const error = await failureOf(site.connect({ port: apache[port], password: 'wrong' }));
    expect([error.kind, error.details.reason, site.sent('').length]).toEqual(['connect', 'login', 2]);
    await expect(site.connect({ port: apache[port], password: undefined })).rejects.toThrow('wants a user');
  });

  test('where only writing needs a login, a batch tries a wrong password once', async () => {
    let tries = 0;
    const port = await front(({ method, headers }) => {
      if (headers.authorization) tries++;
      if (method !== 'PUT') headers.authorization = `Basic ${btoa(`${USER}:${PASSWORD}`)}`;
    });
    const outcomes = await (await newSite().connect({ port, password: 'wrong' })).upload(many(20, file));
    expect([tries, new Set(outcomes.map(({ details }) => details.reason))]).toEqual([1, new Set(['login'])]);
  });

  test('a stale Digest nonce is renewed', async () => {
    const site = siteAt('stale');
    const transport = await site.connect({ port: apache.davDigest });
    await delay(1100);
    expect(errorsIn(await transport.upload([...many(5, file), file('big', 'x'.repeat(300_000))]))).toEqual([]);
    expect(site.context.traced.some((line) => line.startsWith('< 401 PUT'))).toBe(true);
    expect(site.tree().big).toHaveLength(300_000);
  });

  test('a web page is not taken for WebDAV', async () => {
    await expect(newSite().connect({ port: apache.raw })).rejects.toThrow('is not a WebDAV folder');
  });
});

describe.skipIf(skip)('WebDAV redirects', () => {
  test('a root that moved on the same server, or to its HTTPS side, is followed', async () => {
    const site = newSite();
    await (await site.connect({ path: `/old/${site.name}` })).upload([file('a')]);
    const location = `https://${host.address}:${apache.davs}/${site.name}/`;
    await (await site.connect({ port: await front(() => ({ status: 308, headers: { location } })) })).upload([
      file('b'),
    ]);
    expect(site.tree()).toEqual({ a: 'a', b: 'b' });
  });

  test('nothing follows a redirect to another host, or to another folder', async () => {
    const site = newSite({ a: 'a' });
    const reached = [];
    const other = await front(({ url }) => void reached.push(url));
    const away = ({ url }) => ({ status: 307, headers: { location: `http://localhost:${other}${url}` } });
    const atLogin = await front((request) => (request.headers.authorization ? away(request) : undefined));
    const error = await failureOf(site.connect({ port: atLogin }));
    expect(error.details.reply).toContain(`localhost:${other}`);
    const later = await site.connect({ port: await front((r) => (r.method === 'PROPFIND' ? undefined : away(r))) });
    const outcomes = [await later.upload([file('b')]), await later.download([{ path: 'a', consume: collect }])];
    expect([errorsIn(outcomes.flat()).length, reached]).toEqual([2, []]);
    const toTop = await front(({ url }) => (url === '/' ? undefined : { status: 302, headers: { location: '/' } }));
    await expect(site.connect({ port: toTop })).rejects.toThrow('redirects to another place');
  });

  test('a server that wants a slash after a folder gets one', async () => {
    const site = newSite({ 'd/a': 'a' });
    const port = await front(({ method, url }) => {
      if (url.endsWith('/d'))
        return method === 'MOVE' ? { status: 400 } : { status: 301, headers: { location: `${url}/` } };
    });
    expect(await (await site.connect({ port })).apply([[{ op: 'rename', from: 'd', to: 'e' }]])).toEqual([]);
    expect(site.tree()).toEqual({ 'e/a': 'a' });
  });
});

describe.skipIf(skip)('WebDAV folders', () => {
  test.each([405, 406, 409, 423])('MKCOL answering %i is settled by looking', async (status) => {
    const port = await front(({ method }) => (method === 'MKCOL' ? { status } : undefined));
    const transport = await newSite({ 'd/a': '' }).connect({ port });
    expect(await transport.apply([[{ op: 'mkdir', path: 'd' }]])).toEqual([]);
    const [{ error }] = await transport.apply([[{ op: 'mkdir', path: 'new' }]]).catch((error) => [{ error }]);
    expect(error.details.reply).toContain(`${status}`);
  });

  test('a missing root is made with its parents, only when asked', async () => {
    const site = newSite();
    const transport = await site.connect({ path: `/${site.name}/a%20b/c` });
    await transport.prepareRoot(false);
    expect([await transport.stat(['']), fs.readdirSync(site.root)]).toEqual([[undefined], []]);
    await transport.prepareRoot(true);
    await transport.upload([file('x')]);
    expect(site.tree()).toEqual({ 'a b/c/x': 'x' });
  });

  test('the recursive DELETE never reaches a folder by remove or replace, nor a file by rmdir', async () => {
    const site = newSite({ 'd/upload': 'u', 'e/upload': 'u', file: 'f', staged: 's' });
    const steps = [
      { op: 'remove', path: 'd' },
      { op: 'rmdir', path: 'file' },
      { op: 'replace', from: 'staged', to: 'e', backup: 'kept' },
    ];
    expect(await (await site.connect()).apply([steps])).toHaveLength(2);
    expect(site.tree()).toEqual({ 'd/upload': 'u', 'kept/upload': 'u', file: 'f', e: 's' });
  });

  test.each([0, 60])("a visitor's file that arrives just before the DELETE of a folder %i s old stays", async (age) => {
    const site = newSite({ '.enmuster/x': '' });
    for (const name of ['d', 'empty']) {
      fs.mkdirSync(join(site.root, name));
      fs.utimesSync(join(site.root, name), new Date(), Date.now() / 1000 - age - 0.1);
    }
    host.own(site.root);
    expect(await (await site.connect()).apply([[{ op: 'rmdir', path: 'empty' }]])).toEqual([]);
    expect(site.sent('DELETE')).toHaveLength(1);
    const port = await front(({ method }) => void (method === 'DELETE' && writeTree(site.root, { 'd/upload': 'u' })));
    expect(await (await site.connect({ port })).apply([[{ op: 'rmdir', path: 'd' }]])).toHaveLength(1);
    expect(site.tree()['d/upload']).toBe('u');
  });

  test('a listing that hides dot files proves neither absence nor emptiness', async () => {
    const site = newSite({ 'd/.htaccess': 'rules' });
    const transport = await site.connect({ port: await front(hiding(/href>[^<]*\/\.(htaccess|enmuster)/)) });
    const [{ error }] = await transport.apply([[{ op: 'rmdir', path: 'd' }]]);
    expect([error.message, site.tree()]).toEqual([expect.stringMatching(/hides dot/), { 'd/.htaccess': 'rules' }]);
  });

  test('links, which mod_dav does not list, are found by stat and survive rmdir', async () => {
    const site = newSite({ real: 'real', '.enmuster/x': '' });
    fs.mkdirSync(join(site.root, 'd'));
    fs.symlinkSync('../real', join(site.root, 'd/f0'));
    host.own(site.root);
    const transport = await site.connect();
    const stats = await transport.stat(many(300, (name) => `d/${name}`));
    expect(stats.filter(Boolean)).toMatchObject([{ size: 4 }]);
    expect(await transport.apply([[{ op: 'rmdir', path: 'd' }]])).toHaveLength(1);
    expect(site.tree()['d/f0']).toBe('real');
  });

  test.each(['../x', '%2e%2e', '..%2fx', '..%5cx', 'sub/x', '/etc/x'])(
    'a listing that names %s is refused',
    async (bad) => {
      const site = newSite({ victim: '' });
      const port = await front(async (_, pass) => {
        const reply = await pass();
        return { ...reply, body: reply.body.replace(bad[0] === '/' ? `/${site.name}/victim` : 'victim', bad) };
      });
      await expect((await site.connect({ port })).list([''])).rejects.toThrow('something that is not in it');
    },
  );

  test('a file that the server has but will not serve is an error, not an absence', async () => {
    const port = await front(({ method }) => (method === 'GET' ? { status: 404 } : undefined));
    const transport = await newSite({ head: 'x' }).connect({ port });
    expect(await transport.download([{ path: 'head', consume: collect }])).toMatchObject([{ kind: 'download' }]);
  });
});

describe.skipIf(skip)('WebDAV uploads', () => {
  test('a full disk has its reason', async () => {
    const [error] = await (await siteAt('small').connect()).upload([file('big', randomBytes(100_000))]);
    expect(error.details).toMatchObject({ reason: 'full', path: 'big', reply: expect.stringContaining('507') });
  });

  test("a file over the server's limit goes in pieces, and resumes", async () => {
    const site = siteAt('limited');
    const data = randomBytes(1_000_000);
    const transport = await site.connect();
    expect(await transport.upload([file('big', data)])).toMatchObject([{ size: data.length }]);
    expect(fs.readFileSync(join(site.root, 'big')).equals(data)).toBe(true);
    fs.truncateSync(join(site.root, 'big'), 900_000);
    const before = site.sent('PUT').length;
    await transport.upload([file('big', data, { offset: 900_000 })]);
    expect([site.sent('PUT').length - before, fs.readFileSync(join(site.root, 'big')).equals(data)]).toEqual([1, true]);
  });

  test('a server other than mod_dav never gets a piece', async () => {
    const site = newSite({ big: 'x' });
    const ranges = [];
    const port = await front(({ method, headers }) => {
      if (method === 'PUT') ranges.push(headers['content-range']);
      if (method === 'OPTIONS') return { status: 200, headers: { dav: '1' } };
    });
    await (await site.connect({ port })).upload([file('big', 'x'.repeat(300_000), { offset: 1 })]);
    expect([ranges, site.tree().big.length]).toEqual([[undefined], 300_000]);
  });

  test('the execute bit is set and cleared, and a private mode is reported as refused', async () => {
    const site = newSite();
    const transport = await site.connect();
    const outcomes = await transport.upload([file('run', '', { mode: 0o755 }), file('secret', '', { mode: 0o600 })]);
    const isExecutable = () => (fs.statSync(join(site.root, 'run')).mode & 0o100) !== 0;
    expect([outcomes.map(({ refused }) => refused), isExecutable()]).toEqual([[[], ['mode']], true]);
    expect([await transport.apply([[{ op: 'chmod', path: 'run', mode: 0o644 }]]), isExecutable()]).toEqual([[], false]);
    expect(fs.readdirSync(site.root)).toEqual(['run', 'secret']);
  });

  test('long uploads leave a connection free for small calls', async () => {
    const transport = await newSite({ a: 'a' }).connect({ network: { connections: 2 } });
    let stats = [];
    async function* open() {
      yield Buffer.alloc(200_000);
      stats = await transport.stat(['a']);
      yield Buffer.alloc(200_000);
    }
    expect(errorsIn(await transport.upload(many(3, (path) => ({ path, content: { size: 400_000, open } }))))).toEqual(
      [],
    );
    expect(stats).toMatchObject([{ size: 1 }]);
  });
});

describe.skipIf(skip)('WebDAV round trips', () => {
  /** Relays to Apache, and counts the most requests that one packet held. `cuts` may end a connection at a packet. */
  async function relay(cuts = () => false) {
    const seen = { deepest: 0 };
    const server = createRelay((socket) => {
      const inner = connect(apache.dav, host.address).on('error', () => {});
      inner.pipe(socket).on('close', () => inner.end());
      socket.on('data', (bytes) => {
        const depth = String(bytes).split(' HTTP/1.1\r\n').length - 1;
        seen.deepest = Math.max(seen.deepest, depth);
        inner.write(bytes);
        if (cuts(String(bytes), depth)) socket.destroy();
      });
    });
    return Object.assign(seen, { port: await listen(server) });
  }

  test('many small files are pipelined, each sent once, and checked by one listing', async () => {
    const [site, seen] = [newSite(), await relay()];
    const transport = await site.connect({ port: seen.port, network: { connections: 2 } });
    expect(errorsIn(await transport.upload(many(500, file)))).toEqual([]);
    expect(seen.deepest).toBeGreaterThan(8);
    expect([site.sent('PUT').length, Object.keys(site.tree()).length]).toEqual([500, 500]);
    expect(site.sent('PROPFIND').length).toBeLessThan(10);
  });

  test('a server that chokes on a pipeline gets one request at a time, with no failure', async () => {
    const site = newSite();
    const transport = await site.connect({ port: (await relay((_, depth) => depth > 1)).port });
    expect(errorsIn(await transport.upload(many(100, file)))).toEqual([]);
    expect(site.context.details).toEqual([expect.stringContaining('one request at a time')]);
  });

  test('the moves of a broken pipeline are not sent again', async () => {
    const site = newSite(Object.fromEntries(many(200, (name) => [name, name])));
    const moves = [];
    let cut = false;
    const { port } = await relay((text, depth) => {
      moves.push(...(text.match(/^MOVE \S+/gm) ?? []));
      if (cut || !text.startsWith('MOVE') || depth < 4) return false;
      cut = true;
      return true;
    });
    const transport = await site.connect({ port, network: { connections: 1 } });
    const error = await failureOf(
      transport.apply([many(200, (from) => ({ op: 'rename', from, to: `${from}-moved` }))]),
    );
    expect([error.details.reason, new Set(moves).size]).toEqual(['transient', moves.length]);
    expect(await transport.stat([''])).toMatchObject([{ kind: 'folder' }]);
  });

  test('where COPY is forbidden, the two moves of a replace go together, and are undone if the new file is missing', async () => {
    const site = newSite(
      { staged: 'new', a: 'old', b: 'stays' },
      { name: 'no-copy', root: join(host.home, 'no-copy') },
    );
    const transport = await site.connect({ network: { connections: 1 } });
    await transport.stat(['a', 'b']);
    const replace = (from, to) => transport.apply([[{ op: 'replace', from, to, backup: `${to}-kept` }]]);
    expect(await replace('staged', 'a')).toEqual([]);
    expect(site.context.traced.slice(-4).map((line) => line[0])).toEqual(['>', '>', '<', '<']);
    expect(await replace('missing', 'b')).toHaveLength(1);
    expect(site.tree()).toEqual({ a: 'new', 'a-kept': 'old', b: 'stays' });
  });

  test('the pool shrinks for a server that takes two requests at once', async () => {
    let running = 0;
    const port = await front(async (_, pass) => {
      if (running === 2) return { status: 429 };
      running++;
      return pass().finally(() => running--);
    });
    const site = newSite();
    expect(errorsIn(await (await site.connect({ port })).upload(many(40, file)))).toEqual([]);
    expect(site.context.details.join()).toContain('turns requests away');
  });
});
