import { foldersOf } from '../base/paths.ts';
import type { Manifest } from '../model/manifest.ts';
import type { Snapshot } from '../model/snapshot.ts';
import { owes } from '../plan/owed.ts';
import { stageDelivery } from './flow/deliver.ts';
import { withSource } from './flow/open-session.ts';
import { transact } from './flow/transact.ts';
import { Answers, approve } from './guards/approve.ts';
import { confirmLive } from './guards/confirm.ts';
import { ON_CLEAN } from './guards/index.ts';
import { layoutFor } from './layouts/index.ts';
import type { Job, WriteOptions } from './options.ts';
import { announce, planDelivery } from './planning/delivery.ts';
import { filesOnHost } from './planning/host-files.ts';
import { deployedButLeftOut } from './planning/privacy.ts';
import { respeltAmong } from './planning/spelling.ts';
import type { DeployResult } from './results.ts';
import { activateAndRefresh, settleRefresh } from './steps/refresh.ts';
import { lock } from './transaction/locking.ts';
import { fieldsOf, resultOf } from './transaction/record.ts';
import type { SourceSession } from './transaction/session.ts';
import { nothingDeployed, type Session } from './transaction/session.ts';

export interface CleanOptions extends WriteOptions {
  /** Also take down the files that we deployed and that are now left out. */
  readonly excluded?: boolean;
}

/** Moves the files that the source lacks into a backup. */
export async function clean(job: Job, options: CleanOptions = {}): Promise<DeployResult> {
  await confirmLive(job, options);
  const started = performance.now();
  const answers = new Answers(options);
  return withSource(job, options, (session) =>
    transact(session, options, async (state) => {
      if (!state?.history.length) throw nothingDeployed('nothing to compare the host with');
      const { manifest, commit } = state;
      const snapshot = await session.source.snapshot(manifest);
      const changes = (await findStrays(session, manifest, snapshot, options)).map((path) => ({
        path,
        before: manifest.get(path),
      }));
      const unchanged = { outcome: 'unchanged', commit, changes: [], files: manifest.size } as const;
      if (changes.length === 0) return resultOf(session, started, unchanged);

      const delivery = planDelivery(
        await layoutFor(session.target).check(session, { state, changes, snapshot }, { keepEdits: true }),
      );
      announce(session, delivery);
      await approve(session, ON_CLEAN, delivery, answers);
      const planned = { ...unchanged, outcome: 'cleaned', changes: delivery.summary } as const;
      if (session.dryRun) return resultOf(session, started, planned);

      const locked = await lock(session);
      const staged = await stageDelivery(locked, delivery, { kind: 'clean', commit }, answers);
      const live = await activateAndRefresh(locked, staged, state, delivery.summary, true);
      if (owes(live.state, 'refresh')) await settleRefresh(locked, live.state);
      return resultOf(session, started, { ...planned, ...fieldsOf(live) });
    }),
  );
}

async function findStrays(
  session: SourceSession,
  manifest: Manifest,
  { entries, isExcluded }: Snapshot,
  { excluded }: CleanOptions,
): Promise<string[]> {
  // Deployed files are a push's to delete, as the live commit may still need them; unless pushes never delete.
  const wanted = [...entries.keys(), ...(session.target.delete ? manifest.keys() : [])];
  const spared = new Set([...wanted, ...foldersOf(wanted)]);
  const listed = await filesOnHost(session);
  const isRespelt = respeltAmong(wanted, listed);
  const strays = [...listed.keys()].filter((path) => !spared.has(path) && !isRespelt(path));
  const leftOut = excluded ? deployedButLeftOut(session, manifest, isExcluded) : [];
  return reachable(session, [...new Set([...strays, ...leftOut])].sort());
}

/** A name that is not UTF-8 is listed with U+FFFD in it, and can't be asked for by that spelling. */
async function reachable({ transport, context }: Session, paths: readonly string[]): Promise<string[]> {
  const garbled = paths.filter((path) => path.includes('\uFFFD'));
  const stats = await transport.stat(garbled);
  const lost = new Set(garbled.filter((_, index) => !stats[index]));
  for (const path of lost) context.warn(`${path} stays, as its name is not UTF-8. Remove it on the host.`);
  return paths.filter((path) => !lost.has(path));
}
