import { owes } from '../plan/owed.ts';
import { stageDelivery } from './flow/deliver.ts';
import { withSource } from './flow/open-session.ts';
import { transact } from './flow/transact.ts';
import { Answers, approve } from './guards/approve.ts';
import { confirmLive } from './guards/confirm.ts';
import { ON_CLEAN, ON_STRAYS } from './guards/index.ts';
import { layoutFor } from './layouts/index.ts';
import type { CleanOptions, Job } from './options.ts';
import { announce, planDelivery } from './planning/delivery.ts';
import { findStrays } from './planning/strays.ts';
import type { DeployResult } from './results.ts';
import { activateAndRefresh, settleRefresh } from './steps/refresh.ts';
import { lock } from './transaction/locking.ts';
import { fieldsOf, resultOf } from './transaction/record.ts';
import { nothingDeployed } from './transaction/session.ts';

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
      const strays = await findStrays(session, manifest, snapshot, options);
      await approve(session, ON_STRAYS, strays, answers);
      const changes = strays.taken.map((path) => ({ path, before: manifest.get(path) }));
      const spared = strays.spared.flatMap(({ paths }) => paths).sort();
      const unchanged = { outcome: 'unchanged', commit, changes: [], files: manifest.size, spared } as const;
      if (changes.length === 0) return resultOf(session, started, unchanged);

      const delivery = planDelivery(
        await layoutFor(session.target).check(
          session,
          { state, changes, snapshot },
          { keepEdits: true, keepOwnFiles: true },
        ),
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
