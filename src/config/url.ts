import { existsSync } from 'node:fs';
import { posix, resolve } from 'node:path';
import type { Connection, Scheme } from '../model/target.ts';
import { refuseControls, resolveLocalPath, WINDOWS_DRIVE } from './local-path.ts';
import type { SettingLocation } from './setting-location.ts';
import { didYouMean } from './suggest.ts';
import { blankVariables, expand } from './variables.ts';

export const SCHEMES: readonly Scheme[] = [
  'ftp',
  'ftpes',
  'ftps',
  'sftp',
  'ssh',
  'http',
  'https',
  'dav',
  'davs',
  'file',
];

const SCHEME = /^([A-Za-z][A-Za-z0-9+.-]*):\/\//;
const ENCODING_HINT = 'In a URL, write / in a password as %2F, and @ in a path as %40. Or use the "password" setting.';

/** A connection, with the login that its URL holds. */
export interface Address {
  readonly connection: Connection;
  readonly user?: string;
  readonly password?: string;
}

/** Still encoded. The rest starts at the host. */
interface Parts {
  readonly scheme: string;
  readonly user?: string;
  readonly password?: string;
  readonly rest: string;
}

export function hasScheme(text: string): boolean {
  return SCHEME.test(text.trim());
}

/** Whether an argument is a URL or a path, rather than a name. */
export function isAddress(text: string): boolean {
  return /[/\\@]|^\.\.?$/.test(text);
}

/** The login ends at the last `@` before the path, so that a user name can be an e-mail address. */
export function splitUrl(url: string): Parts | undefined {
  const [start, scheme] = SCHEME.exec(url) ?? [];
  if (!start || !scheme) return undefined;
  const tail = url.slice(start.length);
  const shape = blankVariables(tail);
  const at = (shape.split('/', 1)[0] as string).lastIndexOf('@');
  if (at === -1) return { scheme, rest: tail };
  const colon = shape.slice(0, at).indexOf(':');
  const password = colon === -1 ? undefined : tail.slice(colon + 1, at);
  return { scheme, user: tail.slice(0, colon === -1 ? at : colon), password, rest: tail.slice(at + 1) };
}

/** For text that may not be a sound URL: hides all that could be a password. */
export function maskUrl(url: string): string {
  const shape = blankVariables(url);
  const colon = shape.indexOf(':', SCHEME.exec(url)?.[0].length ?? 0);
  const at = shape.lastIndexOf('@');
  if (colon === -1 || at < colon) return url;
  return `${url.slice(0, colon)}:***${url.slice(at)}`;
}

/** A variable in the login is taken as it is, so a password needs no encoding there. */
export function expandUrl(template: string, place: SettingLocation): string {
  const parts = splitUrl(template.trim());
  if (parts?.user === undefined) return expand(template, place).trim();
  const login = [parts.user, parts.password].flatMap((part) =>
    part === undefined ? [] : expand(part, place, encodeURIComponent),
  );
  return `${parts.scheme}://${login.join(':')}@${expand(parts.rest, place).trim()}`;
}

