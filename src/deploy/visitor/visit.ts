import { randomBytes } from 'node:crypto';
import { createHttpDispatcher, httpFailure, loginIn } from '../../net/http.ts';
import type { Job } from '../options.ts';

const MAX_REDIRECTS = 5;
const MAX_BODY_BYTES = 8 * 1024 * 1024;

export type Surroundings = Pick<Job, 'target' | 'context'>;

export interface Page {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  /** Cut off past `maxBytes`. */
  readonly body: Buffer;
}

export interface GetOptions {
  readonly maxBytes?: number;
  /** Adds a query that no cache has seen, and a cookie, as most caches ignore a request not to be used. */
  readonly pastCaches?: boolean;
}

/** Fetches pages as a visitor would, by the target's route, over connections that it keeps until `close`. */
export class Visitor {
  private readonly http;

  constructor(private readonly job: Surroundings) {
    this.http = createHttpDispatcher(job.target, job.context);
  }

  /** Follows redirects. A login in the URL stays with its origin. */
  async get(address: string | URL, { maxBytes = MAX_BODY_BYTES, pastCaches }: GetOptions = {}): Promise<Page> {
    const first = new URL(address);
    const login = basicLogin(first);
    const mark = `enmuster=${randomBytes(8).toString('hex')}`;
    let url = first;
    try {
      for (let redirects = 0; ; redirects++) {
        const needsMark = pastCaches && !url.search.includes(mark);
        const { statusCode, headers, body } = await this.http.dispatcher.request({
          origin: url.origin,
          path: url.pathname + url.search + (needsMark ? `${url.search ? '&' : '?'}${mark}` : ''),
          method: 'GET',
          headers: {
            'user-agent': 'Enmuster',
            'cache-control': 'no-cache',
            pragma: 'no-cache',
            ...(pastCaches && { cookie: mark }),
            ...(login && url.origin === first.origin ? { authorization: login } : {}),
          },
          signal: this.job.context.signal,
        });
        const page = { status: statusCode, headers, body: await readUpTo(body, maxBytes) };
        const { location } = headers;
        const isRedirect = statusCode >= 300 && statusCode < 400 && typeof location === 'string';
        if (!isRedirect || redirects === MAX_REDIRECTS) return page;
        url = new URL(location, url);
      }
    } catch (error) {
      throw httpFailure(error, url.host);
    }
  }

  /** Connects ahead of a request that must not wait. */
  warmUp(url: URL): void {
    this.http.connectAhead(url);
  }

  close(): Promise<void> {
    return this.http.close();
  }
}

export async function asVisitor<T>(job: Surroundings, work: (visitor: Visitor) => Promise<T>): Promise<T> {
  const visitor = new Visitor(job);
  try {
    return await work(visitor);
  } finally {
    await visitor.close();
  }
}

async function readUpTo(chunks: AsyncIterable<Buffer>, maxBytes: number): Promise<Buffer> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    parts.push(chunk);
    size += chunk.length;
    if (size > maxBytes) break;
  }
  return Buffer.concat(parts);
}

function basicLogin(url: URL): string | undefined {
  const { user, password } = loginIn(url);
  return user ? `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}` : undefined;
}

/** The URL without its login. */
export function printable(address: string | URL): string {
  const { origin, pathname, search } = new URL(address);
  return origin + pathname + search;
}
