import { EnmusterError } from '../../base/errors.ts';
import type { Connection } from '../../model/target.ts';
import { addressOf, percentDecode } from '../../net/handshake.ts';

/** The URL of the site's root, and the URL paths of what lies in it. */
export class DavRoot {
  readonly origin: string;
  readonly hostname: string;
  readonly secure: boolean;
  /** Still encoded. */
  readonly segments: readonly string[];
  private readonly query: string;

  constructor(url: URL) {
    this.origin = url.origin;
    this.hostname = url.hostname;
    this.secure = url.protocol === 'https:';
    this.segments = url.pathname.split('/').filter(Boolean);
    this.query = url.search;
  }

  static of({ scheme, host, port, path }: Connection): DavRoot {
    const [protocol, usualPort] = scheme === 'davs' ? ['https', 443] : ['http', 80];
    const url = `${protocol}://${addressOf(host, port ?? usualPort)}/${path.replace(/^\//, '')}`;
    if (!URL.canParse(url)) throw new EnmusterError('config', `"${host}" is not a host name.`);
    return new DavRoot(new URL(url));
  }

  /** As a user would write it in `connection`. */
  get display(): string {
    return `${this.origin.replace(/^http/, 'dav')}/${this.segments.join('/')}`;
  }

  /** An absolute site path starts at the top of the server's URLs. */
  segmentsOf(path: string): string[] {
    const segments = path.startsWith('/') ? [] : [...this.segments];
    for (const name of path.split('/')) {
      if (name === '' || name === '.') continue;
      if (name !== '..') segments.push(encodeName(name));
      else if (segments.pop() === undefined) {
        const hint = 'Over WebDAV, "stateDir" must lie within what the server shares.';
        throw new EnmusterError('config', `${path} is above the top of ${this.origin}.`, { path, hint });
      }
    }
    return segments;
  }

  /** The request target for a site path. */
  locate(path: string, asFolder = false): string {
    const segments = this.segmentsOf(path);
    const slash = (asFolder || path === '') && segments.length > 0 ? '/' : '';
    return `/${segments.join('/')}${slash}${this.query}`;
  }

  /**
   * The root that a redirect of this one leads to, if it is safe to follow: the same server, or its HTTPS side, and a
   * folder of the same name. Hosts also redirect what is missing to a login page, or to their top folder.
   */
  movedTo(url: URL): DavRoot | undefined {
    const moved = new DavRoot(url);
    const upgraded = !this.secure && moved.secure && moved.hostname === this.hostname;
    const sameName = percentDecode(moved.segments.at(-1) ?? '') === percentDecode(this.segments.at(-1) ?? '');
    return (moved.origin === this.origin || upgraded) && sameName ? moved : undefined;
  }
}

function encodeName(name: string): string {
  return encodeURIComponent(name).replace(/[!'()*]/g, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`);
}
