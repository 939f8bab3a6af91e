import { BlockList, isIP } from 'node:net';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { bareHost, percentDecode } from './handshake.ts';

const DEFAULT_PORTS = { http: 80, https: 443, socks5: 1080, socks5h: 1080 } as const;

export interface ProxyServer {
  readonly scheme: keyof typeof DEFAULT_PORTS;
  readonly host: string;
  readonly port: number;
  readonly login?: { readonly user: string; readonly password: string };
  /** The setting or variable that named it, for messages. */
  readonly origin: string;
}

export function parseProxy(text: string, origin: string, context: Pick<Context, 'conceal'>): ProxyServer {
  const spelt = text.includes('://') ? text.trim() : `http://${text.trim()}`;
  const url = URL.canParse(spelt) ? new URL(spelt) : undefined;
  const scheme = url?.protocol.slice(0, -1) ?? '';
  // An unescaped "/", "?" or "#" in a password would turn the login into the host, so nothing may follow the port.
  if (!url?.hostname || !Object.hasOwn(DEFAULT_PORTS, scheme) || url.pathname.length > 1 || url.search || url.hash) {
    throw new EnmusterError('config', `${origin} is not the URL of a proxy.`, {
      hint: 'Write http://, https://, socks5:// or socks5h://, then [user:password@]host:port. Percent-encode the login.',
    });
  }
  const known = scheme as ProxyServer['scheme'];
  const login = url.username ? { user: percentDecode(url.username), password: percentDecode(url.password) } : undefined;
  if (login?.password) for (const secret of [url.password, login.password]) context.conceal(secret);
  return { scheme: known, host: bareHost(url.hostname), port: Number(url.port || DEFAULT_PORTS[known]), login, origin };
}

/** The proxy that the usual variables name for an HTTP or HTTPS request. */
export function proxyFromVariables(
  context: Pick<Context, 'env' | 'conceal'>,
  secure: boolean,
  host: string,
  port: number,
): ProxyServer | undefined {
  const { env } = context;
  const names = [secure ? 'https_proxy' : 'http_proxy', 'all_proxy'].flatMap((name) => [name, name.toUpperCase()]);
  const name = names.find((candidate) => env[candidate]);
  if (!name || isExempt(env.no_proxy || env.NO_PROXY || '', host, port)) return undefined;
  return parseProxy(env[name] as string, name, context);
}

/** Whether a NO_PROXY list covers a host: `*`, domains with their subdomains, addresses and ranges, with any port. */
export function isExempt(list: string, host: string, port: number): boolean {
  const name = host.toLowerCase().replace(/\.$/, '');
  const covers = (entry: string): boolean => {
    if (entry === '*') return true;
    const [, pattern = entry, onlyPort] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
    if (onlyPort && Number(onlyPort) !== port) return false;
    if (isIP(name)) return isInRange(name, bareHost(pattern));
    const domain = pattern.replace(/^\*?\./, '').replace(/\.$/, '');
    return domain !== '' && (name === domain || name.endsWith(`.${domain}`));
  };
  return list
    .toLowerCase()
    .split(/[\s,]+/)
    .some(covers);
}

function isInRange(address: string, range: string): boolean {
  const [, network = '', bits] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(range) ?? [];
  const [family, width] = isIP(address) === 6 ? (['ipv6', 128] as const) : (['ipv4', 32] as const);
  if (isIP(network) !== isIP(address) || Number(bits) > width) return false;
  const block = new BlockList();
  block.addSubnet(network, Number(bits ?? width), family);
  return block.check(address, family);
}
