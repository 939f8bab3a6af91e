import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { createServer, request } from 'node:http';
import { afterAll, describe, expect, test } from 'vitest';
import { collect } from '../../src/base/content.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { unlock } from '../../src/deploy/unlock.ts';
import { listen } from '../net/listen.ts';
import { lacksApache, startApache } from '../servers/apache.ts';
import { createHost, PASSWORD, USER } from '../servers/host.ts';
import { addReceiver, frontOf } from '../servers/receiver.ts';
import { lacksDavServers, startLighttpdDav, startNginxDav } from '../servers/webdav.ts';
import { failure, testSite } from './site.ts';

const skip = lacksApache() || lacksDavServers();
const host = skip ? undefined : createHost();
const [apache, nginx, lighttpd] = host
  ? await Promise.all([startApache(host), startNginxDav(host), startLighttpdDav(host)])
  : [];
afterAll(() => host?.stop());

const version = (text, count) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`page${index}.txt`, `${text} ${index}`]));

/** A site with `files` deployed over WebDAV. `via(port)` is a job that reaches it another way. */
async function deployed(port, files) {
  const { name, root } = host.newFolder();
  const at = (to) => ({ scheme: 'dav', host: host.address, port: to, path: `/${name}` });
  const site = testSite(files, {}, { root, target: { connection: at(port), user: USER, password: PASSWORD } });
  await push(site.job());
  return { ...site, via: (to, more) => site.job({ connection: at(to), ...more }) };
}

/** Passes requests on to `port`, unless `script` gives a status and headers. With `after`, it does both. */
function front(port, script) {
  const server = createServer(async (incoming, outgoing) => {
    const { method, url, headers } = incoming;
    const body = await collect(incoming);
    const own = await script({ method, url, headers });
    if (own && !own.after) return void outgoing.writeHead(own.status, own.headers).end();
    const onReply = async (reply) => {
      const { connection, 'transfer-encoding': coding, ...kept } = reply.headers;
      const page = await collect(reply);
      if (own) outgoing.writeHead(own.status).end();
      else outgoing.writeHead(reply.statusCode, { ...kept, server: 'front' }).end(page);
    };
    request({ host: host.address, port, method, path: url, headers, agent: false }, onReply).end(body);
  });
  return listen(server);
}

describe.skipIf(skip)('a WebDAV host that limits requests', () => {
  test.each(['limited', 'unavailable'])("takes a whole release through nginx's limit: %s", async (kind) => {
    const site = await deployed(nginx.dav, version('one', 12));
    site.repo.commit(version('two', 12));
    await push(site.via(nginx[kind]));
    expect(site.tree()).toEqual(version('two', 12));
    await rollback(site.job(), { yes: true });
    expect(site.tree()).toEqual(version('one', 12));
  });

  test('is sent again only what it refused', async () => {
    const site = await deployed(apache.dav, version('one', 3));
    const [refused, passed] = [new Set(), []];
    const port = await front(apache.dav, ({ method, url }) => {
      if (method === 'PROPFIND' || method === 'GET') return undefined;
      if (refused.has(method)) return void passed.push(`${method} ${url}`);
      refused.add(method);
      return { status: 429, headers: { 'retry-after': '0' } };
    });
    site.repo.commit(version('two', 3));
    await push(site.via(port, { network: { retries: 0 } }));
    expect([...refused].sort()).toEqual(expect.arrayContaining(['COPY', 'MKCOL', 'MOVE', 'PUT']));
    expect(passed.filter((line, index) => /page|stage/.test(line) && passed.indexOf(line) < index)).toEqual([]);
    expect(site.tree()).toEqual(version('two', 3));
  });

  test('that stops for an hour within a switch is left with every file there, and the next push ends it', async () => {
    const site = await deployed(nginx.dav, version('one', 6));
    let placed = 0;
    const port = await front(nginx.dav, ({ method, headers }) => {
      if (placed === 2) return { status: 429, headers: { 'retry-after': '3600' } };
      if (method === 'MOVE' && /page\d\.txt$/.test(headers.destination)) placed++;
      return undefined;
    });
    site.repo.commit(version('two', 6));
    const error = await failure(push(site.via(port)));
    expect([error.exitCode, error.message]).toEqual([4, expect.stringContaining('3600 s')]);
    expect(Object.keys(site.tree())).toHaveLength(6);
    await push(site.job());
    expect(site.tree()).toEqual(version('two', 6));
  });

  test('whose proxy answers 503 for a move that ran still gets the release', async () => {
    const site = await deployed(apache.dav, version('one', 2));
    let left = 1;
    const port = await front(apache.dav, ({ method, headers }) =>
      method === 'MOVE' && headers.destination.endsWith('.txt') && left-- > 0
        ? { status: 503, after: true }
        : undefined,
    );
    site.repo.commit(version('two', 2));
    await push(site.via(port));
    expect([left < 1, site.tree()]).toEqual([true, version('two', 2)]);
  });
});

