import { setTimeout as delay } from 'node:timers/promises';
import { interrupted } from './errors.ts';

/** Maps in order, `limit` at a time. After a failure it starts no more, and throws once the running ones end. */
export async function mapLimit<T, R>(
  items: readonly T[],
  limit: number,
  work: (item: T, index: number) => R | Promise<R>,
): Promise<R[]> {
  const results = new Array<R>(items.length);
  const failures: unknown[] = [];
  let next = 0;
  const worker = async (): Promise<void> => {
    while (next < items.length && failures.length === 0) {
      const index = next++;
      try {
        const result = work(items[index] as T, index);
        results[index] = result instanceof Promise ? await result : result;
      } catch (error) {
        failures.push(error);
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(limit, items.length) }, worker));
  if (failures.length > 0) throw failures[0];
  return results;
}

/** `Promise.all`, but nothing is still running when it throws. */
export async function together<T extends readonly unknown[] | []>(
  tasks: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}

export async function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  await delay(milliseconds, undefined, { signal }).catch(() => {
    throw interrupted();
  });
}

/** Stops waiting at an abort. Only for work that does no harm by going on. */
export function unlessAborted<T>(work: Promise<T>, signal?: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(interrupted());
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}

/** Marks a promise that is awaited later, or never, so that an early failure is not an unhandled rejection. */
export function inBackground<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

/** A limited number of places, given out in the order in which they are asked for. */
export class Places {
  private readonly waiting: (() => void)[] = [];

  constructor(private free: number) {}

  /** Resolves to the function that gives the place back. */
  async take(): Promise<() => void> {
    if (this.free-- <= 0) await new Promise<void>((resolve) => this.waiting.push(resolve));
    return () => {
      this.free++;
      this.waiting.shift()?.();
    };
  }
}
