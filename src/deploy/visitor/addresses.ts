/** Where on the web a target's files may be. Only trying an address proves it. */
import { childOf, isWithin } from '../../base/paths.ts';
import type { Target } from '../../model/target.ts';
import type { Transport } from '../../transport/transport.ts';

/** Where frameworks keep the part of a project that is served. */
export const USUAL_WEB_ROOTS = ['public', 'web', 'webroot', 'public_html', 'htdocs', 'httpdocs', 'www', 'html'];

export interface SiteAddresses {
  /** Folder URLs, the likeliest first. One of them should show the web root. */
  readonly urls: readonly URL[];
  /** They come from `healthCheck`, whose page may belong to another site: finding nothing there proves nothing. */
  readonly guessed: boolean;
}

export function siteAddresses(target: Target): SiteAddresses | undefined {
  const { siteUrl, webRoot, connection, steps } = target;
  if (siteUrl) {
    const url = new URL(siteUrl);
    return { urls: webRoot === undefined ? withTails(url, target) : [url], guessed: false };
  }
  // `server install` puts the script in the web root. One that was set up by hand may be anywhere.
  const receiver = target.receiver.connection ?? (connection.scheme.startsWith('http') ? connection : undefined);
  const beside = receiver ? [new URL('.', receiver.display)] : [];
  if (receiver && !receiver.instance && /\/enmuster-[0-9a-f]{32}\.php$/.test(receiver.path)) {
    return { urls: beside, guessed: false };
  }
  const urls = [...beside, ...(steps.healthCheck ? foldersAbove(new URL(steps.healthCheck.url)) : [])];
  return urls.length > 0 ? { urls, guessed: true } : undefined;
}

/** The URL, then those below it where a target that is a part of the site, such as a theme, would be. */
export function withTails(siteUrl: URL, { connection }: Target): URL[] {
  const isFolder = !connection.scheme.startsWith('http');
  const names = isFolder ? connection.path.split(/[/\\]/).filter((name) => name && name !== '..') : [];
  const encoded = connection.scheme.startsWith('dav') ? names : names.map(encodeURIComponent);
  return Array.from({ length: names.length + 1 }, (_, count) => {
    const url = new URL(siteUrl);
    url.pathname = [url.pathname.replace(/\/+$/, ''), ...encoded.slice(names.length - count), ''].join('/');
    return url;
  });
}

function foldersAbove(page: URL): URL[] {
  const depth = page.pathname.split('/').length - 1;
  return Array.from({ length: depth }, (_, level) => new URL(`./${'../'.repeat(depth - 1 - level)}`, page));
}

/** The folders that may be the web root, of a site that has these paths. */
export function webRootsAmong({ webRoot }: Target, paths: Iterable<string>): string[] {
  if (webRoot !== undefined) return [webRoot];
  const tops = new Set([...paths].map((path) => path.slice(0, path.indexOf('/') + 1)));
  return ['', ...USUAL_WEB_ROOTS.filter((folder) => tops.has(`${folder}/`))];
}

/** Those that the host has. */
export async function webRootsOnHost({ webRoot }: Target, transport: Transport) {
  const folders = webRoot === undefined ? ['', ...USUAL_WEB_ROOTS] : [webRoot];
  const stats = await transport.stat(folders);
  return folders.filter((_, index) => stats[index] && stats[index].kind !== 'file');
}

export function below(bases: readonly string[], folders: readonly string[]): string[] {
  return bases.flatMap((base) => folders.map((folder) => (folder === '' ? base : childOf(base, folder))));
}

/** The address of a site path, if `url` serves `folder`. */
export function addressOf(path: string, url: URL, folder: string): URL | undefined {
  if (!isWithin(path, folder)) return undefined;
  const rest = folder === '' ? path : path.slice(folder.length + 1);
  return new URL(`./${rest.split('/').map(encodeURIComponent).join('/')}`, url);
}