describe.skipIf(skip)('a WebDAV switch', () => {
  test.each([
    ['Apache', () => apache.dav],
    ['nginx', () => nginx.dav],
    ['lighttpd', () => lighttpd.port],
  ])('leaves no path empty between two requests, so a kill can leave none: %s', async (_, portOf) => {
    const site = await deployed(portOf(), version('one', 3));
    const paths = Object.keys(site.tree());
    const missed = [];
    // With one connection, no request is running when the next arrives.
    const port = await front(
      portOf(),
      () => void missed.push(...paths.filter((path) => !fs.existsSync(site.at(path)))),
    );
    const job = () => site.via(port, { network: { connections: 1 } });
    site.repo.commit(version('two', 3));
    await push(job());
    expect(site.tree()).toEqual(version('two', 3));
    await rollback(job(), { yes: true });
    expect([site.tree(), missed]).toEqual([version('one', 3), []]);
  });

  test("keeps the host's own file where a server only claims to have copied it", async () => {
    const site = await deployed(apache.dav, version('one', 1));
    site.put({ own: "the host's" });
    host.own(site.root);
    site.repo.commit({ own: 'ours' });
    await push(site.via(await front(apache.dav, ({ method }) => method === 'COPY' && { status: 201 })), {
      force: true,
    });
    expect([site.tree().own, site.backups()]).toEqual(['ours', ["the host's"]]);
  });

  test("keeps the executable bit in Apache's copy", async () => {
    const site = await deployed(apache.dav, { run: { text: 'one', mode: 0o755 } });
    site.repo.commit({ run: 'two' });
    await push(site.job());
    await rollback(site.job(), { yes: true });
    expect([site.tree(), fs.statSync(site.at('run')).mode & 0o100]).toEqual([{ run: 'one' }, 0o100]);
  });
});

describe.skipIf(skip)('nginx, whose MOVE and COPY make missing folders', () => {
  const privateFolders = (site) =>
    fs.readdirSync(site.at('.enmuster/store')).filter((name) => /^[0-9a-f]{32}/.test(name));

  test.each([
    ['replace', { 'page0.txt': 'two' }, ({ method }) => method === 'COPY'],
    ['delete', { 'page0.txt': null }, ({ method, url }) => method === 'PROPFIND' && url.includes('/backups/')],
  ])('lets no push %s a file once `unlock` has stopped it', async (_, changes, isDue) => {
    const site = await deployed(nginx.dav, version('one', 2));
    let unlocking = null;
    const port = await front(nginx.dav, async (each) => {
      if (isDue(each) && site.events.some(({ phase }) => phase === 'switch')) unlocking ??= unlock(site.job());
      await unlocking;
    });
    site.repo.commit(changes);
    site.events.length = 0;
    expect((await failure(push(site.via(port)))).kind).toBe('locked');
    expect([site.tree(), privateFolders(site).length]).toEqual([version('one', 2), 1]);
    await push(site.job());
    expect(site.tree()['page0.txt']).toBe(changes['page0.txt'] ?? undefined);
  });

  test('is not stuck on a second private folder that holds no state', async () => {
    const site = await deployed(nginx.dav, version('one', 1));
    const [real] = privateFolders(site);
    site.put({ [`.enmuster/store/${'0'.repeat(32)}~1~0123456789~1~x/backups/2-abc/file`]: 'one 0' });
    host.own(site.root);
    fs.rmSync(`${site.repo.folder}/.git/enmuster`, { recursive: true });
    expect((await push(site.job(), { dryRun: true })).changes).toEqual([]);
    expect(privateFolders(site)).toHaveLength(2);
    await push(site.job());
    expect(privateFolders(site)).toEqual([real]);
  });
});

describe.skipIf(skip)('a receiver behind a rate limit', () => {
  test.each([429, 503])('is sent the very request that got %i, and no smaller ones', async (status) => {
    const receiver = addReceiver(host, apache);
    const limit = await frontOf(receiver.connection);
    const known = new Set();
    limit.handle = (body, forward) => {
      const isNew = !known.has(body.toString('latin1'));
      known.add(body.toString('latin1'));
      const isRefused = isNew && (known.size === 1 || known.size === 4 || body.length > 100_000);
      return isRefused ? { status, headers: { 'retry-after': '0' } } : forward(body);
    };
    const files = { big: randomBytes(600_000).toString('hex'), ...version('one', 3) };
    const target = { ...receiver.target, connection: limit.connection, network: { retries: 0 } };
    const site = testSite(files, {}, { ...receiver, target });
    await push(site.job());
    expect(site.tree()).toEqual(files);
    const refused = limit.seen.filter(({ reply }) => reply?.status === status);
    const resent = ({ request: sent }) =>
      limit.seen.some((other) => other.reply?.status === 200 && other.request.equals(sent));
    expect([refused.length > 2, refused.every(resent)]).toEqual([true, true]);
  });
});
