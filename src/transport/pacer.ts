import { sleep } from '../base/concurrency.ts';
import type { Context } from '../base/context.ts';

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 4000;
/** The time between two requests, after a refusal. A host that wants more keeps refusing, and the pauses see to it. */
const FIRST_GAP_MS = 25;
const LONGEST_GAP_MS = 200;
const GAP_HALF_LIFE_MS = 3000;

/** A host's "not now". */
export interface Refusal {
  /** Completes "waiting, as …". */
  readonly reason: string;
  /** How long the host asks us to wait, if it says. */
  readonly afterMs?: number;
  /** How long it may go on refusing everything before we give up. */
  readonly patienceMs: number;
}

export interface Clock {
  now(): number;
  sleep(milliseconds: number, signal?: AbortSignal): Promise<void>;
}

/**
 * One delay, shared by all requests to a host. A refusal pauses them all, and spaces out those that follow. The
 * spacing shrinks again with each that is accepted. A host that refuses nothing is never waited for.
 */
export class Pacer {
  private pausedUntil = 0;
  private gapMs = 0;
  private nextStart = 0;
  /** The pauses since a request was last accepted, and when the first began. */
  private streak?: { count: number; readonly since: number };

  constructor(
    private readonly context: Context,
    private readonly clock: Clock = { now: () => performance.now(), sleep },
  ) {}

  get isSlowed(): boolean {
    return this.gapMs > 0;
  }

  /** Resolves when the next request may go. */
  async turn(signal?: AbortSignal): Promise<void> {
    for (let pause = -1; pause !== this.pausedUntil; ) {
      pause = this.pausedUntil;
      const now = this.clock.now();
      const start = Math.max(now, pause, this.nextStart);
      this.nextStart = start + this.gapMs;
      // A timer can fire early.
      while (this.clock.now() < start) await this.clock.sleep(Math.ceil(start - this.clock.now()), signal);
    }
  }

  accepted(): void {
    this.streak = undefined;
    this.gapMs = this.gapMs < FIRST_GAP_MS / 5 ? 0 : this.gapMs * 0.5 ** (this.gapMs / GAP_HALF_LIFE_MS);
  }

  /** Begins a pause, after which the request is to be sent again. False if that would go past the patience. */
  refused({ reason, afterMs = 0, patienceMs }: Refusal): boolean {
    const now = this.clock.now();
    // Requests that were on their way together are refused together, which counts once.
    const isNews = now >= this.pausedUntil;
    const { count = 0, since = now } = this.streak ?? {};
    const pauseMs = Math.max(afterMs, isNews ? Math.min(FIRST_PAUSE_MS * 2 ** count, LONGEST_PAUSE_MS) : 0);
    if (now + pauseMs - since > patienceMs) {
      this.streak = undefined;
      return false;
    }
    if (now + pauseMs > this.pausedUntil) this.nextStart = this.pausedUntil = now + pauseMs;
    if (!isNews) return true;
    this.streak = { count: count + 1, since };
    this.gapMs = Math.min(Math.max(FIRST_GAP_MS, 2 * this.gapMs), LONGEST_GAP_MS);
    this.context.detail(`Waiting ${Math.round(pauseMs / 100) / 10} s, as ${reason}.`);
    this.context.waiting?.(reason, pauseMs);
    return true;
  }
}
