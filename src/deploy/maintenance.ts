import { EnmusterError } from '../base/errors.ts';
import { hasDeployed } from '../plan/history.ts';
import { isInMaintenance } from '../plan/owed.ts';
import { withSession } from './flow/open-session.ts';
import { transact } from './flow/transact.ts';
import { confirmLive } from './guards/confirm.ts';
import type { Job, WriteOptions } from './options.ts';
import type { MaintenanceResult } from './results.ts';
import { hasMaintenance, startMaintenance, stopMaintenance } from './steps/maintenance-mode.ts';
import { requireScriptSupport } from './steps/scripts.ts';
import { lock } from './transaction/locking.ts';
import { nothingDeployed } from './transaction/session.ts';

/** Turns maintenance on or off by hand. Once on, it stays on through pushes. */
export async function setMaintenance(job: Job, on: boolean, options: WriteOptions = {}): Promise<MaintenanceResult> {
  await confirmLive(job, options);
  return withSession(job, options, (session) =>
    transact(session, options, async (state) => {
      const { target, dryRun } = session;
      if (!hasMaintenance(session) && (on || !state || !isInMaintenance(state))) {
        throw new EnmusterError('config', 'This target has no way to turn maintenance on or off.', {
          hint: 'Set "maintenanceFile" to a flag file, or "maintenance" to a deployed script.',
        });
      }
      if (target.steps.maintenance) requireScriptSupport(session);
      if (!state || !hasDeployed(state)) throw nothingDeployed('no site to maintain');
      if (!dryRun) {
        const locked = await lock(session);
        const maintenanceFile =
          state.maintenanceFile ??
          (state.manifest.has(target.steps.maintenanceFile ?? '') ? undefined : target.steps.maintenanceFile);
        await (on ? startMaintenance(locked, state, 'manual') : stopMaintenance(locked, { ...state, maintenanceFile }));
      }
      return { target: target.name, dryRun, maintenance: on };
    }),
  );
}
