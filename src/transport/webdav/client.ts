import { randomBytes } from 'node:crypto';
import type { Context } from '../../base/context.ts';
import { isTransient } from '../../base/errors.ts';
import type { Target } from '../../model/target.ts';
import { type HttpDispatcher, isDialFailure, type Requester } from '../../net/http.ts';
import { HttpPacer, retryAfter } from '../http-pacer.ts';
import type { Signer } from './auth.ts';
import { Destinations } from './destinations.ts';
import { Authenticator } from './login.ts';
import { PIPELINE_DEPTH, Pool } from './pool.ts';
import { headerOf, isMissing, isRedirect, type Reply, refusal } from './reply.ts';
import type { DavRoot } from './root.ts';
import { type DavRequest, exchange, isStreamed, sizeOf } from './wire.ts';

const SMALL_FILE_BYTES = 128 * 1024;
const PROBE_MS = 3000;
/** These finish one request before they start the next. Servers on Node.js, for one, run a pipeline all at once. */
const KEEP_ORDER = /^(apache|nginx|openresty|lighttpd|litespeed|microsoft-iis)/i;

const PROPERTIES = Buffer.from(
  '<?xml version="1.0" encoding="utf-8"?><propfind xmlns="DAV:"><prop><resourcetype/><getcontentlength/>' +
    '<getlastmodified/><getetag/><executable xmlns="http://apache.org/dav/props/"/></prop></propfind>',
);
export const XML = { 'content-type': 'application/xml; charset=utf-8' };

export function propfind(path: string, depth: 0 | 1): DavRequest {
  return { method: 'PROPFIND', path, asFolder: depth === 1, headers: { ...XML, depth: `${depth}` }, body: PROPERTIES };
}

interface Manner {
  readonly signer: Signer | undefined;
  /** What stands before the path in the Destination header, if not the usual. */
  readonly prefix?: string;
  /** Nothing else is sent on the connection meanwhile. */
  readonly alone?: boolean;
}

/** Sends requests for site paths: logged in, over a pool that pipelines where the server can, and shrinks if asked. */
export class DavClient {
  /** A file up to this size is held in memory and pipelined. */
  readonly smallFileBytes: number;
  /** How many requests a batch should have under way to keep the pool busy. */
  readonly parallel: number;
  readonly pacer: HttpPacer;
  private readonly pool: Pool;
  private readonly authenticator: Authenticator;
  private readonly destinations: Destinations;
  private probed = false;
  private mayPipeline = true;
  /** The last reply's Server header. */
  private server = '';

  constructor(
    readonly root: DavRoot,
    http: HttpDispatcher,
    target: Target,
    private readonly context: Context,
  ) {
    const { connections, limitRate = Number.POSITIVE_INFINITY } = target.network;
    this.smallFileBytes = Math.min(SMALL_FILE_BYTES, limitRate / 16);
    this.parallel = connections * PIPELINE_DEPTH;
    this.pool = new Pool(http, root.origin, connections, 2 * this.smallFileBytes);
    this.authenticator = new Authenticator(root, target.credentials, context);
    this.destinations = new Destinations(root.origin);
    this.pacer = HttpPacer.of(root.origin, target.network.timeoutMs, context);
  }

  get connections(): number {
    return this.pool.size;
  }

  /** How many small requests take one round trip. */
  get width(): number {
    if (this.pacer.isSlowed) return 1;
    return this.pool.size * (this.mayPipeline ? PIPELINE_DEPTH : 1);
  }

  /** How many pairs of requests can be under way with no second one having to queue. */
  get pairsAtOnce(): number {
    if (this.pacer.isSlowed) return 1;
    return this.canSendTogether ? this.parallel : this.pool.size;
  }

  get isApache(): boolean {
    return /^apache/i.test(this.server);
  }

  private get canSendTogether(): boolean {
    return this.pool.pipelining && KEEP_ORDER.test(this.server) && !this.pacer.isSlowed;
  }

  /** The URL as the server wants it in a header. */
  urlOf(path: string, asFolder?: boolean): string {
    return this.destinations.prefix + this.root.locate(path, asFolder);
  }

  /** Resolves to the reply, whatever its status, unless the login is refused or the host stays too busy. */
  async send(request: DavRequest): Promise<Reply> {
    const attempt = (prefix?: string) => this.authenticator.send((signer) => this.sendSigned(request, signer, prefix));
    const reply = await (request.destination === undefined ? attempt() : this.destinations.send(attempt));
    return isRedirect(reply) && this.asksForSlash(request, reply) ? this.send({ ...request, asFolder: true }) : reply;
  }

