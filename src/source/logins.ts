import { mapLimit } from '../base/concurrency.ts';
import { nameOf } from '../base/paths.ts';
import type { LeftOut } from '../model/snapshot.ts';
import { groupsLeavingOut } from './built-in-rules.ts';
import type { LocalCache } from './cache.ts';
import { firstFitting } from './contents.ts';
import { blobOf, digest, identityOf, type Payload } from './payload.ts';
import { type Rules, reasonOf } from './rules.ts';
import type { Found } from './walk.ts';

const LARGEST_LOGIN = 64 * 1024;
/** A key's first and last lines alone are longer. */
const SMALLEST_KEY = 64;

async function loginIn(path: string, payload: Payload, verdicts: LocalCache): Promise<LeftOut | undefined> {
  const smallest = nameOf(path).includes('.') ? 1 : SMALLEST_KEY;
  if ('recipe' in payload ? payload.isRemote : payload.size < smallest || payload.size > LARGEST_LOGIN)
    return undefined;
  const groups = groupsLeavingOut(path);
  const key = digest(
    identityOf(payload),
    groups.map(({ holds }) => holds?.[0].source),
  );
  if (verdicts.get(key)) return undefined;
  const group = await firstFitting(groups, await blobOf(payload));
  if (!group) verdicts.set(key, 'no login');
  return group && { path, ...reasonOf(group) };
}

/** Looks inside the files whose names leave a doubt, and holds back those that are logins. */
export async function withoutLogins(all: readonly Found[], rules: Rules, verdicts: LocalCache) {
  const doubtful = all.filter(({ path }) => groupsLeavingOut(path).length > 0 && !rules.isNegated(path));
  const answers = await mapLimit(doubtful, 32, async ({ path, node }) =>
    node.kind === 'file' ? loginIn(path, (await node.describe()).payload, verdicts) : undefined,
  );
  const logins = answers.flatMap((login) => login ?? []);
  const held = new Set(logins.map(({ path }) => path));
  return { found: all.filter(({ path }) => !held.has(path)), logins };
}
