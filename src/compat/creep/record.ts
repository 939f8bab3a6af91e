import { LIMITS } from '../../base/limits.ts';
import { childOf, staysInside } from '../../base/paths.ts';
import { isObject } from '../../config/document.ts';
import { isDigest } from '../digests.ts';
import { commitIn, damagedRecord } from '../records.ts';

/** A commit, or the digest of each file by its path in the source. */
export type Revision = string | ReadonlyMap<string, string>;

/** What the record says of a location. A record of only one location is taken to be of this one, if `anyName`. */
export function parseRevision(text: string, file: string, name: string, anyName: boolean): Revision | undefined {
  const damaged = (problem: string): never => {
    throw damagedRecord('creep', file, problem);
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
    else if (isDigest(node)) digests.set(path, node.toLowerCase());
    else damaged(`"${path}" has no digest.`);
  };
  visit(revision, '', 0);
  return digests;
}
