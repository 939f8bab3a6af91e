import type { Readable } from 'node:stream';
import { inBackground } from '../../base/concurrency.ts';
import type { Context } from '../../base/context.ts';
import { EnmusterError, throwIfAborted } from '../../base/errors.ts';
import type { Connection, Target } from '../../model/target.ts';
import { createHttpDispatcher, type HttpDispatcher, httpFailure, loginIn, quotePage } from '../../net/http.ts';
import { HttpPacer, type HttpReply } from '../http-pacer.ts';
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
  /** It is the rest of a switch that has begun. */
  readonly insist?: boolean;
}

export interface Reply extends HttpReply {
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
  private readonly pacer: HttpPacer;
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
    this.pacer = HttpPacer.of(this.origin, target.network.timeoutMs, context);
  }

  /** A request that the host turns away goes again unchanged: the receiver runs none twice, whoever faked the refusal. */
  post(parts: readonly Buffer[], options: PostOptions = {}): Promise<Reply> {
    const { pacer } = this;
    const hasDetour = !isReceiverUrl(this.target.connection);
    const paced = async (): Promise<Reply> => {
      for (;;) {
        // A request that waits half sent may hold the place that the one ahead of it needs.
        if (pacer.isSlowed) await options.after;
        await pacer.turn(options.signal);
        const reply = await this.postOnce(parts, options);
        if (!pacer.wantsAgain(reply.frame ? { ...reply, status: 200 } : reply, hasDetour)) return reply;
      }
    };
    return options.insist ? pacer.insist(paced) : paced();
  }

  private async postOnce(parts: readonly Buffer[], options: PostOptions): Promise<Reply> {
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
        return await this.postOnce(parts, options);
      }
      const frame = findFrame(page);
      const summary = `HTTP ${quotePage(statusCode, frame ? '' : page.toString('utf8', 0, 8192))}`;
      return { status: statusCode, headers, frame, summary, location: headers.location?.toString() };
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

  /** The status of one request with no body, which is not paced. The script answers 204. */
  async knock(): Promise<number | undefined> {
    const { origin, path, authorization } = this;
    const headers = { ...IDENTITY, ...(authorization && { authorization }) };
    try {
      const { statusCode, body } = await this.http.dispatcher.request({ origin, path, method: 'OPTIONS', headers });
      await body.dump();
      return statusCode;
    } catch {
      return undefined;
    }
  }

  close(): Promise<void> {
    return this.http.close();
  }

  /** For a site behind a password. The login of an FTP or SSH `connection` stays with that. */
  private async logIn(): Promise<boolean> {
    if (this.authorization) return false;
    const { siteUrl, receiver, credentials } = this.target;
    const site = siteUrl === undefined ? undefined : new URL(siteUrl);
    const ofSite = site?.username && site.origin === this.origin ? loginIn(site) : undefined;
    const login = ofSite ?? (receiver.connection ? undefined : await credentials.login());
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
