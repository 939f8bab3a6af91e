import type { Readable } from 'node:stream';
import { inBackground } from '../../base/concurrency.ts';
import type { Context } from '../../base/context.ts';
import { EnmusterError, throwIfAborted } from '../../base/errors.ts';
import type { Connection, Target } from '../../model/target.ts';
import { createHttpDispatcher, type HttpDispatcher, httpFailure, quotePage } from '../../net/http.ts';
import { type Frame, findFrame, sizeOf } from './wire.ts';

export const REPLY_BYTES = 64 * 1024 * 1024;
const SLICE_BYTES = 256 * 1024;
const WARM_CONNECTIONS = 3;
const IDENTITY = { 'user-agent': 'enmuster' };

export interface PostOptions {
  readonly signal?: AbortSignal;
  /** The request's last part is sent once this resolves, and never if it rejects. */
  readonly after?: Promise<unknown>;
  /** Called when the system has taken all but that last part. */
  onSent?(): void;
}

export interface Reply {
  readonly status: number;
  /** Absent if what answered is no receiver. */
  readonly frame?: Frame;
  /** The status and the start of the page, for messages. */
  readonly summary: string;
  readonly location?: string;
}

export function isReceiverUrl({ scheme }: Connection): boolean {
  return scheme === 'http' || scheme === 'https';
}

/** The receiver's URL. It follows no redirect. */
export class Endpoint {
  readonly origin: string;
  readonly path: string;
  private readonly http: HttpDispatcher;
  private authorization?: string;

  constructor(
    readonly connection: Connection,
    private readonly target: Target,
    private readonly context: Context,
  ) {
    const { scheme, host, port, path } = connection;
    this.origin = new URL(`${scheme}://${host.includes(':') ? `[${host}]` : host}${port ? `:${port}` : ''}`).origin;
    this.path = path.startsWith('/') ? path : `/${path}`;
    this.http = createHttpDispatcher(target, context);
  }

  async post(parts: readonly Buffer[], options: PostOptions = {}): Promise<Reply> {
    const { origin, path, authorization } = this;
    const size = sizeOf(parts);
    try {
      const { statusCode, headers, body } = await this.http.dispatcher.request({
        origin,
        path,
        method: 'POST',
        signal: options.signal,
        headers: {
          'content-type': 'application/octet-stream',
          'content-length': String(size),
          ...IDENTITY,
          ...(authorization && { authorization }),
        },
        // undici takes an async iterable, which its types leave out.
        body:
          size < SLICE_BYTES && !options.after ? Buffer.concat(parts) : (send(parts, options) as unknown as Readable),
      });
      const page = await readReply(body);
      if (statusCode === 401 && /basic/i.test(String(headers['www-authenticate'])) && (await this.logIn())) {
        return await this.post(parts, options);
      }
      const frame = findFrame(page);
      const summary = `HTTP ${quotePage(statusCode, frame ? '' : page.toString('utf8', 0, 8192))}`;
      return { status: statusCode, frame, summary, location: headers.location?.toString() };
    } catch (error) {
      throwIfAborted(options.signal);
      throw httpFailure(error, this.connection.host);
    }
  }

  /** Opens spare connections, so that calls which overlap later need not wait for one. undici needs a request to. */
  warmUp(): void {
    const { origin, path } = this;
    for (let count = 1; count < Math.min(WARM_CONNECTIONS, this.target.network.connections); count++) {
      const request = this.http.dispatcher.request({ origin, path, method: 'OPTIONS', headers: IDENTITY });
      inBackground(request.then(({ body }) => body.dump()));
    }
  }

  close(): Promise<void> {
    return this.http.close();
  }

  /** For a site behind a password. Beside an FTP or SSH `connection` the login is that one's, and stays with it. */
  private async logIn(): Promise<boolean> {
    if (this.authorization || this.target.receiver.connection) return false;
    const login = await this.target.credentials.login();
    if (!login) return false;
    if (this.connection.scheme === 'http') {
      this.context.warn(`The password for ${this.origin} is sent unencrypted. Use https:// if the host has it.`);
    }
    const token = Buffer.from(`${login.user}:${login.password}`).toString('base64');
    this.context.conceal(token);
    this.authorization = `Basic ${token}`;
    return true;
  }
}

/** In slices, so that a slow link is not taken for a silent one. */
async function* send(parts: readonly Buffer[], { after, onSent }: PostOptions): AsyncIterable<Buffer> {
  for (const [index, part] of parts.entries()) {
    if (index === parts.length - 1) {
      onSent?.();
      await after;
    }
    for (let at = 0; at < part.length; at += SLICE_BYTES) yield part.subarray(at, at + SLICE_BYTES);
  }
}

async function readReply(body: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > REPLY_BYTES) {
      throw new EnmusterError('connect', `The reply is larger than ${REPLY_BYTES} bytes.`, { reason: 'unreachable' });
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
