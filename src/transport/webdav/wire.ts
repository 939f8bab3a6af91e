import type { Readable } from 'node:stream';
import type { Context } from '../../base/context.ts';
import { EnmusterError, type ErrorKind, throwIfAborted } from '../../base/errors.ts';
import { httpFailure, type Requester } from '../../net/http.ts';
import type { Signer } from './auth.ts';
import type { Reply } from './reply.ts';

export interface DavRequest {
  readonly method: 'OPTIONS' | 'PROPFIND' | 'PROPPATCH' | 'GET' | 'PUT' | 'MKCOL' | 'COPY' | 'MOVE' | 'DELETE';
  /** A site path. */
  readonly path: string;
  /** Ends the URL, and that of `destination`, with a slash. */
  readonly asFolder?: boolean;
  /** The site path that a COPY or MOVE leads to. */
  readonly destination?: string;
  readonly overwrite?: boolean;
  readonly headers?: Readonly<Record<string, string>>;
  /** A stream is opened anew for each try. */
  readonly body?: Buffer | { readonly size: number; open(): AsyncIterable<Buffer> };
  /** Takes the body of a 200 to GET, or of a 207. What it throws, the request throws. */
  read?(chunks: AsyncIterable<Buffer>): Promise<void>;
  readonly signal?: AbortSignal;
}

export interface Wire {
  readonly connection: Requester;
  readonly context: Context;
  readonly host: string;
  /** The URL's path, and the Destination header. */
  readonly target: string;
  readonly destination?: string;
  readonly signer?: Signer;
}

const HEADERS = {
  'user-agent': 'Enmuster',
  // The .htaccess in the state folder turns away every request without this one.
  'x-enmuster-webdav': '1',
  'accept-encoding': 'identity',
  'cache-control': 'no-cache',
  // IIS runs a script, instead of sending it, without this.
  translate: 'f',
};
const QUOTED_BYTES = 16 * 1024;
const MAX_PAGE_BYTES = 8 * 1024 * 1024;

export function isStreamed({ method, body }: DavRequest): boolean {
  return method === 'GET' || (body !== undefined && !Buffer.isBuffer(body));
}

export function sizeOf({ body }: DavRequest): number {
  return Buffer.isBuffer(body) ? body.length : (body?.size ?? 0);
}

/** One request and its whole reply, whatever the status. */
export async function exchange(request: DavRequest, wire: Wire): Promise<Reply> {
  const { method, body, signal } = request;
  const { connection, context, host, target, destination, signer } = wire;
  const kind: ErrorKind = method === 'GET' || method === 'PROPFIND' ? 'download' : 'upload';
  const failure = (cause: unknown) => {
    throwIfAborted(signal);
    return httpFailure(cause, host, kind);
  };
  const headers = {
    ...HEADERS,
    ...request.headers,
    ...(destination && { destination, overwrite: request.overwrite ? 'T' : 'F' }),
    ...(signer && { authorization: signer(method, target) }),
    // With no length undici sends chunks, which some FastCGI hosts store as an empty file.
    ...(body && { 'content-length': String(sizeOf(request)) }),
  };
  const line = `${method} ${target}${destination ? ` to ${destination}` : ''}`;
  context.trace?.(`> ${line}`);

  let contentError: unknown;
  async function* watch(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    try {
      for await (const chunk of chunks) yield chunk;
    } catch (error) {
      // undici stops a body by returning from it, so only the content's own errors arrive here.
      contentError = error;
      throw error;
    }
  }
  const response = await connection
    .request({
      method,
      path: target,
      headers,
      // undici takes any async iterable, though its types name only streams.
      body: body === undefined || Buffer.isBuffer(body) ? body : (watch(body.open()) as Readable),
      signal,
      // These two only let undici pipeline. The pool sees to it that nothing is sent twice.
      idempotent: !isStreamed(request),
      blocking: false,
    })
    .catch((cause) => {
      throw contentError ?? failure(cause);
    });
  const status = response.statusCode;
  context.trace?.(`< ${status} ${line}`);

  async function* chunks(): AsyncIterable<Buffer> {
    try {
      for await (const chunk of response.body) yield chunk;
    } catch (cause) {
      throw failure(cause);
    }
  }
  try {
    const wanted = request.read && status === (method === 'GET' ? 200 : 207);
    if (wanted) await request.read?.(chunks());
    return { status, headers: response.headers, text: wanted ? '' : await startOf(chunks(), host) };
  } finally {
    response.body.on('error', () => {}).destroy();
  }
}

/** Reads to the end, which keeps the connection usable. */
async function startOf(chunks: AsyncIterable<Buffer>, host: string): Promise<string> {
  const kept: Buffer[] = [];
  let length = 0;
  for await (const chunk of chunks) {
    if (length < QUOTED_BYTES) kept.push(chunk);
    length += chunk.length;
    if (length > MAX_PAGE_BYTES) throw new EnmusterError('connect', `${host} sent a reply that does not end.`);
  }
  return Buffer.concat(kept).toString('utf8', 0, QUOTED_BYTES);
}
