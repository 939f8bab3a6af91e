import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { quotePage } from '../net/http.ts';
import { Pacer } from './pacer.ts';

/** How long a host may refuse everything, in multiples of `timeout`. */
const PATIENCE = { asked: 4, unavailable: 0.5, switching: 30 };
/** After giving up, further calls fail at once for at least this long, so that retries don't wait it all out again. */
const SULK_MS = 10_000;
const AFTER_INTERRUPT_MS = 5000;

type Headers = Readonly<Record<string, string | string[] | undefined>>;

export interface HttpReply {
  readonly status: number;
  readonly headers: Headers;
}

function isSlowDown({ status }: HttpReply): boolean {
  return status === 429 || status === 503;
}

/** In milliseconds. A date counts from the reply's own, since the two clocks may differ. */
export function retryAfter(headers: Headers): number | undefined {
  const [value = '', date = ''] = ['retry-after', 'date'].map((name) => [headers[name]].flat()[0]?.trim());
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value) * 1000;
  const until = /^[a-z]{3}/i.test(value) ? Date.parse(value.endsWith('GMT') ? value : `${value} GMT`) : Number.NaN;
  return Number.isNaN(until) ? undefined : Math.max(0, until - (Date.parse(date) || Date.now()));
}

const pacers = new WeakMap<Context, Map<string, HttpPacer>>();

/** Sends a request again when it gets 429 or 503, at the pace that the host wants. */
export class HttpPacer {
  private readonly pacer: Pacer;
  private hasAnswered = false;
  private switches = 0;
  private givenUp?: { readonly error: EnmusterError; readonly until: number };

  private constructor(
    private readonly host: string,
    private readonly timeoutMs: number,
    private readonly context: Context,
  ) {
    this.pacer = new Pacer(context);
  }

  /** It outlives a connection, as the host's limit does. */
  static of(origin: string, timeoutMs: number, context: Context): HttpPacer {
    const known = pacers.get(context) ?? new Map<string, HttpPacer>();
    const pacer = known.get(origin) ?? new HttpPacer(new URL(origin).hostname, timeoutMs, context);
    pacers.set(context, known.set(origin, pacer));
    return pacer;
  }

  get isSlowed(): boolean {
    return this.pacer.isSlowed;
  }

  /** For work that must not be left half done: meanwhile we wait far longer, and Ctrl-C ends no wait. */
  async insist<T>(work: () => Promise<T>): Promise<T> {
    this.switches++;
    try {
      return await work();
    } finally {
      this.switches--;
    }
  }

  /** To be awaited right before a request is written, behind any other queue. */
  async turn(signal?: AbortSignal): Promise<void> {
    if (this.givenUp && performance.now() < this.givenUp.until) throw this.givenUp.error;
    // Clean-up runs after Ctrl-C, so only a wait that began before it is cut short.
    const { signal: interrupt } = this.context;
    await this.pacer.turn(signal ?? (this.switches > 0 || interrupt?.aborted ? undefined : interrupt));
  }

  /**
   * Whether to send the request again, after `turn`. Throws if the host wants more time than it gets. With
   * `hasDetour`, there is another way to the site, and a host that is unavailable is not waited for long.
   */
  wantsAgain(reply: HttpReply, hasDetour = false): boolean {
    if (!isSlowDown(reply)) {
      this.hasAnswered = true;
      this.pacer.accepted();
      return false;
    }
    const afterMs = retryAfter(reply.headers);
    // nginx's rate limit answers a bare 503, but so does a host that is down.
    const isBare = reply.status === 503 && afterMs === undefined;
    if (isBare && !this.hasAnswered) return false;
    const isDown = isBare || (reply.status === 503 && hasDetour);
    const reason = reply.status === 429 ? `${this.host} asks us to slow down` : `${this.host} is busy`;
    if (this.pacer.refused({ reason, afterMs, patienceMs: this.patienceMs(isDown, hasDetour) })) return true;
    const error = this.tooLong(reply.status, afterMs);
    // What goes by the detour may bring the host back, so it can be asked again at once.
    if (!(isDown && hasDetour)) this.givenUp = { error, until: performance.now() + Math.max(afterMs ?? 0, SULK_MS) };
    throw error;
  }

  private patienceMs(isDown: boolean, hasDetour: boolean): number {
    if (this.switches > 0 && !hasDetour) return this.timeoutMs * (isDown ? PATIENCE.asked : PATIENCE.switching);
    if (this.context.signal?.aborted) return AFTER_INTERRUPT_MS;
    return this.timeoutMs * (isDown ? PATIENCE.unavailable : PATIENCE.asked);
  }

  private tooLong(status: number, afterMs = 0): EnmusterError {
    const seconds = Math.ceil(afterMs / 1000);
    const wish = seconds > 0 ? `, and asks for a further wait of ${seconds} s` : '';
    return new EnmusterError('connect', `${this.host} turns requests away${wish}.`, {
      reason: 'transient',
      reply: quotePage(status, ''),
      hint: 'Run the command again later: it goes on from where this one stopped. To wait longer, raise "timeout".',
    });
  }
}
