import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import type { ClientChannel } from 'ssh2';
import type { Context } from '../../base/context.ts';
import { EnmusterError, interrupted, messageOf } from '../../base/errors.ts';
import type { Credentials, Target } from '../../model/target.ts';
import type { Dialer } from '../dialer.ts';
import { addressOf, bareHost } from '../handshake.ts';
import { configOf, type HostName, isPort } from './config.ts';
import { ChannelRefused, type SshConnection } from './connection.ts';
import { SshHost } from './host.ts';
import { Reconnecting } from './reconnecting.ts';

interface Hop extends HostName {
  readonly password?: string;
}

const MAX_HOPS = 16;

/** Dials through SSH jump hosts, each an `ssh://` URL or ProxyJump's `[user@]host[:port]`. Logs in at the first dial. */
export function openTunnel(hops: readonly string[], target: Target, context: Context, base: Dialer): Dialer {
  const route = hops.map(parseHop);
  // As with `ssh`, the first hop is reached the way its own config says.
  for (let earlier = route; earlier[0]; ) {
    earlier = configOf(earlier[0], context).jumps.map(parseHop);
    route.unshift(...earlier);
    if (route.length > MAX_HOPS) {
      throw new EnmusterError('config', `The ProxyJump settings for ${route[0]?.host} go round in a circle.`, {
        hint: 'Give the jump host "ProxyJump none" in ~/.ssh/config.',
      });
    }
  }
  // `hostKey` is about the last SSH host on the way, which is the target's own if it has one.
  const pinned = ['ssh', 'sftp'].includes(target.connection.scheme) ? undefined : route.at(-1);
  return route.reduce((dialer, hop) => jumpThrough(hop, hop === pinned, target, context, dialer), base);
}

export function parseHop(text: string): Hop {
  const isUrl = /^ssh:\/\//i.test(text);
  const address = isUrl ? text.slice('ssh://'.length) : text;
  const [, login, host, port] = /^(?:(.*)@)?(\[[^\]]+\]|[^\s:/@[\]]+)(?::(\d+))?\/?$/s.exec(address) ?? [];
  if (host === undefined || (port !== undefined && !isPort(port))) {
    throw new EnmusterError('config', `"${address.replace(/^.*@/s, '')}" is not the address of a jump host.`, {
      hint: 'Write it as ssh://user@host:port.',
    });
  }
  const [user, password] = isUrl ? (login?.split(/:(.*)/s, 2).map(decode) ?? []) : [login];
  return { host: bareHost(host), port: port ? Number(port) : undefined, user: user || undefined, password };
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function jumpThrough(hop: Hop, pinnable: boolean, target: Target, context: Context, dialer: Dialer): Dialer {
  const { timeoutMs } = target.network;
  const config = configOf(hop, context);
  const settings = { ...target.ssh, pinnable, hostKey: pinnable ? target.ssh.hostKey : undefined };
  const host = new SshHost({ config, settings, findPassword: passwordOf(hop, context), dialer, timeoutMs }, context);
  const connections = new Reconnecting(host, async (connection) => connection);
  return {
    direct: false,
    async dial(name, port, signal) {
      const connection = await connections.get(signal);
      const channel = await within(connection.forward(name, port), timeoutMs, signal).catch((error) => {
        if (!(error instanceof ChannelRefused)) throw error;
        throw new EnmusterError(
          'connect',
          `The jump host ${host.peer} could not connect to ${addressOf(name, port)}.`,
          {
            reason: 'unreachable',
            reply: error.message,
            hint: 'Check the host and port as the jump host sees them, and that it allows forwarding (AllowTcpForwarding).',
          },
        );
      });
      return asSocket(channel, connection);
    },
    close() {
      connections.close();
      dialer.close();
    },
  };
}

/** A jump host gets its URL's password or a typed one, and never the target's. */
function passwordOf(hop: Hop, context: Context): Credentials['login'] {
  let asked: Promise<string> | undefined;
  return async (user = '') => {
    if (hop.password === undefined) asked ??= context.prompter?.secret(`Password for ${user} on ${hop.host}`);
    const password = hop.password ?? (await asked);
    if (password === undefined) return undefined;
    context.conceal(password);
    return { user, password };
  };
}

function within(opening: Promise<ClientChannel>, timeoutMs: number, signal?: AbortSignal): Promise<ClientChannel> {
  return new Promise((resolve, reject) => {
    const giveUp = (error: Error) => {
      reject(error);
      opening.then((channel) => channel.close(), reject);
    };
    const abort = () => giveUp(interrupted());
    const timer = setTimeout(() => giveUp(new ChannelRefused(`No answer in ${timeoutMs / 1000} s`)), timeoutMs);
    signal?.addEventListener('abort', abort);
    opening.then(resolve, reject).finally(() => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
    });
  });
}

/** TLS, FTP and HTTP libraries need a real socket, with its time-outs and addresses: a loopback pair gives one. */
async function asSocket(channel: ClientChannel, connection: SshConnection): Promise<Socket> {
  channel.stderr.resume();
  const [outer, inner] = await socketPair().catch((cause) => {
    channel.close();
    throw new EnmusterError('connect', 'Could not open a local socket for the tunnel.', { reply: messageOf(cause) });
  });
  // A reset, so that a transfer that was cut is not taken for one that ended.
  const unwatch = connection.watch(() => inner.destroyed || inner.writableEnded || inner.resetAndDestroy());
  inner.on('close', (failed) => {
    unwatch();
    channel.resume();
    if (failed) channel.close();
    else channel.end(() => channel.close());
  });
  channel.on('close', () => inner.unpipe(channel).resume());
  inner.pipe(channel).pipe(inner);
  return outer;
}

async function socketPair(): Promise<[Socket, Socket]> {
  const server = createServer({ noDelay: true, allowHalfOpen: true });
  const accepted: Socket[] = [];
  server.on('connection', (socket) => accepted.push(socket.on('error', () => {})));
  let inner: Socket | undefined;
  try {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const outer = connect({ host: '127.0.0.1', port: (server.address() as AddressInfo).port, noDelay: true });
    await once(
      outer.on('error', () => {}),
      'connect',
    );
    // Another local program could reach the port too: only our own socket is let into the tunnel.
    const isOurs = (socket: Socket) => socket.remotePort === outer.localPort && socket.remoteAddress === '127.0.0.1';
    for (inner = accepted.find(isOurs); !inner; inner = accepted.find(isOurs)) await once(server, 'connection');
    return [outer, inner];
  } finally {
    server.close();
    for (const socket of accepted) if (socket !== inner) socket.destroy();
  }
}
