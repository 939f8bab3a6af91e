import { inBackground } from '../base/concurrency.ts';
import { foldPath } from '../base/paths.ts';
import type { ListedEntry, Transport } from './transport.ts';
import { wrap } from './wrap.ts';

/** Long enough to plan a push, and too short for a question to a person. */
const FRESH_MS = 1000;
/** No file system has a second spelling for such a name, but for its case. */
const PLAIN_NAME = /^[\w.-]*[\w-](?=\/|$)/;
/** These read the folder itself, so they hide no name and never cut a listing short. */
const LISTING_ALL = ['shell', 'receiver'];

/**
 * A first push asks for many things that are not there, one after the other: state in other places, other deployers'
 * records, the site's own files. So once `store` is found missing, the root is listed, and until the first write that
 * listing answers what it can.
 */
export function lookingAhead(inner: Transport, store: string): Transport {
  let root: Promise<ListedEntry[] | undefined> | undefined;
  let expiry = 0;
  let hasWritten = false;
  const fresh = async () => (hasWritten || performance.now() > expiry ? undefined : root?.catch(() => undefined));
  const writing =
    <A extends unknown[], R>(call: (...args: A) => R) =>
    (...args: A): R => {
      hasWritten = true;
      return call.apply(inner, args);
    };

  return wrap(inner, {
    async list(folders) {
      const known = folders.length === 1 && folders[0] === '' ? await fresh() : undefined;
      if (known) return [known];
      const listings = await inner.list(folders);
      if (folders[0] === store && !listings[0] && !root && !hasWritten) {
        root = inBackground(inner.list(['']).then(([entries]) => entries));
        expiry = performance.now() + FRESH_MS;
      }
      return listings;
    },
    async stat(paths, withModes) {
      // The look that proves the store's absence goes out beside the listing.
      const mayKnow = LISTING_ALL.includes(inner.capabilities.protocol) && !paths.includes(store);
      const entries = mayKnow ? await fresh() : undefined;
      if (!entries) return inner.stat(paths, withModes);
      const names = new Set(entries.map(({ name }) => foldPath(name)));
      const unknown = paths.filter((path) => {
        const name = PLAIN_NAME.exec(path)?.[0];
        return name === undefined || names.has(foldPath(name));
      });
      const stats = new Map((await inner.stat(unknown, withModes)).map((stat, index) => [unknown[index], stat]));
      return paths.map((path) => stats.get(path));
    },
    upload: writing(inner.upload),
    apply: writing(inner.apply),
    run: inner.run && writing(inner.run),
  });
}
