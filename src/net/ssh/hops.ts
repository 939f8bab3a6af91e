import { EnmusterError } from '../../base/errors.ts';
import { bareHost } from '../handshake.ts';
import type { HostConfig, HostName } from './ssh-config/host-config.ts';

export interface Hop extends HostName {
  readonly password?: string;
}

const MAX_HOPS = 16;

/** The jump hosts in order. As with `ssh`, the first is reached the way its own config says. */
export async function routeOf(
  hops: readonly string[],
  configOf: (hop: HostName) => Promise<HostConfig>,
): Promise<{ hop: Hop; config: HostConfig }[]> {
  const route: { hop: Hop; config: HostConfig }[] = [];
  for (let earlier = hops; earlier.length > 0; earlier = route[0]?.config.jumps ?? []) {
    const looking = earlier.map(parseHop).map(async (hop) => ({ hop, config: await configOf(hop) }));
    route.unshift(...(await Promise.all(looking)));
    if (route.length > MAX_HOPS) {
      throw new EnmusterError('config', `The ProxyJump settings for ${route[0]?.hop.host} go round in a circle.`, {
        hint: 'Give the jump host "ProxyJump none" in ~/.ssh/config.',
      });
    }
  }
  return route;
}

/** Takes an `ssh://` URL, or ProxyJump's `[user@]host[:port]`. */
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

export function isPort(text: string | undefined): boolean {
  return /^\d+$/.test(text ?? '') && Number(text) >= 1 && Number(text) <= 65_535;
}
