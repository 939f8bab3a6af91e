import { inBackground } from '../../base/concurrency.ts';
import type { Context } from '../../base/context.ts';
import type { Target } from '../../model/target.ts';
import { createDialer } from '../dial.ts';
import type { Dialer } from '../dialer.ts';
import { addressOf } from '../handshake.ts';
import { untilFirstPacket } from '../head-start.ts';
import { type Client, chooseClient } from './choice.ts';
import type { SshConnection, SshHost } from './connection.ts';
import { Reconnecting } from './reconnecting.ts';
import { isOwnLimit } from './refusals.ts';
import type { HostConfig } from './ssh-config/host-config.ts';
import { configOf } from './ssh-config/index.ts';

/** What `start` made of a connection to the target's host, renewed after a break. */
export interface SshLink<T> {
  get(signal?: AbortSignal): Promise<T>;
  close(): void;
}

const NAMES = { system: "the system's ssh", builtin: 'the built-in SSH client' };

export async function connectSsh<T>(
  target: Target,
  context: Context,
  { compress, start }: { readonly compress: boolean; start(connection: SshConnection): Promise<T> },
): Promise<SshLink<T>> {
  const { connection, credentials, network } = target;
  const name = { host: connection.host, port: connection.port, user: await credentials.user() };
  const config = await configOf(name, target, context);
  const choice = await chooseClient(config, target, context);
  let dialer: Dialer | undefined;

  async function load(client: Client, why: string): Promise<SshHost> {
    context.detail(`Connecting with ${NAMES[client]}: ${why}.`);
    if (client === 'system')
      return new (await import('./system/host.ts')).SystemHost(config, target, context, compress);
    dialer = createDialer(target, context, { sshHost: config });
    if (dialer.direct && !config.proxyCommand) dialer = dialledAhead(dialer, config, context.signal);
    await untilFirstPacket();
    const { BuiltinHost } = await import('./builtin/host.ts');
    const settings = { ...target.ssh, pinnable: true };
    const findPassword = (user?: string) => credentials.login(user);
    return new BuiltinHost({ config, settings, findPassword, dialer, timeoutMs: network.timeoutMs, compress }, context);
  }

  let host = await load(choice.client, choice.why);
  let mayChange = choice.other;
  const either: SshHost = {
    peer: addressOf(config.host, config.port),
    connect: (signal) =>
      host.connect(signal).catch(async (error) => {
        if (!mayChange || !isOwnLimit(error)) throw error;
        mayChange = false;
        const why = `${NAMES[choice.client]} could not log in (${error.details.reply})`;
        host = await load(choice.client === 'system' ? 'builtin' : 'system', why);
        return host.connect(signal);
      }),
  };
  const sessions = new Reconnecting(either, start);
  const close = () => {
    sessions.close();
    dialer?.close();
  };
  await sessions.get(context.signal).catch((error) => {
    close();
    throw error;
  });
  return { get: (signal) => sessions.get(signal), close };
}

/** Loading ssh2 takes as long as a round trip or two, which the first connection can spend on its way. */
function dialledAhead(dialer: Dialer, { host, port }: HostConfig, signal?: AbortSignal): Dialer {
  const unused = new AbortController();
  const dialling = dialer.dial(host, port, AbortSignal.any([unused.signal, ...(signal ? [signal] : [])]));
  // The client finds a broken socket by its state.
  const ahead = [inBackground(dialling.then((socket) => socket.on('error', () => {})))];
  return {
    direct: true,
    dial: (...request) => ahead.pop() ?? dialer.dial(...request),
    close() {
      unused.abort();
      ahead.pop()?.then(
        (socket) => socket.destroy(),
        () => {},
      );
      dialer.close();
    },
  };
}
