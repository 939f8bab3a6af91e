import { existsSync, statSync } from 'node:fs';
import { throwIfAborted } from '../../base/errors.ts';
import { Git } from '../../base/git.ts';
import type { Target } from '../../model/target.ts';
import type { Job } from '../options.ts';
import type { ChangeSummary } from '../results.ts';
import type { Distance, Version } from './results.ts';

/** Questions that only the git program can answer. Each gives nothing where it can't. */

const LISTED_COMMITS = 100;
const ACTIONS: Readonly<Record<string, ChangeSummary['action']>> = { A: 'add', D: 'delete' };

export function gitOf({ source }: Target, { env, signal }: Pick<Job['context'], 'env' | 'signal'>): Git {
  const isFolder = existsSync(source.path) && statSync(source.path).isDirectory();
  return new Git(isFolder ? source.path : source.baseFolder, env, signal);
}

/** An id may come from the host, and must not be taken for an option or a path. */
function isId(id: string | undefined): id is string {
  return /^([0-9a-f]{40}|[0-9a-f]{64})$/.test(id ?? '');
}

export async function distanceBetween(job: Job, live: string | undefined, tip: string): Promise<Distance | undefined> {
  if (live === tip) return { behind: 0, ahead: 0, commits: [] };
  if (live !== undefined && !isId(live)) return undefined;
  const git = gitOf(job.target, job.context);
  const [counts, log] = await Promise.all([
    git.ask(['rev-list', '--count', '--left-right', live ? `${live}...${tip}` : tip, '--']),
    git.ask([
      ...['rev-list', `--max-count=${LISTED_COMMITS}`, '--encoding=UTF-8', '--format=%x00%H%x00%s%x00%an%x00%cI'],
      ...[live ? `${live}..${tip}` : tip, '--'],
    ]),
  ]);
  if (counts === undefined || log === undefined) return undefined;
  const [ahead = 0, behind = 0] = counts.split('\t').map(Number);
  const commits = log
    .split('\n')
    .filter((line) => line.startsWith('\0'))
    .map((line) => {
      const [, id = '', subject = '', author = '', time = ''] = line.split('\0');
      return { id, subject, author, time };
    });
  return { ahead, behind, commits };
}

/** A content id is a blob's id, so the repository often holds the very bytes. */
export async function blobVersion(job: Job, id: string, largest: number): Promise<Version | undefined> {
  const git = gitOf(job.target, job.context);
  const size = isId(id) ? Number(await git.ask(['cat-file', '-s', id])) : Number.NaN;
  if (Number.isNaN(size)) return undefined;
  if (size > largest) return { size };
  const { status, stdout } = await git.attempt(['cat-file', 'blob', id]);
  throwIfAborted(job.context.signal);
  return status === 0 ? { size, bytes: stdout } : undefined;
}

/** The files below the source that differ between two commits. With no `from`, all are new. */
export async function changesBetween(
  job: Job,
  from: string | undefined,
  to: string | undefined,
): Promise<ChangeSummary[] | undefined> {
  const git = gitOf(job.target, job.context);
  const base = from ?? (await git.ask(['hash-object', '-t', 'tree', '--stdin']));
  if (!isId(base) || !isId(to)) return undefined;
  const listing = await git.ask(['diff-tree', '-r', '-z', '--name-status', '--relative', base, to]);
  if (listing === undefined) return undefined;
  return Array.from(listing.matchAll(/([A-Z])\0([^\0]+)\0/g), ([, letter = '', path = '']) => {
    return { action: ACTIONS[letter] ?? 'update', path, bytes: 0 };
  });
}
