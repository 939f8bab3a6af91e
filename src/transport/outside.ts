/** Paths that start with `../` or `/`: those of a `stateDir` outside the site's root. */
import { posix } from 'node:path';
import { EnmusterError } from '../base/errors.ts';
import { childOf, staysInside } from '../base/paths.ts';
import type { Target } from '../model/target.ts';

export function isOutsideRoot(stateDir: string): boolean {
  return /^(\.\.)?\//.test(stateDir);
}

/**
 * A site path joined to the root. `..` is never left to the host: where the root is a link, some servers would climb
 * from its target, some from its name, and some do either, by the command.
 */
export function fromRoot(root: string, path: string): string {
  if (path.startsWith('/')) return path;
  return root !== '' && /^\.\.(\/|$)/.test(path) ? posix.join(root, path) : childOf(root, path);
}

/**
 * Refuses a state folder that is written as outside the root but lies in it, where it would pass for the site's own
 * files. `loginFolder` is asked only if the settings can't tell.
 */
export async function checkOutside(
  { connection, stateDir }: Target,
  loginFolder: () => Promise<string>,
): Promise<void> {
  if (!isOutsideRoot(stateDir)) return;
  const state = fromRoot(connection.path, stateDir);
  const needsHome = state.startsWith('..') || state.startsWith('/') !== connection.path.startsWith('/');
  const home = needsHome ? await loginFolder() : '/';
  if (!home.startsWith('/')) return;
  const whole = (path: string): string => (path.startsWith('/') ? path : posix.join(home, path));
  const below = posix.relative(whole(connection.path), whole(state));
  if (below !== '' && !staysInside(below)) return;
  throw new EnmusterError('config', `On this host, "stateDir" ${stateDir} is not outside the site's root.`, {
    hint: `The login may be confined to the root. Leave "stateDir" out, or give it from the root, such as "${below || '.enmuster'}".`,
  });
}
