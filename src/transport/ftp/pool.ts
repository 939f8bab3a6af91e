import { setMaxListeners } from 'node:events';
import { asEnmusterError, type EnmusterError, interrupted, isTransient } from '../../base/errors.ts';
import type { Control } from './control.ts';
import { broken } from './refusals.ts';

/** The most commands that one connection has in flight. */
export const WINDOW = 512;

/** Routers forget an idle connection without a word, and the next command on it would wait out the time-out. */
const MAX_IDLE_MS = 60_000;
/** Servers go on counting a connection for a moment after it is closed or refused. */
const SETTLE_MS = 250;
const REOPEN_TRIES = 3;

export interface Need {
  /** The number of commands, for work that can share a connection. Without it the work gets one to itself. */
  readonly commands?: number;
  /** The work may take long, so it never gets the last connection. */
  readonly long?: boolean;
  readonly signal?: AbortSignal;
}

interface Slot {
  readonly control: Control;
  load: number;
  idleSince: number;
}

interface Waiter {
  readonly load: number;
  readonly long: boolean;
  grant(slot: Slot): void;
  refuse(error: EnmusterError): void;
}

/** The connections to one server. It grows on demand, and shrinks for good when the server objects. */
export class Pool {
  private readonly slots = new Set<Slot>();
  private waiters: Waiter[] = [];
  private readonly closing = new AbortController();
  private opening = 0;
  private longJobs = 0;
  private warm = false;
  private hasLoggedIn = false;
  /** Failures to connect since the last success. */
  private failures = 0;
  /** After a refusal, connections open one at a time: servers miscount those that arrive together. */
  private cautious = false;
  private pause?: NodeJS.Timeout;
  /** Ends all work: the pool is closed, or the login was refused. */
  private fatal?: EnmusterError;

  constructor(
    private limit: number,
    private readonly connect: (signal: AbortSignal) => Promise<Control>,
    private readonly onShrink: (limit: number, cause: EnmusterError) => void,
  ) {
    setMaxListeners(0, this.closing.signal);
  }

  async use<T>(need: Need, work: (control: Control) => Promise<T>): Promise<T> {
    const load = Math.min(need.commands ?? WINDOW, WINDOW);
    const slot = await this.acquire(load, need);
    try {
      return await work(slot.control);
    } finally {
      slot.load -= load;
      slot.idleSince = Date.now();
      if (need.long) this.longJobs--;
      this.dispatch();
    }
  }

  /** Opens all connections in the background, the first time that it is called. */
  warmUp(): void {
    if (this.warm) return;
    this.warm = true;
    this.grow(this.limit);
  }

  close(): void {
    this.end(broken('The connection is closed.', { reason: undefined }));
    this.closing.abort();
    for (const { control } of this.slots) control.close();
  }

  private acquire(load: number, { long = false, commands, signal }: Need): Promise<Slot> {
    if (signal?.aborted) return Promise.reject(interrupted());
    if (this.fatal) return Promise.reject(this.fatal);
    return new Promise((resolve, reject) => {
      const giveUp = () => {
        this.waiters = this.waiters.filter((other) => other !== waiter);
        reject(interrupted());
      };
      const settle =
        <T>(how: (value: T) => void) =>
        (value: T) => {
          signal?.removeEventListener('abort', giveUp);
          how(value);
        };
      const waiter: Waiter = { load, long, grant: settle(resolve), refuse: settle(reject) };
      signal?.addEventListener('abort', giveUp);
      const firstTransfer = commands === undefined ? -1 : this.waiters.findIndex((other) => other.load === WINDOW);
      this.waiters.splice(firstTransfer === -1 ? this.waiters.length : firstTransfer, 0, waiter);
      this.dispatch();
    });
  }

  private dispatch(): void {
    for (const slot of this.slots) {
      if (slot.load === 0 && Date.now() - slot.idleSince > MAX_IDLE_MS) slot.control.close();
    }
    this.waiters = this.waiters.filter((waiter) => {
      if (waiter.long && this.longJobs >= Math.max(1, this.limit - 1)) return true;
      const slot = this.leastLoaded();
      if (!slot || slot.load + waiter.load > WINDOW) return true;
      slot.load += waiter.load;
      if (waiter.long) this.longJobs++;
      waiter.grant(slot);
      return false;
    });
    this.grow(this.waiters.length);
  }

  private leastLoaded(): Slot | undefined {
    let best: Slot | undefined;
    for (const slot of this.slots) if (!best || slot.load < best.load) best = slot;
    return best;
  }

  private grow(wanted: number): void {
    // With no connection that works, one try at a time: a refused password must not be sent again.
    const atOnce = this.cautious || this.slots.size === 0 ? Math.min(wanted, 1) : wanted;
    while (!this.fatal && !this.pause && this.opening < atOnce && this.slots.size + this.opening < this.limit) {
      const alone = this.cautious && this.opening === 0;
      this.opening++;
      this.connect(this.closing.signal)
        .then(
          (control) => (control.failure ? this.onRefusal(control.failure, alone) : this.onOpen(control)),
          (error) => this.onRefusal(asEnmusterError(error, 'connect'), alone),
        )
        .finally(() => {
          this.opening--;
          this.dispatch();
        });
    }
  }

  private onOpen(control: Control): void {
    if (this.fatal) {
      control.close();
      return;
    }
    const slot = { control, load: 0, idleSince: Date.now() };
    this.slots.add(slot);
    this.hasLoggedIn = true;
    this.failures = 0;
    control.failureListeners.add(() => {
      this.slots.delete(slot);
      queueMicrotask(() => this.dispatch());
    });
  }

  private onRefusal(error: EnmusterError, alone: boolean): void {
    if (this.fatal) return;
    const lasting = !isTransient(error);
    const others = this.slots.size + this.opening - 1;
    this.failures++;
    if (others === 0) {
      const mayBeOurOwn = this.hasLoggedIn && error.details.reason === 'transient' && error.details.reply !== undefined;
      if (lasting) this.end(error);
      else if (mayBeOurOwn && this.failures <= REOPEN_TRIES) this.wait();
      else this.refuseAll(error);
    } else if (lasting || alone) {
      if (others < this.limit) this.onShrink(others, error);
      this.limit = Math.min(this.limit, others);
    } else {
      this.cautious = true;
      this.wait();
    }
  }

  private wait(): void {
    clearTimeout(this.pause);
    this.pause = setTimeout(() => {
      this.pause = undefined;
      this.dispatch();
    }, SETTLE_MS);
  }

  private refuseAll(error: EnmusterError): void {
    this.failures = 0;
    for (const waiter of this.waiters.splice(0)) waiter.refuse(error);
  }

  private end(error: EnmusterError): void {
    this.fatal ??= error;
    clearTimeout(this.pause);
    this.refuseAll(error);
  }
}
