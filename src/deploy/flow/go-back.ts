import { EnmusterError } from '../../base/errors.ts';
import type { SiteState } from '../../model/history.ts';
import { previousId } from '../../plan/history.ts';
import { endMaintenance, hasMaintenance, startMaintenance } from '../steps/maintenance-mode.ts';
import { hasClosingSteps, markStepsDone, sinceStepsRan, withStepsDue } from '../steps/owed.ts';
import { runRemoteAfter, type ScriptInput } from '../steps/scripts.ts';
import { runUpgrades } from '../steps/upgrades.ts';
import { type RestoreOptions, restore } from '../switching/restore.ts';
import { hasFormerRecords, updateFormerRecords } from '../transaction/record.ts';
import type { Session } from '../transaction/session.ts';

export function needsLockAfterSwitch(session: Session, state: SiteState): boolean {
  const hasSteps = hasClosingSteps(session.target) || state.upgradesDue.length > 0;
  return hasSteps || hasMaintenance(session) || state.maintenance === 'deploy' || hasFormerRecords(session, state);
}

export interface PushEffect {
  /** False if only the commit was recorded. */
  readonly isDeploy: boolean;
  /** False if it only finishes an earlier deploy, which it then has no business to take back. */
  readonly changedFiles: boolean;
}

/** The steps that follow a push's switch, under its lock. */
export async function afterSwitch(
  session: Session,
  switched: SiteState,
  input: ScriptInput,
  { isDeploy, changedFiles }: PushEffect,
): Promise<void> {
  const upgraded = await runUpgrades(session, await updateFormerRecords(session, switched), input);
  if (isDeploy) await runRemoteAfter(session, input);
  const state = await endMaintenance(session, upgraded, input);
  if (!isDeploy) return;
  const problem = await checkHealth(session, state);
  if (!problem) return void (await markStepsDone(session, state));
  const failure = (hint: string): EnmusterError =>
    new EnmusterError('script', `The health check failed: ${problem}`, { hint });
  if (switched.upgradesDue.length > 0 || !changedFiles) {
    const why = switched.upgradesDue.length > 0 ? 'upgrade scripts have run' : 'this push changed no file';
    throw failure(`The site was not rolled back, as ${why}. Mend it and push, or run \`git enmuster rollback\`.`);
  }
  const settled = { ...state, stepsDue: undefined };
  const back = await goBack(session, settled, previousId(state.history) ?? '', { yes: true }).catch(
    (error: unknown) => {
      if (!(error instanceof EnmusterError)) throw error;
      throw failure(`The site could not be rolled back: ${error.message}`);
    },
  );
  throw failure(`The site was rolled back${back.state.commit ? ` to ${back.state.commit.slice(0, 7)}` : ''}.`);
}

async function checkHealth(session: Session, { maintenance }: SiteState): Promise<string | undefined> {
  const { healthCheck } = session.target.steps;
  if (!healthCheck) return undefined;
  if (maintenance) return void session.context.warn('The health check was skipped, as maintenance is on.');
  const { findHealthProblem } = await import('../steps/health.ts');
  return findHealthProblem(session, healthCheck);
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
  const skipsScripts =
    steps.maintenance !== target.steps.maintenance || steps.remoteAfter.length < target.steps.remoteAfter.length;
  if (skipsScripts) context.warn('Scripts are skipped, as this connection has no way to run them.');
  const able = { ...session, target: { ...target, steps } };
  const input: ScriptInput = { action: 'rollback', previousCommit: current.commit };
  const whole = (changes: ScriptInput['changes']): ScriptInput => sinceStepsRan(target, current, { ...input, changes });
  const beforeSwitch: RestoreOptions['beforeSwitch'] = async (state, changes) =>
    withStepsDue(target, await startMaintenance(able, state, 'deploy', input), whole(changes));
  const restored = await restore(session, current, id, { ...options, beforeSwitch });
  if (dryRun) return restored;
  const state = await updateFormerRecords(session, restored.state);
  const done = { ...whole(restored.changes), commit: state.commit };
  await runRemoteAfter(able, done);
  const ended = await endMaintenance(able, state, done);
  return { ...restored, state: skipsScripts ? ended : await markStepsDone(session, ended) };
}
