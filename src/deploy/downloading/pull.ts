import { together } from '../../base/concurrency.ts';
import { EnmusterError } from '../../base/errors.ts';
import type { SiteState } from '../../model/history.ts';
import type { Entry } from '../../model/manifest.ts';
import { diff } from '../../plan/diff.ts';
import { appended, hasDeployed } from '../../plan/history.ts';
import { summarise } from '../../plan/summary.ts';
import { modeOfBits } from '../../source/modifiers/item.ts';
import { openSource } from '../../source/open.ts';
import { matcher, type PathTest } from '../../source/patterns.ts';
import { digest } from '../../source/payload.ts';
import { Scratch } from '../../source/scratch.ts';
import { withSource } from '../flow/open-session.ts';
import { transact } from '../flow/transact.ts';
import { confirmLive } from '../guards/confirm.ts';
import type { Job, WriteOptions } from '../options.ts';
import { withBaseline } from '../planning/plan-push.ts';
import type { ChangeSummary } from '../results.ts';
import { pathsHolding } from '../transaction/compare.ts';
import { lock, saveState } from '../transaction/locking.ts';
import { newRecord, updateFormerRecords } from '../transaction/record.ts';
import type { Locked } from '../transaction/session.ts';
import { nothingDeployed, type SourceSession } from '../transaction/session.ts';
import { commitEdits, type Edits, editsSubject, merge } from './commit.ts';
import { viewHost, withoutTwins } from './host.ts';
import { downloadResult, type PullResult, type Skipped } from './results.ts';
import { lookAt } from './safe-paths.ts';
import { confirmRemovals, filesOf, findSourcePaths } from './source-paths.ts';
import { forLookingUp, NO_HOOKS, type Tracked, WorkTree } from './work-tree.ts';

export interface PullOptions extends WriteOptions {
  /** Leave the merge open, for the user to look at and commit. */
  readonly noCommit?: boolean;
  /** Look only at files that have changed here since the deployed commit. */
  readonly changedOnly?: boolean;
  readonly checksum?: boolean;
}

/** Makes the host's edits a commit on top of the deployed one, merges that, and records it as deployed. */
export async function pull(job: Job, options: PullOptions = {}): Promise<PullResult> {
  await confirmLive(job, options);
  const started = performance.now();
  const scratch = new Scratch(job.context, Boolean(options.dryRun));
  return withSource(job, { dryRun: options.dryRun }, (session) => {
    const workTree = workTreeOf(session);
    return transact(session, options, async (stored): Promise<PullResult> => {
      const state = await deployedState(session, stored);
      const { edits, skipped } = await findEdits(session, workTree, state, options, scratch);
      const { base, tracked, arrivals, removals } = edits;
      await confirmRemovals(session, options, removals, state.manifest);
      const changes = [
        ...arrivals.map(
          ({ sourcePath, stat }): ChangeSummary => ({
            action: tracked.files.has(sourcePath) ? 'update' : 'add',
            path: sourcePath,
            bytes: stat.size,
          }),
        ),
        ...removals.map(({ sourcePath }): ChangeSummary => ({ action: 'delete', path: sourcePath, bytes: 0 })),
      ];
      const resultWith = (fields: Partial<PullResult>): PullResult => {
        return {
          ...downloadResult(session, started, changes, skipped),
          previousCommit: base,
          merge: 'none',
          conflicts: [],
          ...fields,
        };
      };
      if (session.dryRun) return resultWith({});

      // The ref keeps the commit from being pruned, and lets a merge that was given up be tried again.
      const ref = `refs/enmuster/pulled/${digest(session.target.connection.display)}`;
      const mergeIn = async (commit: string) => ({
        commit,
        ...(await merge(workTree, commit, session.target.name, options.noCommit)),
      });
      const isUnmerged = async () =>
        (await workTree.git.text(['for-each-ref', '--no-merged=HEAD', '--format=%(objectname)', ref])) === base;
      if (changes.length === 0) return resultWith((await isUnmerged()) ? await mergeIn(base) : {});

      const locked = await lock(session);
      const made = await commitEdits(session, workTree, edits, scratch);
      // Merged first: once the edits count as deployed, a push from a branch without them would undo them unasked.
      const merged = made.commit !== base || (await isUnmerged()) ? await mergeIn(made.commit) : {};
      if (made.commit !== base) await workTree.git.text([...NO_HOOKS, 'update-ref', ref, made.commit]);
      await record(locked, state, edits, made);
      if (made.commit !== base) await warnOfOtherBranch(session, workTree);
      return resultWith(merged);
    });
  }).finally(() => scratch.close());
}

function workTreeOf({ source, context }: SourceSession): WorkTree {
  if (!source.repository) {
    throw new EnmusterError('usage', 'pull needs a source that is a commit, and this one is a folder or an archive.', {
      hint: 'Use `git enmuster download`.',
    });
  }
  const workTree = new WorkTree(source.repository, context);
  if (!workTree.isMerging) return workTree;
  throw new EnmusterError('git', 'A merge or a rebase is under way here.', { hint: 'Finish or abort it, then pull.' });
}

