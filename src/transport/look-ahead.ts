import { setImmediate } from 'node:timers/promises';
import { inBackground } from '../base/concurrency.ts';
import { unlessRefused } from '../base/errors.ts';
import { foldPath, nameOf, parentOf } from '../base/paths.ts';
import type { ListedEntry, RemoteStat, Transport } from './transport.ts';
import { wrap } from './wrap.ts';

/** Long enough to plan a push, and too short for a question to a person. */
const FRESH_MS = 1000;
/** No file system has a second spelling for such a name, but for its case. */
const PLAIN_NAME = /^[\w.-]*[\w-](?=\/|$)/;
/** These read the folder itself, so they hide no name and never cut a listing short. A batch is one round trip. */
const LISTING_ALL = ['shell', 'receiver'];
const A_FOLDER: RemoteStat = { kind: 'folder', size: 0 };

type Listing = ListedEntry[] | undefined;

interface Look {
  readonly entries: Promise<Listing>;
  readonly root?: Promise<(RemoteStat | undefined)[]>;
  /** Nothing at all stands at the store's path. */
  readonly showsNoStore: boolean;
  readonly expiry: number;
}

/**
 * A first push asks for many things that are not there, one after the other: state in other places, other deployers'
 * records, the site's own files. So once `store` is found missing, and until the first write, the root's listing
 * answers what it can. If the run `mayBeFirst`, and begins by listing the store, the root is listed in the same batch.
 */
export function lookingAhead(inner: Transport, store: string, mayBeFirst = false): Transport {
  let look: Look | undefined;
  let hasWritten = false;
  const listsAll = () => LISTING_ALL.includes(inner.capabilities.protocol);
  const fresh = () => (look && !hasWritten && performance.now() < look.expiry ? look : undefined);
  const writing =
    <A extends unknown[], R>(call: (...args: A) => R) =>
    (...args: A): R => {
      hasWritten = true;
      return call.apply(inner, args);
    };

  async function listStore(): Promise<Listing> {
    const withRoot = mayBeFirst && listsAll();
    mayBeFirst = false;
    // A root may be closed to listing, or too large for it.
    const both = withRoot ? await inner.list([store, '', parentOf(store)]).catch(unlessRefused) : undefined;
    const [entries, early, beside = []] = both ?? (await inner.list([store]));
    if (entries) look &&= { ...look, expiry: 0 };
    else if (!hasWritten) {
      look ??= {
        entries: both
          ? Promise.resolve(early)
          : inner.list(['']).then(
              ([root]) => root,
              () => undefined,
            ),
        root: early && inBackground(inner.stat([''], true)),
        showsNoStore: both !== undefined && !beside.some(({ name }) => foldPath(name) === nameOf(store)),
        expiry: performance.now() + FRESH_MS,
      };
    }
    return entries;
  }

  /** Without the paths that the look can't speak for. */
  async function known({ entries, root }: Look, paths: readonly string[], withModes = false) {
    const stats = new Map<string, RemoteStat | undefined>();
    const names = await entries.then((listed) => listed && new Set(listed.map(({ name }) => foldPath(name))));
    if (!names) return stats;
    for (const path of paths) {
      const name = PLAIN_NAME.exec(path)?.[0];
      if (path === store || (name !== undefined && !names.has(foldPath(name)))) stats.set(path, undefined);
      else if (path === '' && root) stats.set(path, withModes ? (await root)[0] : A_FOLDER);
    }
    // As before a real reply, what else is on its way out goes first.
    return setImmediate(stats);
  }

  return wrap(inner, {
    async list(folders) {
      const only = folders.length === 1 ? folders[0] : undefined;
      if (only === store) return [await listStore()];
      const root = only === '' ? await fresh()?.entries : undefined;
      return root ? [root] : inner.list(folders);
    },
    async stat(paths, withModes) {
      const current = paths.length > 0 && listsAll() ? fresh() : undefined;
      // The look that proves the store's absence need not wait for a listing that has only just been asked for.
      if (!current || (paths.includes(store) && !current.showsNoStore)) return inner.stat(paths, withModes);
      const stats = await known(current, paths, withModes);
      const unknown = paths.filter((path) => !stats.has(path));
      for (const [index, stat] of (await inner.stat(unknown, withModes)).entries()) {
        stats.set(unknown[index] as string, stat);
      }
      return paths.map((path) => stats.get(path));
    },
    download(files, signal) {
      // Before any listing, it is of the head that an earlier push left.
      mayBeFirst = false;
      return inner.download(files, signal);
    },
    upload: writing(inner.upload),
    apply: writing(inner.apply),
    run: inner.run && writing(inner.run),
  });
}
