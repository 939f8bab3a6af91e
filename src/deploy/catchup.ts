import { EnmusterError } from '../base/errors.ts';
import { files } from '../base/words.ts';
import { EMPTY_STATE, type SiteState } from '../model/history.ts';
import { type Manifest, type ManifestEntry, manifestEntry } from '../model/manifest.ts';
import type { Snapshot } from '../model/snapshot.ts';
import { diff } from '../plan/diff.ts';
import { appended, commitAt, hasDeployed } from '../plan/history.ts';
import { summarise } from '../plan/summary.ts';
import { withSource } from './flow/open-session.ts';
import { transact } from './flow/transact.ts';
import { confirmLive } from './guards/confirm.ts';
import type { CatchupOptions, Job } from './options.ts';
import { withBaseline } from './planning/plan-push.ts';
import { revisionSource } from './planning/revision.ts';
import type { DeployResult } from './results.ts';
import { withUpgradesDone } from './steps/upgrades.ts';
import { holds } from './transaction/compare.ts';
import { lock, saveState } from './transaction/locking.ts';
import { newRecord, resultOf, updateFormerRecords } from './transaction/record.ts';
import type { Session } from './transaction/session.ts';

/** Records the source as deployed, and uploads none of it. */
export async function catchup(job: Job, options: CatchupOptions = {}): Promise<DeployResult> {
  await confirmLive(job, options);
  const started = performance.now();
  return withSource(job, options, (session) =>
    transact(session, { ...options, salvage: true }, async (stored) => {
      const { site, context, target, source, dryRun } = session;
      if (site.damage) context.warn(`${site.damage.message} It is replaced.`);
      const snapshot = await source.snapshot(stored?.manifest);
      // Another deployer's records may be unusable here, which is a reason to catch up.
      const current = await withBaseline(session, stored, snapshot).catch((error) => {
        if (!(error instanceof EnmusterError) || error.kind === 'locked' || error.details.reason) throw error;
        return stored ?? EMPTY_STATE;
      });
      if (!dryRun) await lock(session);
      const claimed = claim(session, snapshot, current);
      const manifest = options.verify ? await matching(session, claimed) : claimed;
      const missed = claimed.size - manifest.size;
      if (missed > 0)
        context.warn(`Not recorded, as missing or different on the host: ${files(missed)}. The next push sends them.`);

      const changes = summarise(diff(manifest, current.manifest)).map((change) => ({ ...change, bytes: 0 }));
      const { id: commit, subject } = snapshot.commit ?? {};
      const record = {
        ...newRecord(current, { kind: 'catchup', commit, subject, partial: missed > 0 || undefined }, changes, false),
        base: missed > 0 ? commit : undefined,
      };
      const history = appended(current.history, record, Number.POSITIVE_INFINITY);
      const next = withUpgradesDone(
        target,
        { ...current, manifest, history, commit: commitAt(record), stepsDue: undefined },
        snapshot.entries,
      );
      if (!dryRun) await updateFormerRecords(session, await saveState(session, next));
      return resultOf(session, started, {
        outcome: 'recorded',
        id: dryRun ? undefined : record.id,
        commit,
        previousCommit: current.commit,
        firstDeploy: !hasDeployed(current),
        changes,
        files: manifest.size,
      });
    }),
  );
}

/** The manifest of a host that holds the snapshot. With no time in a new entry, its content is checked when next touched. */
function claim({ target }: Session, snapshot: Snapshot, { manifest }: SiteState): Manifest {
  const claimed = new Map([...manifest].filter(([path, { kind }]) => snapshot.isExcluded(path, kind === 'folder')));
  for (const [path, read] of snapshot.entries) {
    const entry = path === target.revisionFile ? revisionSource(snapshot, path) : read;
    const known = manifest.get(path);
    const isSame = known && (known.id === entry.id || (entry.recipe !== undefined && known.recipe === entry.recipe));
    claimed.set(path, isSame ? { ...known, mode: entry.mode, recipe: entry.recipe } : manifestEntry(entry));
  }
  return claimed;
}

/** The entries whose content the host really has, with their times. */
export async function matching(session: Session, entries: Manifest): Promise<Manifest> {
  const stats = await session.transport.stat([...entries.keys()]);
  const comparisons = [...entries].map(([path, entry], index) => ({ path, entry, stat: stats[index] }));
  const held = await holds(session, comparisons, true);
  const found = comparisons.filter((_, index) => held[index]);
  return new Map(
    found.map(({ path, entry, stat }): [string, ManifestEntry] => [path, manifestEntry(entry, stat?.mtime)]),
  );
}
