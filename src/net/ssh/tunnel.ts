import type { Socket } from 'node:net';
import type { ClientChannel } from 'ssh2';
import type { Context } from '../../base/context.ts';
import { EnmusterError, interrupted, messageOf } from '../../base/errors.ts';
import type { Credentials, Target } from '../../model/target.ts';
import type { Dialer } from '../dialer.ts';
import { addressOf } from '../handshake.ts';
import { BuiltinHost } from './builtin/host.ts';
import { ChannelRefused, type SshConnection } from './connection.ts';
import { firstLeg } from './first-leg.ts';
import { type Hop, routeOf } from './hops.ts';
import { Reconnecting } from './reconnecting.ts';
import { socketPair } from './socket-pair.ts';
import type { HostConfig } from './ssh-config/host-config.ts';
import { configOf } from './ssh-config/index.ts';

/** Dials through SSH jump hosts, by the built-in client. Logs in at the first dial. */
export async function openTunnel(
  hops: readonly string[],
  target: Target,
  context: Context,
  dialFrom: (bind?: string) => Dialer,
): Promise<Dialer> {
  const route = await routeOf(hops, (hop) => configOf(hop, target, context));
  // `hostKey` is about the last SSH host on the way, which is the target's own if it has one.
  const pinned = ['ssh', 'sftp'].includes(target.connection.scheme) ? undefined : route.at(-1);
  const start = route[0] ? firstLeg(route[0].config, target, context, dialFrom) : dialFrom(target.network.bind);
  return route.reduce((dialer, stop) => jumpThrough(stop, stop === pinned, target, context, dialer), start);
}

function jumpThrough(
  { hop, config }: { hop: Hop; config: HostConfig },
  pinnable: boolean,
  target: Target,
  context: Context,
  dialer: Dialer,
): Dialer {
  const { timeoutMs } = target.network;
  const settings = { ...target.ssh, pinnable, hostKey: pinnable ? target.ssh.hostKey : undefined };
  const host = new BuiltinHost(
    { config, settings, findPassword: passwordOf(hop, context), dialer, timeoutMs },
    context,
  );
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
