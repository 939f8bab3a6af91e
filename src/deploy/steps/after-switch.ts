import { EnmusterError } from '../../base/errors.ts';
import type { SiteState } from '../../model/history.ts';
import { previousId } from '../../plan/history.ts';
import { hasCompanionRecords, tellCompanion } from '../transaction/record.ts';
import { type RestoreOptions, restore } from '../transaction/restore.ts';
import type { Session } from '../transaction/session.ts';
import { endMaintenance, hasMaintenance, startMaintenance } from './maintenance-mode.ts';
import { type Occasion, runRemoteAfter } from './scripts.ts';
import { runUpgrades } from './upgrades.ts';

export function needsLockAfterSwitch(session: Session, state: SiteState): boolean {
  const { remoteAfter, healthCheck } = session.target.steps;
  const hasSteps = remoteAfter.length > 0 || healthCheck !== undefined || state.upgradesDue.length > 0;
  return hasSteps || hasMaintenance(session) || state.maintenance === 'deploy' || hasCompanionRecords(session, state);
}

/** The steps that follow a push's switch, under its lock. `isDeploy` is false if only the commit was recorded. */
export async function afterSwitch(
  session: Session,
  switched: SiteState,
  occasion: Occasion,
  isDeploy: boolean,
): Promise<void> {
  const upgraded = await runUpgrades(session, await tellCompanion(session, switched), occasion);
  if (isDeploy) await runRemoteAfter(session, occasion);
  const state = await endMaintenance(session, upgraded, occasion);
  const { healthCheck } = session.target.steps;
  if (!healthCheck || !isDeploy) return;
  if (state.maintenance) return session.context.warn('The health check was skipped, as maintenance is on.');

  const { findIllness } = await import('./health.ts');
  const illness = await findIllness(session, healthCheck);
  if (!illness) return;
  const failure = (hint: string): EnmusterError =>
    new EnmusterError('script', `The health check failed: ${illness}`, { hint });
  if (switched.upgradesDue.length > 0) {
    throw failure(
      'The site was not rolled back, as upgrade scripts have run. Mend it and push, or run `git enmuster rollback`.',
    );
  }
  const back = await goBack(session, state, previousId(state.history) ?? '', { yes: true }).catch((error: unknown) => {
    if (!(error instanceof EnmusterError)) throw error;
    throw failure(`The site could not be rolled back: ${error.message}`);
  });
  throw failure(`The site was rolled back${back.state.commit ? ` to ${back.state.commit.slice(0, 7)}` : ''}.`);
}

/** A rollback's switch, with the steps around it that this transport can run. */
export async function goBack(
  session: Session,
  current: SiteState,
  id: string,
  options: RestoreOptions,
): ReturnType<typeof restore> {
  const { target, transport, context, dryRun } = session;
  // Going back is urgent, so a missing shell doesn't stop it.
  const steps = transport.run ? target.steps : { ...target.steps, maintenance: undefined, remoteAfter: [] };
  if (steps.maintenance !== target.steps.maintenance || steps.remoteAfter.length < target.steps.remoteAfter.length) {
    context.warn('Scripts are skipped, as this connection has no way to run them.');
  }
  const able = { ...session, target: { ...target, steps } };
  const occasion: Occasion = { action: 'rollback', previousCommit: current.commit };
  const beforeSwitch = (state: SiteState): Promise<SiteState> => startMaintenance(able, state, 'deploy', occasion);
  const restored = await restore(session, current, id, { ...options, beforeSwitch });
  if (dryRun) return restored;
  const state = await tellCompanion(session, restored.state);
  const done = { ...occasion, commit: state.commit, changes: restored.changes };
  await runRemoteAfter(able, done);
  return { ...restored, state: await endMaintenance(able, state, done) };
}
