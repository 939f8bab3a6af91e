import { files } from '../base/words.ts';
import type { SiteState } from '../model/history.ts';
import { manifestEntry } from '../model/manifest.ts';
import type { Snapshot, SnapshotEntry } from '../model/snapshot.ts';
import type { Change } from '../plan/diff.ts';
import { commitAt } from '../plan/history.ts';
import { openSource } from '../source/open.ts';
import { announce, send } from './layouts/renames.ts';
import { inspect } from './planning/check-host.ts';
import { differences } from './planning/host-files.ts';
import { revisionSource, stamp } from './planning/revision.ts';
import type { VerifyResult } from './results.ts';
import { withUpgradesDone } from './steps/upgrades.ts';
import { lock } from './transaction/locking.ts';
import { resultOf } from './transaction/record.ts';
import type { SourceSession } from './transaction/session.ts';

type Repaired = Omit<VerifyResult, 'target' | 'unknown'> & { readonly state: SiteState };

/** Sends again what is missing or changed, from the deployed commit if it is here. What it replaces is backed up. */
export async function repair(session: SourceSession, stored: SiteState, checksum?: boolean): Promise<Repaired> {
  const { source, site, target, context, dryRun } = session;
  // The head before a damaged one is from the start of the last switch, which the damaged one recorded as done.
  const last = stored.history.at(-1);
  const state = site.damage && last?.interrupted ? { ...stored, commit: commitAt(last) } : stored;
  const rev = state.commit;
  const isOther = rev !== undefined && rev !== source.commit?.id && (await source.repository?.hasCommit(rev));
  const deployed = isOther ? await openSource(target.source, { rev, readOnly: dryRun }, context) : source;
  try {
    return await mend(session, state, await deployed.snapshot(), checksum);
  } finally {
    if (isOther) await deployed.close();
  }
}

async function mend(
  session: SourceSession,
  stored: SiteState,
  snapshot: Snapshot,
  checksum?: boolean,
): Promise<Repaired> {
  const { site, target, context, dryRun } = session;
  const started = performance.now();
  const { damage } = site;
  const entries = new Map(snapshot.entries);
  if (target.revisionFile && stored.revision !== undefined) {
    const { revisionFile } = target;
    entries.set(
      revisionFile,
      (await stamp(revisionSource(snapshot, revisionFile), revisionFile, (own) => stored.revision ?? own)).entry,
    );
  }
  // With the manifest lost, the source stands in for it. Its entries have no times, so all are checked by content.
  const assumed = damage ? [...entries].map(([path, entry]) => [path, manifestEntry(entry)] as const) : [];
  const manifest = new Map([...assumed, ...stored.manifest]);
  const state = damage ? withUpgradesDone(target, { ...stored, manifest }, manifest) : stored;
  if (damage)
    context.warn(
      `${damage.message} It is rebuilt by comparing the host with ${snapshot.commit?.id.slice(0, 7) ?? 'the source'}.`,
    );

  const found = await differences(session, manifest, checksum);
  const wrong = [...found.missing, ...found.changed];
  const lacking = wrong.filter((path) => !entries.has(path));
  const newer = wrong.filter((path) => entries.has(path) && entries.get(path)?.id !== manifest.get(path)?.id);
  const unmended = found.changed.filter((path) => !entries.has(path));
  if (newer.length > 0)
    context.warn(`The source no longer has the deployed version of ${files(newer.length)}, so its own is sent.`);
  if (lacking.length > 0)
    context.warn(`The source no longer has ${files(lacking.length)} to mend, such as ${lacking[0]}.`);
  const changes = wrong
    .filter((path) => !unmended.includes(path))
    .map((path): Change<SnapshotEntry> => ({ path, before: manifest.get(path), after: entries.get(path) }));
  const differs = unmended.length > 0 || (dryRun && (wrong.length > 0 || damage !== undefined));
  if (changes.length === 0 && !damage) return { ...found, differs, state };

  if (!dryRun) await lock(session);
  if (!dryRun && found.missing.length === found.checked) await session.transport.prepareRoot(true);
  const delivery = announce(session, await inspect(session, manifest, changes, { checksum: true }), false);
  const commit = stored.commit ?? (damage ? snapshot.commit?.id : undefined);
  // A rebuilt state has no backups to go back through, which the history says by calling it a catchup.
  const fields = { kind: damage ? 'catchup' : 'repair', commit } as const;
  const switched = dryRun ? { state, seconds: 0 } : await send(session, state, delivery, fields);
  const result = resultOf(session, started, {
    outcome: 'repaired',
    id: dryRun ? undefined : switched.state.history.at(-1)?.id,
    commit,
    changes: delivery.summary,
    files: switched.state.manifest.size,
    switchSeconds: switched.seconds,
  });
  return { ...found, differs, repair: result, state: switched.state };
}
