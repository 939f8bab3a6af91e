import type { Writable } from 'node:stream';
import type { NetworkSettings } from '../model/target.ts';

const SLICE_MS = 25;
const MAX_SLICE_BYTES = 256 * 1024;
/** Time that went unused is made up for only this far back, which evens out late timers and allows no burst. */
const CATCH_UP_MS = 50;

/** Shares a number of bytes a second among all who ask, in the order of asking. */
export class RateLimiter {
  private readonly sliceBytes: number;
  private paidUntil = Number.NEGATIVE_INFINITY;

  constructor(private readonly bytesPerSecond: number) {
    this.sliceBytes = Math.min(MAX_SLICE_BYTES, Math.ceil((bytesPerSecond * SLICE_MS) / 1000));
  }

  /** Yields the bytes in slices, each when its turn has come. Small slices keep every connection from falling silent. */
  async *pace(bytes: Buffer): AsyncIterable<Buffer> {
    for (let start = 0; start < bytes.length; start += this.sliceBytes) {
      const slice = bytes.subarray(start, start + this.sliceBytes);
      const now = performance.now();
      this.paidUntil = Math.max(this.paidUntil, now - CATCH_UP_MS) + (slice.length * 1000) / this.bytesPerSecond;
      const wait = this.paidUntil - now;
      if (wait >= 1) await new Promise((resolve) => setTimeout(resolve, wait));
      yield slice;
    }
  }
}

const limiters = new WeakMap<NetworkSettings, RateLimiter>();

/** The one limiter of a target, if it has `limitRate`. */
export function limiterOf(network: NetworkSettings): RateLimiter | undefined {
  if (!network.limitRate) return undefined;
  if (!limiters.has(network)) limiters.set(network, new RateLimiter(network.limitRate));
  return limiters.get(network);
}

const limited = new WeakMap<Writable, { limiter: RateLimiter; lift(): void }>();

/**
 * Paces what is written to a socket. The socket itself is changed, not wrapped, because the FTP, SSH and HTTP
 * libraries rely on its addresses, time-outs and byte counts.
 */
export function limitWrites<T extends Writable>(socket: T, limiter: RateLimiter | undefined): T {
  if (!limiter || limited.has(socket)) return socket;
  const { _write, _writev } = socket;
  const send = async (bytes: Buffer): Promise<void> => {
    for await (const slice of limiter.pace(bytes)) {
      if (socket.destroyed) throw new Error('The connection is closed.');
      await new Promise<void>((resolve, reject) => {
        _write.call(socket, slice, 'buffer' as BufferEncoding, (error) => (error ? reject(error) : resolve()));
      });
    }
  };
  socket._writev = undefined;
  socket._write = (chunk: Buffer | string, encoding, done) => {
    send(typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk).then(() => done(), done);
  };
  limited.set(socket, { limiter, lift: () => Object.assign(socket, { _write, _writev }) });
  return socket;
}

/** Takes the limit off a socket and returns it. TLS writes past the socket under it, so it needs the limit itself. */
export function liftLimit(socket: Writable): RateLimiter | undefined {
  const limit = limited.get(socket);
  limit?.lift();
  limited.delete(socket);
  return limit?.limiter;
}
