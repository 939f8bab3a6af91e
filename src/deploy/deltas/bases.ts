import { posix } from 'node:path';
import type { ManifestEntry } from '../../model/manifest.ts';
import type { Finding } from '../../plan/occupant.ts';
import type { CheckedPlan } from '../planning/check-host.ts';
import type { Arrival } from '../planning/delivery.ts';

/** A live file that a new one may share bytes with. */
export interface Base {
  readonly path: string;
  readonly size: number;
  /** Present if it holds what we deployed. */
  readonly entry?: ManifestEntry;
}

/** What is on the site, and what leaves it. */
export type LiveFiles = Pick<CheckedPlan, 'state' | 'findings'>;

/** A smaller file is sent in about the time that it takes to look for its changes. */
export const LEAST_BYTES = 128 * 1024;
/** How many times its base's size a file may have: at its own path, and under a guess at another name. */
const MOST_GROWTH = { same: 4, other: 2 };

/** Formats in which a new version is encoded anew, from its first byte. */
const ENCODED = /\.(jpe?g|png|gif|webp|avif|heic|mp[34]|m4[av]|mov|webm|ogg|woff2?|t?gz|br|bz2|xz|zst|7z)$/i;

/** Such a file shares bytes with its forerunner only after an edit of its tags, which leaves its name as it is. */
export function isEncoded(path: string): boolean {
  return ENCODED.test(path);
}

export function extensionOf(path: string): string {
  return posix.extname(path).toLowerCase();
}

/** The path with a `#` for all that looks like a hash or a version. Vite's hashes are any 8 characters of base64url. */
function shapeOf(path: string): string {
  return path
    .replace(/[-.][\w-]{8}(?=(\.\w{1,5})+$)/, '-#')
    .replace(/[a-z\d]+/gi, (word) => (/\d|^[a-f]{4,}$/.test(word) ? '#' : word))
    .replace(/[-.]#/g, '#');
}

/**
 * Gives an arrival's base: the file at its own path; else one whose name differs only by a hash or a version; else one
 * of its type that leaves the site. Among several, the nearest in size. A wrong guess costs only time.
 */
export function baseFinder(plan: LiveFiles): (arrival: Arrival) => Base | undefined {
  let others: Map<string, Base[]> | undefined;
  return (arrival) => {
    const { path, after } = arrival;
    const own = baseAt(arrival);
    if (own && after.size <= own.size * MOST_GROWTH.same) return own;
    if (isEncoded(path)) return undefined;
    others ??= groupBases(plan);
    return (
      nearest(others.get(`like ${shapeOf(path)}`), after.size) ??
      nearest(others.get(`leaving ${extensionOf(path)}`), after.size)
    );
  };
}

function baseAt({ path, before, occupant }: Finding): Base | undefined {
  if (occupant.stat?.kind !== 'file') return undefined;
  return { path, size: occupant.stat.size, entry: occupant.is === 'deployed' ? before : undefined };
}

function groupBases({ state, findings }: LiveFiles): Map<string, Base[]> {
  const looked = new Map(findings.map((finding) => [finding.path, finding]));
  const lingering = new Set(state.lingering?.map(({ path }) => path));
  const groups = new Map<string, Base[]>();
  for (const [path, entry] of state.manifest) {
    if (entry.kind !== 'file' || entry.size * MOST_GROWTH.other < LEAST_BYTES) continue;
    const finding = looked.get(path);
    const base = finding ? baseAt(finding) : { path, size: entry.size, entry };
    if (!base) continue;
    const leaves = finding ? !finding.after : lingering.has(path);
    for (const key of [`like ${shapeOf(path)}`, ...(leaves ? [`leaving ${extensionOf(path)}`] : [])]) {
      if (!groups.get(key)?.push(base)) groups.set(key, [base]);
    }
  }
  return groups;
}

function nearest(bases: readonly Base[] = [], size: number): Base | undefined {
  let best: Base | undefined;
  for (const base of bases) {
    if (Math.max(base.size, size) > MOST_GROWTH.other * Math.min(base.size, size)) continue;
    const lead = best ? Math.abs(best.size - size) - Math.abs(base.size - size) : 1;
    if ((lead || (base.entry?.mtime ?? 0) - (best?.entry?.mtime ?? 0)) > 0) best = base;
  }
  return best;
}
