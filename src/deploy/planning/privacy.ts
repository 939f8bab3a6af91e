import { mapLimit } from '../../base/concurrency.ts';
import type { Manifest } from '../../model/manifest.ts';
import type { SnapshotEntry } from '../../model/snapshot.ts';
import type { Target } from '../../model/target.ts';
import { groupsOfSecrets } from '../../source/built-in-rules.ts';
import { matcher, type PathTest } from '../../source/patterns.ts';
import type { Session } from '../transaction/session.ts';
import { privatePaths } from './path-rules.ts';
import type { PushPlan } from './plan-push.ts';

export interface Secret {
  readonly path: string;
  readonly what: string;
  readonly entry: SnapshotEntry;
}

/** The files that no visitor should be able to fetch, and that this plan sends for the first time. */
export async function newSecrets({ changes, snapshot }: Pick<PushPlan, 'changes' | 'snapshot'>): Promise<Secret[]> {
  const fresh = changes.filter(({ path, before }) => !before?.size && groupsOfSecrets(path).length > 0);
  const found = await mapLimit(fresh, 16, async ({ path, after: entry }) => {
    const what = entry && (await snapshot.secretAt(path));
    return entry && what ? { path, what, entry } : [];
  });
  return found.flat();
}

/** The files that we deployed and that the rules now leave out. `keep` says that one is meant to stay. */
export function deployedButLeftOut(session: Session, manifest: Manifest, isExcluded: PathTest): string[] {
  const [isKept, isPrivate] = [matcher(session.target.keep), privatePaths(session)];
  const paths: string[] = [];
  for (const [path, { kind }] of manifest) {
    if (kind !== 'folder' && isExcluded(path) && !isKept(path) && !isPrivate(path)) paths.push(path);
  }
  return paths.sort();
}

export function cleanCommand({ configFile, name }: Target): string {
  return `git enmuster clean ${configFile ? name : 'URL'}`;
}

export function takeDownCommand(target: Target): string {
  return `\`${cleanCommand(target)} --excluded\``;
}
