import { interrupted, throwIfAborted } from '../../base/errors.ts';
import type { HttpDispatcher, Requester } from '../../net/http.ts';

/** Requests in flight on one connection, once the server has shown that it can take them. */
export const PIPELINE_DEPTH = 32;
/** A body up to this size goes ahead of the larger ones that wait. */
const LIGHT_BYTES = 4096;
/** A request's headers and its reply, and the handshake of a new connection, as bytes of load. */
const REQUEST_COST = 1000;
const CONNECT_COST = 12_000;

export interface Demand {
  /** How many requests the work sends. */
  readonly requests: number;
  /** The size of their bodies. */
  readonly bytes: number;
  /** It may take long, so nothing is sent behind it. */
  readonly alone?: boolean;
  readonly signal?: AbortSignal;
}

interface Lane {
  readonly connection: Requester;
  readonly running: Set<Demand>;
  connected: boolean;
  /** Requests since it connected. */
  sent: number;
}

interface Waiting {
  readonly demand: Demand;
  start(lane: Lane): void;
}

/** Spreads requests over kept-alive connections to one origin. */
export class Pool {
  pipelining = false;
  /** How many requests the server takes on one connection before it closes it. */
  requestsPerConnection = Number.POSITIVE_INFINITY;
  private lanes: Lane[] = [];
  private readonly light = new Set<Waiting>();
  private readonly heavy = new Set<Waiting>();

  constructor(
    private readonly http: HttpDispatcher,
    private readonly origin: string,
    public size: number,
    /** The bytes of bodies after which a connection is given no further one. */
    private readonly window: number,
  ) {}

  get connected(): number {
    return this.lanes.filter((lane) => lane.connected).length;
  }

  /** `work` is told whether other requests shared the connection. If it throws, the connection is dropped. */
  async run<T>(demand: Demand, work: (connection: Requester, shared: () => boolean) => Promise<T>): Promise<T> {
    const lane = await this.acquire(demand);
    const behindOthers = lane.running.size > 1;
    try {
      return await work(lane.connection, () => behindOthers || lane.running.size > 1 || demand.requests > 1);
    } catch (error) {
      // undici would send the rest of a broken pipeline again, and a MOVE must not run twice.
      this.drop(lane);
      throw error;
    } finally {
      lane.running.delete(demand);
      this.startWaiting();
    }
  }

  private acquire(demand: Demand): Promise<Lane> {
    const { signal } = demand;
    throwIfAborted(signal);
    const queue = demand.bytes > LIGHT_BYTES ? this.heavy : this.light;
    return new Promise((resolve, reject) => {
      const onAbort = () => {
        queue.delete(waiting);
        reject(interrupted());
      };
      const waiting: Waiting = {
        demand,
        start(lane) {
          signal?.removeEventListener('abort', onAbort);
          resolve(lane);
        },
      };
      signal?.addEventListener('abort', onAbort);
      queue.add(waiting);
      this.startWaiting();
    });
  }

  private startWaiting(): void {
    for (const queue of [this.light, this.heavy]) {
      for (const waiting of queue) {
        const { demand } = waiting;
        if (isLongUpload(demand) && !this.hasLaneToSpare()) continue;
        const lane = this.laneFor(demand);
        if (!lane) break;
        queue.delete(waiting);
        lane.running.add(demand);
        lane.sent += demand.requests;
        waiting.start(lane);
      }
    }
  }

  /** Long uploads leave one connection for the lock's heartbeat. */
  private hasLaneToSpare(): boolean {
    return this.lanes.filter(({ running }) => [...running].some(isLongUpload)).length < Math.max(1, this.size - 1);
  }

  private laneFor(demand: Demand): Lane | undefined {
    // A connection is not used past the server's count: it would close it between two requests that go together.
    const spent = (lane: Lane) => lane.sent > 0 && lane.sent + demand.requests > this.requestsPerConnection;
    for (const lane of this.lanes) {
      if (lane.running.size === 0 && (spent(lane) || this.lanes.length > this.size)) this.drop(lane);
    }
    let best: Lane | undefined;
    let least = Number.POSITIVE_INFINITY;
    for (const lane of this.lanes.slice(0, this.size)) {
      const load = spent(lane) ? undefined : this.loadOf(lane, demand);
      if (load !== undefined && load < least) [best, least] = [lane, load];
    }
    return least > CONNECT_COST && this.lanes.length < this.size ? this.add() : best;
  }

  /** `undefined` if the lane can't take this now. */
  private loadOf({ running, connected }: Lane, demand: Demand): number | undefined {
    let [requests, bytes] = [0, 0];
    for (const other of running) {
      if (other.alone || !this.pipelining) return undefined;
      requests += other.requests;
      bytes += other.bytes;
    }
    if (requests + demand.requests > PIPELINE_DEPTH) return undefined;
    if (demand.bytes > LIGHT_BYTES && bytes >= this.window) return undefined;
    return bytes + requests * REQUEST_COST + (connected ? 0 : CONNECT_COST);
  }

  private add(): Lane {
    const connection = this.http.openConnection(this.origin, PIPELINE_DEPTH);
    const lane: Lane = { connection, running: new Set(), connected: false, sent: 0 };
    connection.on('connect', () => {
      lane.connected = true;
    });
    connection.on('disconnect', () => {
      lane.connected = false;
      lane.sent = [...lane.running].reduce((sum, { requests }) => sum + requests, 0);
    });
    this.lanes.push(lane);
    return lane;
  }

  private drop(lane: Lane): void {
    this.lanes = this.lanes.filter((other) => other !== lane);
    lane.connection.destroy().catch(() => {});
  }
}

function isLongUpload({ alone, bytes }: Demand): boolean {
  return alone === true && bytes > LIGHT_BYTES;
}
