import { createHash } from 'node:crypto';
import { hostname } from 'node:os';
import { together } from '../base/concurrency.ts';
import type { GitStore } from './git/store.ts';

/**
 * Marks that tell one project from another where commits can't: `repo-<name>-<owner and name>` for each remote, else
 * `folder-<machine and path>`. They go to the host, so they are digests.
 */

const MOST_REMOTES = 4;

const digest = (...parts: string[]) => createHash('sha256').update(parts.join('\n')).digest('hex').slice(0, 10);

export async function originsOf(store: GitStore | undefined, folder: string | undefined): Promise<string[]> {
  const urls = store ? await together((await store.remotes()).map((name) => store.setting(`remote.${name}.url`))) : [];
  const marks = urls.flatMap((url) => {
    // The rest of the URL differs between HTTPS, SSH, a mirror and a CI job's token.
    const [name, owner = ''] = (url ?? '')
      .toLowerCase()
      .replace(/(\/?\.git)?[/\\]*$/, '')
      .split(/[/\\:]/)
      .reverse();
    return name ? `repo-${digest(name)}-${digest(owner, name)}` : [];
  });
  if (marks.length === 0 && folder !== undefined) return [`folder-${digest(hostname(), folder)}`];
  return [...new Set(marks)].slice(0, MOST_REMOTES);
}

/** A fork has its upstream's name, so that is no sign either way. */
export function compareOrigins(ours: readonly string[], theirs: readonly string[]): 'same' | 'other' | 'unknown' {
  if (ours.some((mark) => theirs.includes(mark))) return 'same';
  const namesIn = (marks: readonly string[]) => marks.flatMap((mark) => /^repo-(\w+)-/.exec(mark)?.[1] ?? []);
  const [a, b] = [namesIn(ours), namesIn(theirs)];
  return a.length > 0 && b.length > 0 && !a.some((name) => b.includes(name)) ? 'other' : 'unknown';
}
