import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self' data:",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
];

/** On every reply, refusals too. */
export const SAFETY_HEADERS = {
  'Content-Security-Policy': POLICY.join('; '),
  'X-Frame-Options': 'DENY',
  'X-Content-Type-Options': 'nosniff',
  // The token is in the URL. `no-referrer` would also turn the Origin of our own requests into "null".
  'Referrer-Policy': 'same-origin',
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Cache-Control': 'no-store',
};

/**
 * What follows the token in the request's URL, or nothing if the request may not pass. The token is the first folder
 * of the path, so that every relative request carries it. A cookie would also go to every other port of this machine.
 */
export function admit({ method, url = '', headers, socket }: IncomingMessage, token: string): string | undefined {
  const { host, origin } = headers;
  // Any other name is one that a stranger's DNS has pointed here. A browser leaves out port 80.
  const port = socket.localPort === 80 ? '' : `:${socket.localPort}`;
  if (host !== `127.0.0.1${port}` && host !== `localhost${port}`) return undefined;
  if (origin === undefined ? method !== 'GET' : origin !== `http://${host}`) return undefined;
  const [, given = '', rest] = /^\/([^/?]*)(.*)$/.exec(url) ?? [];
  const digest = (text: string) => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(given), digest(token)) ? rest : undefined;
}
