import { files } from '../base/words.ts';
import type { SiteState } from '../model/history.ts';
import { manifestEntry } from '../model/manifest.ts';
import type { Snapshot, SnapshotEntry } from '../model/snapshot.ts';
import type { Change } from '../plan/diff.ts';
import { commitAt, wasInterrupted } from '../plan/history.ts';
import { owes } from '../plan/owed.ts';
import { openSource } from '../source/open.ts';
import { stageDelivery } from './flow/deliver.ts';
import { Answers, approve } from './guards/approve.ts';
import { ON_REPAIR } from './guards/index.ts';
import { layoutFor } from './layouts/index.ts';
import type { VerifyOptions } from './options.ts';
import { announce, planDelivery } from './planning/delivery.ts';
import { differences } from './planning/host-files.ts';
import { revisionSource, stamp } from './planning/revision.ts';
import type { VerifyResult } from './results.ts';
import { activateAndRefresh, settleRefresh } from './steps/refresh.ts';
import { withUpgradesDone } from './steps/upgrades.ts';
import { lock } from './transaction/locking.ts';
import { fieldsOf, resultOf } from './transaction/record.ts';
import type { Session, SourceSession } from './transaction/session.ts';

type Repaired = Omit<VerifyResult, 'target' | 'unknown'> & { readonly state: SiteState };

/** Sends again what is missing or changed, from the deployed commit if it is here. What it replaces is backed up. */
export function repair(session: SourceSession, stored: SiteState, options: VerifyOptions): Promise<Repaired> {
  const { site, dryRun } = session;
  const started = performance.now();
  const { damage } = site;
  // The head before a damaged one is from the start of the last switch, which the damaged one recorded as done.
  const last = stored.history.at(-1);
  const recorded = damage && last?.interrupted ? { ...stored, commit: commitAt(last) } : stored;
  return withSnapshotOf(session, recorded, async (snapshot) => {
    const state = damage ? rebuilt(session, recorded, snapshot, damage) : recorded;
    const found = await differences(session, state.manifest, options.checksum);
    const changes = mendsFor(session, state, snapshot, found);
    const differs =
      changes.length < found.missing.length + found.changed.length || (dryRun && (changes.length > 0 || !!damage));
    if (changes.length === 0 && !damage) return { ...found, differs, state };

    const locked = dryRun ? undefined : await lock(session);
    if (found.missing.length === found.checked) await locked?.transport.prepareRoot(true);
    const delivery = planDelivery(
      await layoutFor(session.target).check(
        session,
        { state, changes, snapshot },
        { checksum: true, keepOwnFiles: true },
      ),
      false,
    );
    const answers = new Answers(options);
    await approve(session, ON_REPAIR, delivery, answers);
    announce(session, delivery);
    const commit = state.commit ?? (damage && snapshot.commit?.id);
    // A rebuilt state has no backups to go back through, which the history says by calling it a catchup.
    const fields = {
      kind: damage ? 'catchup' : 'repair',
      commit,
      interrupted: (!damage && wasInterrupted(state)) || undefined,
    } as const;
    const staged = locked && (await stageDelivery(locked, delivery, fields, answers));
    const live = locked && staged && (await activateAndRefresh(locked, staged, state, delivery.summary));
    if (locked && live && owes(live.state, 'refresh')) await settleRefresh(locked, live.state);
    const result = { outcome: 'repaired', commit, changes: delivery.summary, files: state.manifest.size } as const;
    const report = resultOf(session, started, { ...result, ...(live && fieldsOf(live)) });
    return { ...found, differs, repair: report, state: live?.state ?? state };
  });
}

/** The live commit if this clone has it, else the source as it is; with the live revision number. */
async function withSnapshotOf<T>(
  { source, target, context, dryRun }: SourceSession,
  { commit: rev, revision }: SiteState,
  work: (snapshot: Snapshot) => Promise<T>,
): Promise<T> {
  const isOther = rev !== undefined && rev !== source.commit?.id && (await source.repository?.hasCommit(rev));
  const deployed = isOther ? await openSource(target.source, { rev, readOnly: dryRun }, context) : source;
  try {
    const snapshot = await deployed.snapshot();
    const { revisionFile } = target;
    if (!revisionFile || revision === undefined) return await work(snapshot);
    const { entry } = await stamp(revisionSource(snapshot, revisionFile), revisionFile, () => revision);
    return await work({ ...snapshot, entries: new Map(snapshot.entries).set(revisionFile, entry) });
  } finally {
    if (isOther) await deployed.close();
  }
}

/** With the manifest lost, the source stands in for it. Its entries have no times, so all are checked by content. */
function rebuilt({ target, context }: Session, state: SiteState, snapshot: Snapshot, damage: Error): SiteState {
  context.warn(
    `${damage.message} It is rebuilt by comparing the host with ${snapshot.commit?.id.slice(0, 7) ?? 'the source'}.`,
  );
  const assumed = [...snapshot.entries].map(([path, entry]) => [path, manifestEntry(entry)] as const);
  const manifest = new Map([...assumed, ...state.manifest]);
  return withUpgradesDone(target, { ...state, manifest }, manifest);
}

/** A missing file that the source lacks too is forgotten, and a changed one is left as it is. */
function mendsFor(
  { context }: Session,
  { manifest }: SiteState,
  { entries }: Snapshot,
  { missing, changed }: Pick<VerifyResult, 'missing' | 'changed'>,
): Change<SnapshotEntry>[] {
  const wrong = [...missing, ...changed];
  const lacking = wrong.filter((path) => !entries.has(path));
  const newer = wrong.filter((path) => entries.has(path) && entries.get(path)?.id !== manifest.get(path)?.id);
  if (newer.length > 0)
    context.warn(`The source no longer has the deployed version of ${files(newer.length)}, so its own is sent.`);
  if (lacking.length > 0)
    context.warn(`The source no longer has ${files(lacking.length)} to mend, such as ${lacking[0]}.`);
  const mendable = [...missing, ...changed.filter((path) => entries.has(path))];
  return mendable.map((path) => ({ path, before: manifest.get(path), after: entries.get(path) }));
}
