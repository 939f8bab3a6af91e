import { EnmusterError } from '../../base/errors.ts';
import type { Connection, Target } from '../../model/target.ts';

export function parseSiteUrl(text: string): URL {
  const url = URL.canParse(text.trim()) ? new URL(text.trim()) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password && !url.search && !url.hash) return url;
  throw new EnmusterError('usage', "--url must be the site's address, with no login, ? or #.", {
    hint: 'It looks like this: https://example.com/',
  });
}

/** Where the script may be: at the URL, or, if the target is a part of the site such as a theme, below it. */
export function connectionsFor(siteUrl: URL, target: Target, script: string): Connection[] {
  const names = target.connection.path.split(/[/\\]/).filter((name) => name && name !== '..');
  const tails = Array.from({ length: names.length + 1 }, (_, count) => names.slice(names.length - count));
  return tails.map((tail) => {
    const path = [siteUrl.pathname.replace(/\/+$/, ''), ...tail.map(encodeURIComponent), script].join('/');
    return {
      scheme: siteUrl.protocol === 'https:' ? 'https' : 'http',
      host: siteUrl.hostname.replace(/^\[|\]$/g, ''),
      ...(siteUrl.port && { port: Number(siteUrl.port) }),
      path,
      display: siteUrl.origin + path,
    };
  });
}