/** A `%` that starts no escape is itself. */
export function decodePart(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** No error quotes more of a URL than its scheme: any other part might be a misplaced piece of a password. */
export function parseAddress(url: string, place: SettingLocation): Address {
  const parts = splitUrl(url);
  if (!parts) return localAddress(barePath(url, place));
  const scheme = schemeAmong(parts.scheme, SCHEMES, place);
  if (scheme === 'file') return localAddress(filePath(url, place));

  const { host, port, hostAndPort, tail, user, password } = parseServer(parts, place);
  const origin = `${scheme}://${parts.user ? `${parts.user}@` : ''}${hostAndPort}`;
  const server = { scheme, host, ...(port !== undefined && { port }), display: origin + tail };
  if (!/^(http|dav)/.test(scheme)) return { connection: { ...server, path: loginPath(tail, place) }, user, password };

  const isReceiver = scheme.startsWith('http');
  const web = new URL(
    `http://host${tail.startsWith('/') ? '' : '/'}${isReceiver ? tail : tail.replaceAll('#', '%23')}`,
  );
  const instance = decodePart(web.hash.slice(1));
  return { connection: { ...server, path: web.pathname + web.search, ...(instance && { instance }) }, user, password };
}

/** For a proxy or a jump host: the URL in a form that `new URL` reads the same way. */
export function normaliseServerUrl(url: string, schemes: readonly string[], place: SettingLocation): string {
  const parts = splitUrl(hasScheme(url) ? url : `${schemes[0]}://${url}`) as Parts;
  const scheme = schemeAmong(parts.scheme, schemes, place);
  const { hostAndPort, tail, user, password } = parseServer(parts, place);
  if (tail.length > 1) place.fail('this URL takes no path.');
  const login = encodeURIComponent(user ?? '') + (password ? `:${encodeURIComponent(password)}` : '');
  return `${scheme}://${login && `${login}@`}${hostAndPort}`;
}

function schemeAmong<T extends string>(written: string, schemes: readonly T[], place: SettingLocation): T {
  const scheme = schemes.find((name) => name === written.toLowerCase());
  if (scheme) return scheme;
  place.inUse();
  const guess = didYouMean(written.replace(/^web/i, ''), schemes);
  return place.fail(`unknown protocol "${written}".${guess}`, `Use one of: ${schemes.join(', ')}.`, 'protocol');
}

/** In `user:12/3@host`, what looks like a host, a port and a path may be a login. */
export function refuseUnclearLogin({ scheme, password, rest }: Parts, place: SettingLocation): void {
  const shape = blankVariables(rest);
  const hasColon = password !== undefined || /^[^/[]*:/.test(shape);
  if (hasColon && shape.includes('@') && scheme.toLowerCase() !== 'file')
    place.fail("can't tell where the URL's password ends.", ENCODING_HINT);
}

function parseServer(parts: Parts, place: SettingLocation) {
  const { conceal } = place.inUse();
  const password = parts.password ? decodePart(parts.password) : undefined;
  const user = parts.user ? refuseControls(decodePart(parts.user), place) : undefined;
  for (const secret of new Set([parts.password, password])) if (secret) conceal(secret);

  const authority = parts.rest.split(/[/?#]/, 1)[0] as string;
  const tail = parts.rest.slice(authority.length);
  refuseUnclearLogin(parts, place);

  const match = /^(?:\[([\da-f:.]+(?:%[\w.]+)?)\]|((?![.-])[\w.\u00a1-\uffff-]+))(?::(.*))?$/i.exec(authority);
  if (!match) place.fail('the URL has no valid host name.', 'It looks like this: sftp://user@example.com/path');
  const [, address, name, digits] = match;
  const port = digits === undefined ? undefined : /^\d+$/.test(digits) ? Number(digits) : 0;
  if (port !== undefined && (port < 1 || port > 65535)) {
    place.fail(
      "the URL's port must be a number from 1 to 65535.",
      'A path follows the host with no colon: host/path, or host//path for an absolute one.',
    );
  }
  // Case is kept, as a name may be an alias in ~/.ssh/config.
  return {
    host: (address ?? name) as string,
    port,
    hostAndPort: authority,
    tail: refuseControls(tail, place),
    user,
    password,
  };
}

function loginPath(tail: string, place: SettingLocation): string {
  if (tail !== '' && !tail.startsWith('/')) place.fail('a / must follow the host name.', ENCODING_HINT);
  const written = refuseControls(decodePart(tail.slice(1).replaceAll('\\', '/')), place);
  const path = posix.normalize(written.replace(/^~(\/+|$)/, '')).replace(/(?<=.)\/$/, '');
  return path === '.' ? '' : path;
}

function localAddress(path: string): Address {
  return { connection: { scheme: 'file', host: '', path, display: path } };
}

function filePath(url: string, place: SettingLocation): string {
  const path = decodePart(url.replace(/^file:\/\/(localhost(?=\/))?/i, '')).replace(/^\/(?=[A-Za-z]:[\\/])/, '');
  if (path.startsWith('/') || WINDOWS_DRIVE.test(path)) return resolveLocalPath(path, place);
  return place.fail('a file:// URL needs an absolute path.', 'Write file:///absolute/path, or a bare relative path.');
}

/** A URL that lacks its scheme must not be deployed to a new local folder of that name. */
function barePath(text: string, place: SettingLocation): string {
  const first = text.split(/[/\\]/, 1)[0] as string;
  const looksRemote =
    /[@:]|^[\w-]+(\.[\w-]+)+$/.test(first) || SCHEMES.some((scheme) => text.startsWith(`${scheme}//`));
  if (looksRemote && !WINDOWS_DRIVE.test(text) && !existsSync(resolve(place.folder, first))) {
    place.inUse();
    place.fail(
      'this looks like a host, but has no protocol.',
      'Write a URL such as sftp://user@example.com/path, or start a local folder with ./',
    );
  }
  return resolveLocalPath(text, place);
}
