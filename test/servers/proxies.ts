import * as fs from 'node:fs';
import { findProgram, freePort, lacksServers } from './host.ts';

const PROXY_USER = 'proxy-user';
export const PROXY_PASSWORD = 'proxy-pass';

export const lacksProxies = () => lacksServers('tinyproxy', 'microsocks');

/** An HTTP proxy. `connectPorts` are the only ones that CONNECT may reach. `destinations()` lists where it has gone. */
export async function startTinyproxy(host, { login = true, connectPorts = [] } = {}) {
  const port = await freePort();
  const lines = [`Port ${port}`, `Listen ${host.address}`, 'Timeout 120', 'LogLevel Connect', 'MaxClients 200'];
  if (login) lines.push(`BasicAuth ${PROXY_USER} ${PROXY_PASSWORD}`);
  lines.push(...connectPorts.map((allowed) => `ConnectPort ${allowed}`));
  const config = host.write(`tinyproxy-${port}.conf`, `${lines.join('\n')}\n`);
  const { log } = await host.start([findProgram('tinyproxy'), '-d', '-c', config], port);
  return {
    port,
    url: `http://${login ? `${PROXY_USER}:${PROXY_PASSWORD}@` : ''}${host.address}:${port}`,
    destinations: () => matchesIn(log, /CONNECT (\S+:\d+) HTTP/g),
  };
}

/** A SOCKS5 proxy. */
export async function startMicrosocks(host, { login = true, password = PROXY_PASSWORD } = {}) {
  const port = await freePort();
  const account = login ? ['-u', PROXY_USER, '-P', password] : [];
  const { log } = await host.start([findProgram('microsocks'), '-i', host.address, '-p', `${port}`, ...account], port);
  return {
    port,
    url: `socks5h://${login ? `${PROXY_USER}:${encodeURIComponent(password)}@` : ''}${host.address}:${port}`,
    destinations: () => matchesIn(log, /connected to (\S+:\d+)/g),
  };
}

function matchesIn(file, pattern) {
  return [...fs.readFileSync(file, 'utf8').matchAll(pattern)].map(([, match]) => match);
}
