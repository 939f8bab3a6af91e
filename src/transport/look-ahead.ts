import { setImmediate } from 'node:timers/promises';
import { inBackground } from '../base/concurrency.ts';
import { foldPath } from '../base/paths.ts';
import type { ListedEntry, RemoteStat, Transport } from './transport.ts';
import { wrap } from './wrap.ts';

/** Long enough to plan a push, and too short for a question to a person. */
const FRESH_MS = 1000;
/** No file system has a second spelling for such a name, but for its case. */
const PLAIN_NAME = /^[\w.-]*[\w-](?=\/|$)/;
/** These read the folder itself, so they hide no name and never cut a listing short. Their calls overlap at no cost. */
const LISTING_ALL = ['shell', 'receiver'];

interface Look {
  readonly entries: Promise<ListedEntry[] | undefined>;
  /** The store and the root. */
  readonly stats?: Promise<(RemoteStat | undefined)[]>;
}

/**
 * A first push asks for many things that are not there, one after the other: state in other places, other deployers'
 * records, the site's own files. So once `store` is found missing, and until the first write, a look at the root
 * answers what it can. Where that is cheap, the look goes out beside a run's first request, if that lists the store.
 */
export function lookingAhead(inner: Transport, store: string): Transport {
  let look: Look | undefined;
  let expiry = 0;
  let [hasAsked, hasWritten] = [false, false];
  const listsAll = () => LISTING_ALL.includes(inner.capabilities.protocol);
  const fresh = () => (hasWritten || performance.now() > expiry ? undefined : look);
  const begin = (): Look => ({
    stats: listsAll() ? inBackground(inner.stat([store, ''], true)) : undefined,
    entries: inner.list(['']).then(
      ([entries]) => entries,
      () => undefined,
    ),
  });
  const writing =
    <A extends unknown[], R>(call: (...args: A) => R) =>
    (...args: A): R => {
      hasWritten = true;
      return call.apply(inner, args);
    };

  /** Without the paths that the look can't speak for. */
  async function known(paths: readonly string[]): Promise<Map<string, RemoteStat | undefined>> {
    const current = fresh();
    const [stats, entries] = await Promise.all([current?.stats?.catch(() => undefined), current?.entries]);
    // If the store has come since, another push is at work.
    if (!stats || stats[0] || !entries) return new Map();
    const names = new Set(entries.map(({ name }) => foldPath(name)));
    const isAbsent = (path: string): boolean => {
      const name = PLAIN_NAME.exec(path)?.[0];
      return path === store || (name !== undefined && !names.has(foldPath(name)));
    };
    // As before a real reply, what else is on its way out goes first.
    await setImmediate();
    return new Map([['', stats[1]], ...paths.filter(isAbsent).map((path) => [path, undefined] as const)]);
  }

  return wrap(inner, {
    async list(folders) {
      const root = folders.length === 1 && folders[0] === '' ? await fresh()?.entries : undefined;
      if (root) return [root];
      const listing = inner.list(folders);
      if (folders[0] !== store || hasWritten) return listing;
      const early = !hasAsked && listsAll() ? begin() : undefined;
      hasAsked = true;
      const listings = await listing;
      if (listings[0]) expiry = 0;
      else if (!look) [look, expiry] = [early ?? begin(), performance.now() + FRESH_MS];
      return listings;
    },
    async stat(paths, withModes) {
      if (!fresh()?.stats || paths.length === 0) return inner.stat(paths, withModes);
      const stats = await known(paths);
      const unknown = paths.filter((path) => !stats.has(path));
      for (const [index, stat] of (await inner.stat(unknown, withModes)).entries()) {
        stats.set(unknown[index] as string, stat);
      }
      return paths.map((path) => stats.get(path));
    },
    download(files, signal) {
      // It is the head that an earlier push left, so there will be a store.
      hasAsked = true;
      return inner.download(files, signal);
    },
    upload: writing(inner.upload),
    apply: writing(inner.apply),
    run: inner.run && writing(inner.run),
  });
}