async function deployedState(
  session: SourceSession,
  stored: SiteState | undefined,
): Promise<SiteState & { commit: string }> {
  const { source, formerDeployer } = session;
  // Only another deployer's records call for a snapshot, which may need a build.
  const isShared = formerDeployer && (!hasDeployed(stored) || Object.keys(stored?.notes ?? {}).length > 0);
  const state = await withBaseline(session, stored, isShared ? await source.snapshot(stored?.manifest) : undefined);
  if (!hasDeployed(state)) throw nothingDeployed("no commit to put the host's edits on");
  const { commit } = state;
  if (commit !== undefined && (await source.repository?.hasCommit(commit))) return { ...state, commit };
  const problem = commit
    ? `The live commit ${commit.slice(0, 7)} is not in this clone.`
    : 'What is live did not come from a whole commit.';
  throw new EnmusterError('git', problem, {
    hint: `${commit ? 'Fetch it, or use' : 'Use'} \`git enmuster download\`, which needs no commit.`,
  });
}

async function findEdits(
  session: SourceSession,
  workTree: WorkTree,
  { commit: base, manifest }: SiteState & { commit: string },
  options: PullOptions,
  scratch: Scratch,
): Promise<{ edits: Edits; skipped: Skipped[] }> {
  const { target, context } = session;
  const source = await openSource(forLookingUp(target.source), { rev: base, readOnly: true }, context);
  scratch.onClose(() => source.close());
  const [tracked, excluded] = await together([workTree.tracked(base), source.exclusions()]);
  const isKept = matcher(target.keep);
  const isSpared: PathTest = (path, isFolder) => excluded(path, isFolder) || isKept(path, isFolder);
  const expected = options.changedOnly ? await changedSince(session, workTree, tracked) : filesOf(manifest);
  const view = await viewHost(session, isSpared, expected, !options.changedOnly);
  const placed = await findSourcePaths(session, source, view, manifest, tracked);
  const { skipped } = placed;

  const comparisons = placed.arrivals.map(({ path, sourcePath, stat }) => {
    const file = tracked.files.get(sourcePath);
    return {
      path,
      stat,
      entry:
        manifest.get(path) ?? (file && { kind: 'file' as const, mode: 'plain' as const, id: file.id, size: file.size }),
    };
  });
  const unchanged = await pathsHolding(session, comparisons, options.checksum);
  const edited = placed.arrivals.filter(({ path }) => !unchanged.has(path));
  const fresh = edited.map(({ sourcePath }) => sourcePath).filter((sourcePath) => !tracked.files.has(sourcePath));
  const blocked = new Set(fresh.filter((sourcePath) => lookAt(workTree.root, sourcePath) === 'blocked'));
  const ignored = await workTree.ignored(fresh.filter((sourcePath) => !blocked.has(sourcePath)));
  const wanted = edited.filter(({ path, sourcePath }) => {
    const reason = blocked.has(sourcePath) ? 'blocked' : ignored.has(sourcePath) ? 'ignored' : undefined;
    if (reason) skipped.push({ path, reason });
    return !reason;
  });
  const removals = placed.removals.filter(({ sourcePath }) => tracked.files.has(sourcePath));
  return { edits: { base, tracked, arrivals: withoutTwins(wanted, skipped), removals }, skipped };
}

/** The site paths of the files that differ between the deployed commit and the one that a push would send. */
async function changedSince({ source, target }: SourceSession, workTree: WorkTree, before: Tracked): Promise<string[]> {
  const now = await workTree.tracked(source.commit?.id ?? 'HEAD');
  return [...before.files.keys(), ...now.files.keys()]
    .filter((path) => before.files.get(path)?.id !== now.files.get(path)?.id)
    .map((path) => (target.source.lowercase ? path.toLowerCase() : path));
}

async function record(
  session: Locked,
  state: SiteState,
  { arrivals, removals }: Edits,
  { commit, committed, ids }: Awaited<ReturnType<typeof commitEdits>>,
): Promise<void> {
  const manifest = new Map(state.manifest);
  const modeOf = (sourcePath: string): Entry['mode'] =>
    modeOfBits((committed.files.get(sourcePath)?.mode ?? 0o644) & 0o777, session.target.source);
  for (const { path } of removals) manifest.delete(path);
  for (const [index, { path, sourcePath, stat }] of arrivals.entries()) {
    const mode = state.manifest.get(path)?.mode ?? modeOf(sourcePath);
    manifest.set(path, { kind: 'file', id: ids[index] as string, size: stat.size, mode, mtime: stat.mtime });
  }
  const fields = { kind: 'catchup', commit, subject: editsSubject(session.target.name) } as const;
  const history = appended(
    state.history,
    newRecord(state, fields, summarise(diff(manifest, state.manifest)), false),
    Number.POSITIVE_INFINITY,
  );
  await updateFormerRecords(session, await saveState(session, { ...state, manifest, history, commit }));
}

async function warnOfOtherBranch({ target, context }: SourceSession, { git }: WorkTree): Promise<void> {
  const { branch } = target.source;
  if (branch === undefined || (await git.text(['branch', '--show-current'])) === branch) return;
  context.warn(
    `The edits went into what is checked out, but ${target.name} deploys "${branch}". Merge them there too, or the next push undoes them.`,
  );
}
