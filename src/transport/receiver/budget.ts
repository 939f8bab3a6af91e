const KB = 1024;
const MOST = 4096 * KB;
const LEAST = 32 * KB;
const SLOW_MS = 10_000;
/** For one of the requests that share the link, in bytes a second. */
const SLOW_RATE = 600 * KB;
/** The time of a smaller request is mostly round trips. */
const TELLING_BYTES = 200 * KB;

/** How many bytes a request should carry, before compression. It learns from what the host and the link do. */
export class Budget {
  /** A slow link leaves time to compress harder. */
  gzipLevel = 2;
  private ceiling: number;
  private wanted = MOST;

  constructor(requestBytes: number, limitRate = Number.POSITIVE_INFINITY) {
    // The rest is for the envelope, and for data that compression makes larger.
    this.ceiling = Math.min(MOST, Math.floor(requestBytes * 0.95) - 2 * KB, Math.max(LEAST, 2 * limitRate));
  }

  get bytes(): number {
    return Math.max(KB, Math.floor(Math.min(this.ceiling, this.wanted)));
  }

  /** After a 413. False if a request this small can't have been too large. */
  refused(size: number): boolean {
    this.ceiling = Math.min(this.ceiling, size / 2);
    return size > 4 * KB;
  }

  /** Some proxies hang up on a large request, and over a link that keeps breaking only small ones arrive. */
  cut(size: number): void {
    if (size > LEAST) this.wanted = Math.max(LEAST, Math.min(this.wanted, size / 4));
  }

  /** PHP gives up on a request that takes a minute to arrive. */
  arrived(size: number, milliseconds: number): void {
    if (size > TELLING_BYTES) this.gzipLevel = (1000 * size) / milliseconds < SLOW_RATE ? 6 : 2;
    if (milliseconds > SLOW_MS) this.cut(2 * size);
    else if (size > this.wanted / 8) this.wanted = Math.min(MOST, this.wanted * 1.05);
  }
}
