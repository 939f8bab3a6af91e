import { createHttpDispatcher, httpFailure } from '../../net/http.ts';
import type { Job } from '../options.ts';

const MAX_REDIRECTS = 5;
const MAX_BODY_BYTES = 8 * 1024 * 1024;

export interface Page {
  readonly status: number;
  readonly body: string;
}

/** Fetches a page of the site as a visitor would, by the target's route. A login in the URL stays with its origin. */
export async function visit({ target, context }: Pick<Job, 'target' | 'context'>, address: string): Promise<Page> {
  const http = createHttpDispatcher(target, context);
  const first = new URL(address);
  const login =
    first.username && Buffer.from(decodeURIComponent(`${first.username}:${first.password}`)).toString('base64');
  let url = first;
  try {
    for (let redirects = 0; ; redirects++) {
      const { statusCode, headers, body } = await http.dispatcher.request({
        origin: url.origin,
        path: url.pathname + url.search,
        method: 'GET',
        headers: {
          'user-agent': 'Enmuster',
          'cache-control': 'no-cache',
          ...(login && url.origin === first.origin ? { authorization: `Basic ${login}` } : {}),
        },
        signal: context.signal,
      });
      const parts: Buffer[] = [];
      let size = 0;
      for await (const chunk of body as AsyncIterable<Buffer>) {
        parts.push(chunk);
        size += chunk.length;
        if (size > MAX_BODY_BYTES) break;
      }
      const { location } = headers;
      const isRedirect = statusCode >= 300 && statusCode < 400 && typeof location === 'string';
      if (!isRedirect || redirects === MAX_REDIRECTS) return { status: statusCode, body: String(Buffer.concat(parts)) };
      url = new URL(location, url);
    }
  } catch (error) {
    throw httpFailure(error, url.host);
  } finally {
    await http.close();
  }
}

/** The URL without its login. */
export function printable(address: string): string {
  const { origin, pathname, search } = new URL(address);
  return origin + pathname + search;
}
