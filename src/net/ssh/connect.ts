import type { Context } from '../../base/context.ts';
import type { Target } from '../../model/target.ts';
import { createDialer } from '../dial.ts';
import { configOf } from './config.ts';
import type { SshConnection } from './connection.ts';
import { SshHost } from './host.ts';
import { Reconnecting } from './reconnecting.ts';

/** What `start` made of a connection to the target's host, renewed after a break. */
export interface SshLink<T> {
  get(signal?: AbortSignal): Promise<T>;
  close(): void;
}

export async function connectSsh<T>(
  target: Target,
  context: Context,
  options: { readonly compress: boolean; start(connection: SshConnection): Promise<T> },
): Promise<SshLink<T>> {
  const { connection, credentials, network } = target;
  const config = configOf({ host: connection.host, port: connection.port, user: await credentials.user() }, context);
  if (config.hasProxyCommand && !network.proxy && !network.tunnel) {
    context.warn(`The ProxyCommand for ${connection.host} is not run. Use ProxyJump, "tunnel" or "proxy" instead.`);
  }
  const dialer = createDialer(target, context, { jumps: config.jumps });
  const host = new SshHost(
    {
      config,
      settings: { ...target.ssh, pinnable: true },
      findPassword: (user) => credentials.login(user),
      dialer,
      timeoutMs: network.timeoutMs,
      compress: options.compress,
    },
    context,
  );
  const sessions = new Reconnecting(host, options.start);
  const close = () => {
    sessions.close();
    dialer.close();
  };
  await sessions.get(context.signal).catch((error) => {
    close();
    throw error;
  });
  return { get: (signal) => sessions.get(signal), close };
}
