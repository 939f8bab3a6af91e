import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import type { Context } from '../base/context.ts';
import { codeOf, EnmusterError, messageOf, throwIfAborted } from '../base/errors.ts';
import type { NetworkSettings, Target } from '../model/target.ts';
import type { Dialer } from './dialer.ts';
import { addressOf, handshake } from './handshake.ts';
import { askProxy, describeProxy } from './proxy.ts';
import { type ProxyServer, parseProxy, proxyFromVariables } from './proxy-choice.ts';
import { limiterOf, limitWrites } from './rate.ts';
import { firstLeg } from './ssh/first-leg.ts';
import type { HostConfig } from './ssh/ssh-config/host-config.ts';

export interface DialerOptions {
  /** The config of the SSH host to be dialled. The target's `tunnel` overrides its route, as `ssh -J` does. */
  readonly sshHost?: HostConfig;
  /** Obey `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy` where the target has no proxy and no tunnel. */
  readonly proxyVariables?: boolean;
  /** Picks `https_proxy` over `http_proxy`. By default, the scheme of the target's connection decides. */
  readonly secure?: boolean;
}

const KEEP_ALIVE_MS = 30_000;

/** The way to a host is: from `bind`, through the proxy, through the tunnel. */
export function createDialer(target: Target, context: Context, options: DialerOptions = {}): Dialer {
  const { network, connection } = target;
  const { sshHost } = options;
  const hops = network.tunnel ? [network.tunnel] : (sshHost?.jumps ?? []);
  const secure = options.secure ?? ['https', 'davs'].includes(connection.scheme);
  const configured = network.proxy ? parseProxy(network.proxy, 'The "proxy" setting', context) : undefined;
  const obeyVariables = options.proxyVariables && hops.length === 0;
  const proxyFor = (host: string, port: number) =>
    configured ?? (obeyVariables ? proxyFromVariables(context, secure, host, port) : undefined);

  const dialFrom = (bind?: string): Dialer => ({
    get direct() {
      return !proxyFor(connection.host, connection.port ?? (secure ? 443 : 80));
    },
    async dial(host, port, signal) {
      const proxy = proxyFor(host, port);
      const through = proxy ? ` through the proxy ${addressOf(proxy.host, proxy.port)}` : '';
      context.trace?.(`Connecting to ${addressOf(host, port)}${through}`);
      return proxy
        ? dialThrough(proxy, host, port, target, context, signal)
        : dialDirect(host, port, { ...network, bind }, signal);
    },
    close() {},
  });
  const base = dialFrom(network.bind);

  let tunnel: Promise<Dialer> | undefined;
  const route = (): Dialer | Promise<Dialer> => {
    if (hops.length === 0) return sshHost ? firstLeg(sshHost, target, context, dialFrom) : base;
    tunnel ??= import('./ssh/tunnel.ts').then(({ openTunnel }) => openTunnel(hops, target, context, dialFrom));
    return tunnel;
  };
  return {
    get direct() {
      return hops.length === 0 && base.direct;
    },
    async dial(host, port, signal) {
      throwIfAborted(signal);
      return limitWrites(await (await route()).dial(host, port, signal), limiterOf(network));
    },
    close() {
      tunnel?.then((dialer) => dialer.close()).catch(() => {});
      tunnel = undefined;
    },
  };
}

async function dialDirect(
  host: string,
  port: number,
  { bind, timeoutMs }: NetworkSettings,
  signal: AbortSignal | undefined,
  peer = addressOf(host, port),
): Promise<Socket> {
  try {
    const socket = connect({
      host,
      port,
      localAddress: bind,
      family: bind ? isIP(bind) : 0,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: KEEP_ALIVE_MS,
      // Node's 250 ms gives up on a distant host's first address, and then fails on an IPv6 one with no route.
      autoSelectFamilyAttemptTimeout: 1500,
    });
    await handshake(socket, { timeoutMs, signal, peer }, once(socket, 'connect'));
    return socket;
  } catch (error) {
    throw error instanceof EnmusterError ? error : dialFailure(error, peer.replace(/^The/, 'the'), bind);
  }
}

async function dialThrough(
  proxy: ProxyServer,
  host: string,
  port: number,
  { network, tls }: Target,
  context: Context,
  signal: AbortSignal | undefined,
): Promise<Socket> {
  const { timeoutMs } = network;
  const peer = describeProxy(proxy);
  let socket = await dialDirect(proxy.host, proxy.port, network, signal, peer);
  if (proxy.scheme === 'https') {
    const { startTls } = await import('./tls.ts');
    socket = await startTls(socket, { host: proxy.host, settings: tls, role: 'proxy', context, timeoutMs, signal });
  }
  await handshake(socket, { timeoutMs, signal, peer }, askProxy(socket, proxy, host, port)).catch((error) => {
    throw error instanceof EnmusterError ? error : dialFailure(error, `${addressOf(host, port)} through the proxy`);
  });
  return socket;
}

function dialFailure(cause: unknown, peer: string, bind?: string): EnmusterError {
  const causes: unknown[] = cause instanceof AggregateError ? cause.errors : [cause];
  const reply = causes.map(messageOf).join('; ');
  const code = codeOf(cause);
  if (bind && (code === 'ERR_INVALID_IP_ADDRESS' || reply.startsWith('bind '))) {
    const hint = 'Set "bind" to an IP address of this machine, of the same family as the host\'s.';
    return new EnmusterError('config', `Could not connect from ${bind}.`, { reply, hint, cause });
  }
  const unknownName = code === 'ENOTFOUND' || code === 'EAI_AGAIN';
  const hint = unknownName
    ? 'The name was not found: check its spelling, and that this machine is online.'
    : 'Check the host and the port, and that no firewall is in the way.';
  return new EnmusterError('connect', `Could not connect to ${peer}.`, { reason: 'unreachable', reply, hint, cause });
}
