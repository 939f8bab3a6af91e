import { setImmediate } from 'node:timers/promises';
import { mapLimit } from '../base/concurrency.ts';
import { throwIfAborted } from '../base/errors.ts';

const TURN_MS = 4;

/** Returns a function to await during long synchronous work, so that a login under way and Ctrl-C get their turn. */
export function givingWay(signal: AbortSignal): () => Promise<void> | undefined {
  let due = performance.now() + TURN_MS;
  let pause: Promise<void> | undefined;
  return () => {
    throwIfAborted(signal);
    if (performance.now() < due) return undefined;
    pause ??= setImmediate().then(() => {
      due = performance.now() + TURN_MS;
      pause = undefined;
    });
    return pause;
  };
}

/** `mapLimit` for work that is mostly synchronous. */
export async function mapGivingWay<T, R>(
  items: readonly T[],
  limit: number,
  signal: AbortSignal,
  work: (item: T) => R | Promise<R>,
): Promise<R[]> {
  const giveWay = givingWay(signal);
  return mapLimit(items, limit, (item) => giveWay()?.then(() => work(item)) ?? work(item));
}
