import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, EnmusterError } from '../../base/errors.ts';
import { Git } from '../../base/git.ts';
import { hasDeployed } from '../../plan/history.ts';
import { withoutRepository } from '../../source/git/locate.ts';
import { unreadable } from '../../source/payload.ts';
import { compileRules } from '../../source/rules.ts';
import { catchup } from '../catchup.ts';
import { withSession } from '../flow/open-session.ts';
import { readState } from '../flow/read-state.ts';
import type { Job, WriteOptions } from '../options.ts';
import type { ChangeSummary } from '../results.ts';
import { secondsSince } from '../transaction/record.ts';
import { naming, type Session } from '../transaction/session.ts';
import { type Arrival, fetchInto, unwritable, viewHost, withoutTwins } from './host.ts';
import { downloadResult, type SnapshotResult } from './results.ts';
import { NO_HOOKS, VERBATIM, withIdentity } from './work-tree.ts';

export interface SnapshotOptions extends WriteOptions {
  /** Puts the target's configuration into the new repository, before its first commit. */
  writeConfig(): Promise<void>;
}

/** Dot files that many sites have, and that some hosts leave out of listings. */
const OFTEN_HIDDEN = ['.htaccess', '.user.ini'];

export async function requireEmpty(folder: string): Promise<void> {
  const names = await readdir(folder).catch((error) => {
    if (codeOf(error) === 'ENOENT') return [];
    throw unreadable(folder, error).with({ hint: 'Name a new or empty folder after the URL.' });
  });
  if (names.length === 0) return;
  throw new EnmusterError('local-file', `${folder} is not empty.`, {
    hint: 'Name a new or empty folder after the URL.',
  });
}

/** Turns a live site into a new repository at the target's source, and records its commit as deployed, if none is. */
export async function snapshot(job: Job, options: SnapshotOptions): Promise<SnapshotResult> {
  const started = performance.now();
  const { target } = job;
  const folder = target.source.path;
  await requireEmpty(folder);
  let isDeployed = false;
  const result = await withSession(job, { dryRun: true }, async (readOnly) => {
    const session = { ...readOnly, dryRun: Boolean(options.dryRun) };
    isDeployed = hasDeployed(await readState(session));
    const view = await viewHost(session, compileRules(target.source, [[]]).excludesSite, OFTEN_HIDDEN);
    const skipped = [...view.skipped];
    const arrivals = withoutTwins(
      Array.from(view.files, ([path, stat]) => ({ path, sourcePath: path, stat })),
      skipped,
    );
    if (arrivals.length === 0) {
      throw new EnmusterError('download', `There are no files at ${target.connection.display}.`, {
        hint: "Check the URL's path.",
      });
    }
    if (!session.dryRun) await createRepository(session, folder, arrivals, options);
    const changes = arrivals.map(({ path, stat }): ChangeSummary => ({ action: 'add', path, bytes: stat.size }));
    return { ...downloadResult(session, started, changes, skipped), folder };
  });
  if (isDeployed) {
    job.context.warn(
      'Enmuster deploys this site from another repository, and the record of that stays as it is. ' +
        'To deploy from the new one instead, run `git enmuster catchup` in it.',
    );
  }
  if (result.dryRun) return result;
  if (isDeployed) {
    const git = new Git(folder, withoutRepository(job.context.env), job.context.signal);
    return { ...result, commit: await git.text(['rev-parse', 'HEAD']) };
  }
  const { commit } = await catchup(job, options).catch((error) => {
    throw naming(target, error).with({
      hint: `The repository is made. Finish with \`git enmuster catchup\` in ${folder}.`,
    });
  });
  return { ...result, commit, seconds: secondsSince(started) };
}

/** A failure leaves the folder as it was, so that the command can be run again. */
async function createRepository(
  session: Session,
  folder: string,
  arrivals: readonly Arrival[],
  options: SnapshotOptions,
): Promise<void> {
  const { context, target } = session;
  await requireEmpty(folder);
  const made = await mkdir(folder, { recursive: true }).catch((error) => Promise.reject(unwritable(folder, error)));
  try {
    const plain = new Git(folder, withoutRepository(context.env), context.signal);
    await plain.text(['init', '-q']);
    await fetchInto(session, folder, arrivals);
    await options.writeConfig();
    const git = await withIdentity(plain);
    await git.text([...NO_HOOKS, ...VERBATIM, 'add', '--all', '--force']);
    await git.text([...NO_HOOKS, ...VERBATIM, 'commit', '-q', '-m', `Take a snapshot of ${target.connection.display}`]);
  } catch (error) {
    const ours = made ? [folder] : (await readdir(folder)).map((name) => join(folder, name));
    for (const path of ours) await rm(path, { recursive: true, force: true });
    throw error;
  }
}
