import { EnmusterError } from '../../base/errors.ts';
import type { Connection, Target } from '../../model/target.ts';
import { withTails } from '../visitor/addresses.ts';

export function parseSiteUrl(text: string): URL {
  const url = URL.canParse(text.trim()) ? new URL(text.trim()) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password && !url.search && !url.hash) return url;
  throw new EnmusterError('usage', "--url must be the site's address, with no login, ? or #.", {
    hint: url?.username
      ? 'For a site behind a password, set "siteUrl": "https://user:${SITE_PASSWORD}@example.com/", and leave out --url.'
      : 'It looks like this: https://example.com/',
  });
}

/** Where the script may be: at the URL, or, if the target is a part of the site such as a theme, below it. */
export function connectionsFor(siteUrl: URL, target: Target, script: string): Connection[] {
  return withTails(siteUrl, target).map((folder) => connectionAt(new URL(script, folder)));
}

export function connectionAt({ protocol, hostname, port, origin, pathname }: URL): Connection {
  return {
    scheme: protocol === 'https:' ? 'https' : 'http',
    host: hostname.replace(/^\[|\]$/g, ''),
    ...(port && { port: Number(port) }),
    path: pathname,
    display: origin + pathname,
  };
}
