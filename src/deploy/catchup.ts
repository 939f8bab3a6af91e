import { EnmusterError } from '../base/errors.ts';
import { files, someOf } from '../base/words.ts';
import { EMPTY_STATE, type SiteState } from '../model/history.ts';
import { type Manifest, manifestEntry } from '../model/manifest.ts';
import type { Snapshot } from '../model/snapshot.ts';
import { diff } from '../plan/diff.ts';
import { appended, hasDeployed } from '../plan/history.ts';
import { lingeringIn } from '../plan/linger.ts';
import { withOwed } from '../plan/owed.ts';
import type { ChangeSummary } from '../plan/summary.ts';
import { summarise } from '../plan/summary.ts';
import { statAll } from '../remote/batches.ts';
import { withSource } from './flow/open-session.ts';
import { transact } from './flow/transact.ts';
import { confirmLive } from './guards/confirm.ts';
import type { CatchupOptions, Job } from './options.ts';
import { withBaseline } from './planning/plan-push.ts';
import { revisionSource } from './planning/revision.ts';
import type { DeployResult } from './results.ts';
import { CLOSING_STEPS } from './steps/owed.ts';
import { withUpgradesDone } from './steps/upgrades.ts';
import { pathsHolding } from './transaction/compare.ts';
import { lock, saveState } from './transaction/locking.ts';
import { newRecord, resultOf, updateFormerRecords } from './transaction/record.ts';
import type { Session, SourceSession } from './transaction/session.ts';

/** Records the source as deployed, and uploads none of it. */
export async function catchup(job: Job, options: CatchupOptions = {}): Promise<DeployResult> {
  await confirmLive(job, options);
  const started = performance.now();
  return withSource(job, options, (session) =>
    transact(session, { ...options, salvage: true }, async (stored) => {
      const { site, context, source, dryRun } = session;
      if (site.damage) context.warn(`${site.damage.message} It is replaced.`);
      const snapshot = await source.snapshot(stored?.manifest);
      const current = await withUsableBaseline(session, stored, snapshot);
      const locked = dryRun ? undefined : await lock(session);
      const claimed = claim(session, snapshot, current);
      const { manifest, unmatched } = options.verify
        ? await matching(session, claimed)
        : { manifest: claimed, unmatched: undefined };
      const changes = summarise(diff(manifest, current.manifest)).map((change) => ({ ...change, bytes: 0 }));
      const next = await caughtUp(session, { ...current, manifest }, snapshot, changes, manifest.size < claimed.size);
      if (locked) await updateFormerRecords(locked, await saveState(locked, next));
      return resultOf(session, started, {
        outcome: 'recorded',
        id: locked && next.history.at(-1)?.id,
        commit: snapshot.commit?.id,
        previousCommit: current.commit,
        firstDeploy: !hasDeployed(current),
        changes,
        files: manifest.size,
        unmatched,
      });
    }),
  );
}

/** Another deployer's records may be unusable here, which is a reason to catch up. */
function withUsableBaseline(session: Session, stored: SiteState | undefined, snapshot: Snapshot): Promise<SiteState> {
  return withBaseline(session, stored, snapshot).catch((error) => {
    if (!(error instanceof EnmusterError) || error.kind === 'locked' || error.details.reason) throw error;
    return stored ?? EMPTY_STATE;
  });
}

/** The state with the catchup in its history, owing no script. */
async function caughtUp(
  { target, source }: SourceSession,
  state: SiteState,
  snapshot: Snapshot,
  changes: readonly ChangeSummary[],
  isPartial: boolean,
): Promise<SiteState> {
  const { id: commit, subject } = snapshot.commit ?? {};
  const record = {
    ...newRecord(state, { kind: 'catchup', commit, subject, partial: isPartial || undefined }, changes, false),
    origins: await source.origins(),
    base: isPartial ? commit : undefined,
  };
  const lingering = state.lingering?.filter(({ path }) => !snapshot.entries.has(path));
  const history = appended(state.history, record, Number.POSITIVE_INFINITY);
  return withUpgradesDone(
    target,
    { ...withOwed(state, CLOSING_STEPS, []), history, commit, lingering },
    snapshot.entries,
  );
}

/** The manifest of a host that holds the snapshot. With no time in a new entry, its content is checked when next touched. */
function claim({ target }: Session, snapshot: Snapshot, state: SiteState): Manifest {
  const { manifest } = state;
  const lingering = new Set(lingeringIn(state).map(({ path }) => path));
  const claimed = new Map(
    [...manifest].filter(([path, { kind }]) => lingering.has(path) || snapshot.isExcluded(path, kind === 'folder')),
  );
  for (const [path, read] of snapshot.entries) {
    const entry = path === target.revisionFile ? revisionSource(snapshot, path) : read;
    const known = manifest.get(path);
    const isSame = known && (known.id === entry.id || (entry.recipe !== undefined && known.recipe === entry.recipe));
    claimed.set(path, isSame ? { ...known, mode: entry.mode, recipe: entry.recipe } : manifestEntry(entry));
  }
  return claimed;
}

/** The entries whose content the host really has, with their times. */
async function matching(
  session: Session,
  entries: Manifest,
): Promise<Pick<DeployResult, 'unmatched'> & { manifest: Manifest }> {
  const stats = await statAll(session.transport, [...entries.keys()]);
  const comparisons = [...entries].map(([path, entry]) => ({ path, entry, stat: stats.get(path) }));
  const held = await pathsHolding(session, comparisons, true);
  const missed = [...entries.keys()].filter((path) => !held.has(path));
  const unmatched = {
    changed: missed.filter((path) => stats.has(path)),
    missing: missed.filter((path) => !stats.has(path)),
  };
  tellUnmatched(session, unmatched);
  const manifest = new Map(
    comparisons
      .filter(({ path }) => held.has(path))
      .map(({ path, entry, stat }) => [path, manifestEntry(entry, stat?.mtime)]),
  );
  return { manifest, unmatched };
}

function tellUnmatched({ context }: Session, { changed, missing }: NonNullable<DeployResult['unmatched']>): void {
  const sentences = [
    changed.length > 0 &&
      `The next push replaces the host's own ${someOf(changed, 20)}; list what should stay in "keep".`,
    missing.length > 0 && `${changed.length > 0 ? 'It also' : 'The next push'} adds ${someOf(missing)}.`,
  ].filter(Boolean);
  if (sentences.length === 0) return;
  const missed = files(changed.length + missing.length);
  context.warn(`Not recorded, as missing or different on the host: ${missed}. ${sentences.join(' ')}`);
  for (const path of changed) context.detail(`Differs on the host: ${path}`);
}
