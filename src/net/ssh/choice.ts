/**
 * Which client logs in. OpenSSH's takes more round trips than the built-in one, so it is run where it brings
 * something: a way in that only it has, or a master connection that spares the login altogether.
 */
import type { Context } from '../../base/context.ts';
import type { Target } from '../../model/target.ts';
import { routeOf } from './hops.ts';
import { needsOf, textOf } from './needs.ts';
import { WINDOWS } from './ssh-config/homes.ts';
import type { HostConfig } from './ssh-config/host-config.ts';
import { configOf } from './ssh-config/index.ts';
import { usersMaster } from './system/masters.ts';

const OPENSSH_KEY = /^(-----BEGIN .*PRIVATE KEY-----\r?\n|(ssh|ecdsa|sk)-)/;

export type Client = 'system' | 'builtin';

export interface Choice {
  readonly client: Client;
  readonly why: string;
  /** Whether the other client may have a try, if this one fails for a limit of its own. */
  readonly other: boolean;
}

export async function chooseClient(config: HostConfig, target: Target, context: Context): Promise<Choice> {
  const { command } = target.ssh;
  const obstacle = obstacleToSsh(config, target);
  if (obstacle && command) context.warn(`"sshCommand" is only asked for its settings, as ${obstacle}.`);
  if (obstacle) return { client: 'builtin', why: obstacle, other: false };
  if (command) return { client: 'system', why: '"sshCommand" is set', other: false };

  const route = await routeOf(config.jumps, (hop) => configOf(hop, target, context));
  const configs = [config, ...route.map((stop) => stop.config)];
  const needs = (await Promise.all(configs.map((each) => needsOf(each, target.ssh)))).flat();
  const other = needs.every(({ kind }) => kind !== 'binding');
  const because = (why: string): Choice => ({ client: 'system', why, other });
  const master = await usersMaster(config, target, context);
  if (master) return because(`a ControlMaster ${master.running ? 'is running' : 'is to be kept'} at ${master.path}`);
  if (needs[0]) return because(`only it can use ${needs[0].what}`);
  // On Windows, each session of ssh would be a login of its own.
  if (configs.some(({ proxyCommand }) => proxyCommand) && !WINDOWS) return because('the config has a ProxyCommand');
  return { client: 'builtin', why: 'it logs in faster, and can do all that the config asks', other: true };
}

function obstacleToSsh(config: HostConfig, { ssh, network }: Target): string | undefined {
  if (ssh.command === false) return '"sshCommand" is false';
  const { hostKey, key } = ssh;
  const { proxy, tunnel, limitRate } = network;
  const [setting] = Object.entries({ hostKey, proxy, tunnel, limitRate }).find(([, value]) => value) ?? [];
  if (setting) return `ssh has nothing like "${setting}"`;
  if (key && 'text' in key) return 'ssh takes no key as text';
  // The built-in client reads more forms of key, and says what is wrong with the rest.
  const text = key && (textOf(key.file) ?? textOf(`${key.file}.pub`) ?? '');
  if (key && !OPENSSH_KEY.test(text ?? '')) return `ssh can't read ${key.file}`;
  return config.withoutSsh;
}
