import { createHash } from 'node:crypto';
import { mapLimit } from '../../base/concurrency.ts';
import { EnmusterError } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { childOf, nameOf, parentOf, staysInside } from '../../base/paths.ts';
import { isObject } from '../../config/document.ts';
import type { Snapshot } from '../../model/snapshot.ts';
import type { Target } from '../../model/target.ts';
import { type Claims, DIGEST_BY_LENGTH, modifierFor } from '../claims.ts';
import { commitIn } from '../records.ts';

/** A commit, or the digest of each file by its path in the source. */
export type Revision = string | ReadonlyMap<string, string>;

/** What the record says of a location. A record of only one location is taken to be of this one, if `anyName`. */
export function parseRevision(text: string, file: string, name: string, anyName: boolean): Revision | undefined {
  const damaged = (problem: string): never => {
    throw new EnmusterError('state', `creep's record ${file} can't be adopted: ${problem}`, {
      path: file,
      hint: 'Delete it to deploy everything anew.',
    });
  };
  let all: unknown;
  try {
    all = JSON.parse(text.trim() || '{}');
  } catch {
    damaged('it is not JSON.');
  }
  if (!isObject(all)) return damaged('it is not a JSON object.');
  const values = Object.values(all);
  const revision = Object.hasOwn(all, name) ? all[name] : anyName && values.length === 1 ? values[0] : undefined;
  if (revision == null) return undefined;
  if (typeof revision === 'string') return commitIn(revision) ?? damaged(`"${name}" is not a commit id.`);

  const digests = new Map<string, string>();
  const visit = (node: unknown, path: string, depth: number): void => {
    if (depth > 0 && !staysInside(path)) damaged(`"${path}" leads out of the site.`);
    if (depth > LIMITS.folderDepth) damaged('its folders are nested too deeply.');
    if (isObject(node)) for (const [key, child] of Object.entries(node)) visit(child, childOf(path, key), depth + 1);
    // The length tells the algorithm, even if the option has changed since.
    else if (typeof node === 'string' && /^[\da-f]+$/i.test(node) && DIGEST_BY_LENGTH[node.length])
      digests.set(path, node.toLowerCase());
    else damaged(`"${path}" has no digest.`);
  };
  visit(revision, '', 0);
  return digests;
}

/** creep's digests are of the sources, so they say nothing of what a `modify` command made. */
export async function claimsOfDigests(
  digests: ReadonlyMap<string, string>,
  snapshot: Snapshot | undefined,
  target: Target,
): Promise<Claims> {
  const bySource = new Map(
    [...(snapshot?.entries ?? [])].map(([path, entry]) => [entry.sourcePath ?? path, { path, entry }]),
  );
  const claims: Claims = new Map();
  await mapLimit([...digests], 8, async ([sourcePath, digest]) => {
    const modifier = modifierFor(target, sourcePath);
    const current = bySource.get(sourcePath);
    const path = current?.path ?? renamed(sourcePath, modifier?.pattern, modifier?.rename);
    // creep lists the files that a filter held back too: one of that name on the host is not ours.
    if (!current && (modifier?.filter !== undefined || !staysInside(path) || snapshot?.isExcluded(path))) return;
    if (modifier?.modify || current?.entry.recipe) return void claims.set(path, {});
    if (current?.entry.kind !== 'file') return void claims.set(path, { digest });
    const hash = createHash(DIGEST_BY_LENGTH[digest.length] as string);
    for await (const chunk of current.entry.content.open()) hash.update(chunk);
    const { kind, id, size, mode } = current.entry;
    claims.set(path, hash.digest('hex') === digest ? { entry: { kind, id, size, mode } } : { digest });
  });
  return claims;
}

function renamed(path: string, pattern: RegExp | undefined, rename: string | undefined): string {
  if (!pattern || rename === undefined) return path;
  const replacement = rename.replaceAll('$', '$$$$').replace(/\\(\d)/g, '$$$1');
  return childOf(parentOf(path), nameOf(path).replace(pattern, replacement));
}
