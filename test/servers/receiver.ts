import { generateKeyPairSync, randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { collect } from '../../src/base/content.ts';
import { open } from '../../src/transport/receiver/index.ts';
import { fingerprintOf } from '../../src/transport/receiver/wire.ts';
import { testContext } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { testTarget } from '../support/target.ts';

export const RECEIVER_FILE = new URL('../../server-php/enmuster.php', import.meta.url);

export function newKey() {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  return {
    publicPem: publicKey.export({ type: 'spki', format: 'pem' }),
    privatePem: privateKey.export({ type: 'pkcs8', format: 'pem' }),
    fingerprint: fingerprintOf(publicKey),
  };
}

export const CLIENT_KEY = newKey();
const RECEIVER_KEY = newKey();

/**
 * A receiver set up by hand for a new site, below the home that `apache` serves. Its script and data lie beside the
 * site's root, or with `inside` within it. `edit` changes the script's text.
 */
export function addReceiver(host, apache, { inside = false, edit = (text) => text } = {}) {
  const site = host.newFolder();
  const own = inside ? site : host.newFolder();
  const script = `enmuster-${randomBytes(16).toString('hex')}.php`;
  const data = join(own.root, '.enmuster-data');
  writeTree(own.root, {
    [script]: edit(fs.readFileSync(RECEIVER_FILE, 'utf8').replace("'../enmuster-data'", "'.enmuster-data'")),
    '.enmuster-data/tester.pem': CLIENT_KEY.publicPem,
    '.enmuster-data/receiver-key.php': `<?php exit; ?>\n${RECEIVER_KEY.privatePem}`,
    '.enmuster-data/default': `${site.root}\n`,
  });
  host.own(own.root);
  const connection = { scheme: 'http', host: host.address, port: apache.http, path: `/${own.name}/${script}` };
  return {
    ...site,
    data,
    script,
    connection,
    url: `http://${host.address}:${apache.http}${connection.path}`,
    siteUrl: `http://${host.address}:${apache.http}/${site.name}`,
    target: { connection, receiver: { key: RECEIVER_KEY.fingerprint } },
    env: { ENMUSTER_KEY: CLIENT_KEY.privatePem },
    /** Writes files into the site, as its account. */
    put(files, folder = site.root) {
      writeTree(folder, files);
      host.own(folder);
    },
  };
}

/** Posts bytes to a connection, as they are. */
export function post({ host, port, path }, body, headers = {}) {
  return new Promise((resolve, reject) => {
    const options = { host, port, path, method: 'POST', agent: false, headers };
    request(options, async (reply) => resolve({ status: reply.statusCode, body: await collect(reply) }))
      .on('error', reject)
      .end(body);
  });
}

/**
 * A proxy in front of a receiver, for the running test. It keeps each POST in `seen`, and forwards no header.
 * Set `handle` to `(body, forward, request) => reply` to interfere; a reply of `undefined` hangs up.
 */
export async function frontOf(connection) {
  const front = { seen: [], handle: (body, forward) => forward(body) };
  const server = createServer(async (incoming, outgoing) => {
    if (incoming.method !== 'POST') return void outgoing.end();
    const body = await collect(incoming).catch(() => undefined);
    const exchange = { request: body, head: `${incoming.url}\n${incoming.rawHeaders.join('\n')}` };
    if (body) front.seen.push(exchange);
    exchange.reply = body && (await front.handle(body, (bytes) => post(connection, bytes), incoming));
    if (exchange.reply) outgoing.writeHead(exchange.reply.status, exchange.reply.headers).end(exchange.reply.body);
    else outgoing.destroy();
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => {
    server.close().closeAllConnections();
  });
  return Object.assign(front, { connection: { ...connection, port: server.address().port } });
}

/** Opens the receiver transport on a site from `addReceiver`, until the running test ends. */
export async function openReceiver(site, overrides = {}, context = testContext({ env: site.env })) {
  const transport = await open(testTarget({ ...site.target, ...overrides }), context);
  onTestFinished(() => transport.close());
  return transport;
}