  /**
   * Sends requests in one go, to be run in order, with no second try for any status. Sends nothing, and resolves to no
   * replies, where the server can't be trusted with that.
   */
  async sendTogether(requests: readonly DavRequest[]): Promise<Reply[]> {
    const replies = this.canSendTogether ? await this.run(requests, { signer: this.authenticator.signer }) : [];
    for (const reply of replies) this.pacer.wantsAgain(reply);
    return replies;
  }

  /** Called before work of many requests. Finds out, on the side, whether the server answers a pipeline properly. */
  expectMore(): void {
    if (this.probed || !this.mayPipeline || this.pacer.isSlowed) return;
    this.probed = true;
    const signal = AbortSignal.timeout(PROBE_MS);
    const paths = [`enmuster-${randomBytes(8).toString('hex')}`, '', ''];
    const requests = paths.map((path) => ({ ...propfind(path, 0), signal }));
    const isRight = (reply: Reply, index: number) => isMissing(reply) || (index > 0 && reply.status === 207);
    this.run(requests, { signer: this.authenticator.signer, alone: true }).then(
      (replies) => {
        if (replies.every(isRight)) this.pool.pipelining = this.mayPipeline;
        else this.stopPipelining();
      },
      () => this.stopPipelining(),
    );
  }

  private async sendSigned(request: DavRequest, signer: Signer | undefined, prefix?: string): Promise<Reply> {
    for (let unsure: Reply | undefined; ; ) {
      const { size } = this.pool;
      const [reply] = await this.run([request], { signer, prefix }).catch((error) => {
        // A further connection was refused, so nothing was sent.
        const refused = isTransient(error) && isDialFailure(error);
        if (refused && this.pool.connected > 0 && this.shrink(size, this.pool.connected)) return [];
        throw error;
      });
      if (!reply) continue;
      if (this.pacer.wantsAgain(reply)) {
        // A proxy also answers 503 when it tires of waiting for a request that then runs.
        if (reply.status === 503 && request.destination !== undefined) unsure = reply;
        this.makeRoom(size, reply);
      } else if (unsure && (isMissing(reply) || reply.status === 412)) {
        throw refusal('upload', 'move', request.path, unsure);
      } else return reply;
    }
  }

  /** The limit may be on requests at once. One that names a time is rather on their rate. */
  private makeRoom(size: number, reply: Reply): void {
    if (!this.probed) return;
    const isRate = retryAfter(reply.headers) !== undefined;
    this.shrink(size, Math.max(size >> 1, isRate ? 2 : 1));
    if (!isRate) this.stopPipelining();
  }

  /** Whether the pool is now smaller than it was for a request that the server turned away. */
  private shrink(before: number, size: number): boolean {
    if (size >= 1 && size < this.pool.size && this.pool.size === before) {
      this.pool.size = size;
      this.context.detail(`The server turns requests away: going on with ${size} of ${before} connections.`);
    }
    return this.pool.size < before;
  }

  private stopPipelining(): void {
    if (this.mayPipeline) this.context.detail('Sending one request at a time on each connection.');
    this.mayPipeline = this.pool.pipelining = false;
  }

  private run(requests: readonly DavRequest[], manner: Manner): Promise<Reply[]> {
    const demand = {
      requests: requests.length,
      bytes: requests.reduce((sum, request) => sum + sizeOf(request), 0),
      alone: manner.alone || requests.some(isStreamed),
      signal: requests[0]?.signal,
    };
    return this.pool.run(demand, async (connection, shared) => {
      await this.pacer.turn(demand.signal);
      try {
        return await Promise.all(requests.map((request) => this.exchange(request, connection, manner)));
      } catch (error) {
        if (isTransient(error) && shared()) this.stopPipelining();
        throw error;
      }
    });
  }

  private async exchange(request: DavRequest, connection: Requester, manner: Manner): Promise<Reply> {
    const { signer, prefix = this.destinations.prefix } = manner;
    const { root, context, pool } = this;
    const { path, destination, asFolder } = request;
    const reply = await exchange(request, {
      connection,
      context,
      signer,
      host: root.hostname,
      target: root.locate(path, asFolder),
      destination: destination === undefined ? undefined : prefix + root.locate(destination, asFolder),
    });
    this.server = headerOf(reply, 'server');
    // Apache counts down, so the first reply tells the whole number.
    if (pool.requestsPerConnection === Number.POSITIVE_INFINITY) {
      pool.requestsPerConnection = Number(/\bmax=([1-9]\d*)/.exec(headerOf(reply, 'keep-alive'))?.[1] ?? Infinity);
    }
    return reply;
  }

  /** The only redirect followed below the root. A PUT, GET or DELETE that was meant for a file must not reach a folder. */
  private asksForSlash({ method, path, asFolder }: DavRequest, reply: Reply): boolean {
    if (asFolder || path === '' || (method !== 'PROPFIND' && method !== 'MOVE')) return false;
    return /\/(\?.*)?$/.test(headerOf(reply, 'location'));
  }
}
