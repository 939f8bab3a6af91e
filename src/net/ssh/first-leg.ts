import type { Socket } from 'node:net';
import type { Context } from '../../base/context.ts';
import type { Target } from '../../model/target.ts';
import type { Dialer } from '../dialer.ts';
import { socketPair } from './socket-pair.ts';
import type { HostConfig } from './ssh-config/host-config.ts';
import { startTied } from './system/program.ts';

const ANY_ADDRESS: Readonly<Record<string, string>> = { inet: '0.0.0.0', inet6: '::' };

/** How the config says to reach the first SSH host on the way. The target's `proxy` and `bind` outrank it. */
export function firstLeg(
  config: HostConfig,
  target: Target,
  context: Context,
  dialFrom: (bind?: string) => Dialer,
): Dialer {
  const { proxy, bind } = target.network;
  const { proxyCommand } = config;
  if (proxy) return dialFrom(bind);
  if (proxyCommand) return { direct: false, dial: () => dialByCommand(proxyCommand, target, context), close() {} };
  return dialFrom(bind ?? config.value('bindaddress') ?? ANY_ADDRESS[config.value('addressfamily') ?? '']);
}

async function dialByCommand(command: string, target: Target, context: Context): Promise<Socket> {
  const [outer, inner] = await socketPair();
  const env = { ...context.env, SSH_ASKPASS_REQUIRE: 'never' };
  const { child, stop } = startTied(command, { cwd: target.baseFolder, env });
  let words = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    words = `${words}${text}`.slice(-2000);
  });
  inner.pipe(child.stdin);
  child.stdout.pipe(inner, { end: false });
  outer.on('close', stop).on('close', () => inner.destroy());
  child.on('close', (status) => {
    if (status) outer.destroy(new Error(`The ProxyCommand exited with ${status}. ${words}`.trim()));
    else inner.end();
  });
  return outer;
}
