/** OpenSSH's master connections, which other runs of `ssh` share through a socket. */
import { connect, type Socket } from 'node:net';
import type { Context } from '../../../base/context.ts';
import type { Target } from '../../../model/target.ts';
import { WINDOWS } from '../ssh-config/homes.ts';
import type { HostConfig } from '../ssh-config/host-config.ts';

const HELLO_WAIT_MS = 5000;

const dead = new WeakMap<Context, Set<string>>();

/** A socket to the master, once that has said hello. It closes when the master ends. */
export function reachMaster(path: string): Promise<Socket | undefined> {
  return new Promise((resolve) => {
    const socket = connect({ path }).setTimeout(HELLO_WAIT_MS, () => socket.destroy());
    socket.on('error', () => {}).on('close', () => resolve(undefined));
    socket.on('data', () => resolve(socket.setTimeout(0)));
  });
}

export async function isRunning(path: string): Promise<boolean> {
  return (await reachMaster(path))?.destroy() !== undefined;
}

/** A master whose link has gone silent, as after a laptop's sleep, still listens. */
export function avoidMaster(path: string, context: Context): void {
  dead.set(context, (dead.get(context) ?? new Set<string>()).add(path));
}

/** The user's own master for this host, if one is running or the config would keep one. */
export async function usersMaster(
  config: HostConfig,
  { ssh, network }: Target,
  context: Context,
): Promise<{ path: string; running: boolean } | undefined> {
  const path = config.value('controlpath');
  // A master's host was not checked against the target's own list, and it left from any address.
  if (!path || WINDOWS || ssh.knownHosts || network.bind || dead.get(context)?.has(path)) return undefined;
  if (await isRunning(path)) return { path, running: true };
  const keeps = config.value('controlpersist') && /^(auto|yes|true)$/.test(config.value('controlmaster') ?? '');
  // The user's next `ssh` must not inherit a host that nobody checked.
  return keeps && !ssh.insecure ? { path, running: false } : undefined;
}
