import { lookup } from 'node:dns/promises';
import { isIP, type Socket } from 'node:net';
import { domainToASCII } from 'node:url';
import { EnmusterError, type ErrorDetails } from '../base/errors.ts';
import { addressOf } from './handshake.ts';
import type { ProxyServer } from './proxy-choice.ts';

const MAX_REPLY_BYTES = 64 * 1024;

/**
 * Asks a proxy to connect the socket to a host. It reads not one byte past the proxy's reply: FTP and SSH servers
 * speak first, and their greeting can share a packet with it.
 */
export function askProxy(socket: Socket, proxy: ProxyServer, host: string, port: number): Promise<void> {
  const name = isIP(host) ? host : domainToASCII(host);
  if (!name) return Promise.reject(new EnmusterError('config', `"${host}" is not a host name.`));
  return (proxy.scheme.startsWith('socks') ? askSocks : askHttp)(socket, proxy, name, port);
}

async function askHttp(socket: Socket, proxy: ProxyServer, host: string, port: number): Promise<void> {
  const address = addressOf(host, port);
  const login = proxy.login && Buffer.from(`${proxy.login.user}:${proxy.login.password}`).toString('base64');
  const authorization = login ? `Proxy-Authorization: Basic ${login}\r\n` : '';
  socket.write(`CONNECT ${address} HTTP/1.1\r\nHost: ${address}\r\n${authorization}\r\n`);
  let head = (await read(socket, 5)).toString('latin1');
  if (head !== 'HTTP/') throw notAProxy(proxy);
  for (let tail = ''; !/\n\r?\n$/.test(tail); ) {
    if (head.length > MAX_REPLY_BYTES) throw notAProxy(proxy);
    const character = (await read(socket, 1)).toString('latin1');
    head += character;
    tail = tail.slice(-2) + character;
  }
  const reply = head.slice(0, head.indexOf('\n')).trim();
  const status = Number(reply.split(' ')[1]);
  if (status >= 200 && status < 300) return;
  // tinyproxy answers a wrong password with 401.
  if (status === 407 || status === 401) throw loginRefused(proxy, reply);
  if (status >= 500) throw notConnected(proxy, address, { reply, reason: 'unreachable' });
  throw notConnected(proxy, address, { reply, hint: `The proxy must allow CONNECT to port ${port}.` });
}

const SOCKS = { version: 5, connect: 1, noLogin: 0, password: 2, ipv4: 1, name: 3, ipv6: 4, forbidden: 2 } as const;
const SOCKS_REPLIES = [
  'succeeded',
  'general failure',
  'not allowed by its rules',
  'network unreachable',
  'host unreachable',
  'connection refused',
  'time-out',
  'command not supported',
  'address type not supported',
];

/** RFC 1928 and 1929. The `socks` package emits early bytes as an event, which is lost if nobody listens yet. */
async function askSocks(socket: Socket, proxy: ProxyServer, host: string, port: number): Promise<void> {
  const methods = proxy.login ? [SOCKS.noLogin, SOCKS.password] : [SOCKS.noLogin];
  socket.write(Buffer.from([SOCKS.version, methods.length, ...methods]));
  const [version, method] = await read(socket, 2);
  if (version !== SOCKS.version) throw notAProxy(proxy);
  if (method === SOCKS.password && proxy.login) {
    socket.write(Buffer.from([1, ...counted(proxy.login.user), ...counted(proxy.login.password)]));
    if ((await read(socket, 2))[1] !== 0) throw loginRefused(proxy);
  } else if (method !== SOCKS.noLogin) throw loginRefused(proxy);

  const destination = proxy.scheme === 'socks5' ? await resolveHere(host) : host;
  socket.write(Buffer.from([SOCKS.version, SOCKS.connect, 0, ...socksAddress(destination), port >> 8, port & 0xff]));
  const [, status = 1, , type] = await read(socket, 4);
  if (status !== 0) {
    const reason = status === SOCKS.forbidden ? undefined : 'unreachable';
    throw notConnected(proxy, addressOf(host, port), { reply: SOCKS_REPLIES[status] ?? `code ${status}`, reason });
  }
  const length = type === SOCKS.name ? (await read(socket, 1)).readUInt8() : type === SOCKS.ipv6 ? 16 : 4;
  await read(socket, length + 2);
}

async function resolveHere(host: string): Promise<string> {
  const found = await lookup(host, { all: true }).catch((cause) => {
    const hint = 'With socks5h:// the proxy looks the name up.';
    throw new EnmusterError('connect', `Could not find the host ${host}.`, { reason: 'unreachable', hint, cause });
  });
  return (found.find(({ family }) => family === 4) ?? found[0])?.address ?? host;
}

function socksAddress(host: string): number[] {
  if (isIP(host) === 4) return [SOCKS.ipv4, ...host.split('.').map(Number)];
  if (isIP(host) === 0) return [SOCKS.name, ...counted(host)];
  // URL rewrites a dotted tail as hex groups.
  const halves = new URL(`http://[${host.replace(/%.*/, '')}]`).hostname.slice(1, -1).split('::');
  const [before = [], after = []] = halves.map((half) => half.split(':').filter(Boolean));
  const groups = [...before, ...Array<string>(8 - before.length - after.length).fill('0'), ...after];
  return [SOCKS.ipv6, ...Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex')];
}

function counted(text: string): number[] {
  const bytes = Buffer.from(text);
  if (bytes.length > 255) throw new EnmusterError('config', 'SOCKS5 allows 255 bytes for a user, password or host.');
  return [bytes.length, ...bytes];
}

/** Stays pending if the socket ends first: the caller watches for that. */
async function read(socket: Socket, count: number): Promise<Buffer> {
  for (;;) {
    const bytes: Buffer | null = socket.read(count);
    if (bytes?.length === count) return bytes;
    await new Promise((resolve) => socket.once('readable', resolve));
    // Node announces bytes that are already buffered at once, which would spin without ever reading more.
    if (socket.readableLength < count) await new Promise((resolve) => setTimeout(resolve, 1));
    if (socket.destroyed) return new Promise(() => {});
  }
}

export function describeProxy(proxy: ProxyServer): string {
  return `The proxy ${addressOf(proxy.host, proxy.port)}`;
}

function notAProxy(proxy: ProxyServer): EnmusterError {
  return new EnmusterError('connect', `${describeProxy(proxy)} does not speak ${proxy.scheme}.`, {
    hint: `Check the scheme and the port in ${proxy.origin}.`,
  });
}

function loginRefused(proxy: ProxyServer, reply?: string): EnmusterError {
  return new EnmusterError('connect', `${describeProxy(proxy)} ${proxy.login ? 'refused the' : 'wants a'} login.`, {
    reason: 'login',
    reply,
    hint: `Give it in ${proxy.origin}, as ${proxy.scheme}://user:password@host:port.`,
  });
}

function notConnected(proxy: ProxyServer, address: string, details: ErrorDetails): EnmusterError {
  return new EnmusterError('connect', `${describeProxy(proxy)} did not connect to ${address}.`, details);
}
