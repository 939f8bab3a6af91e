import type { Backlog, OwedStep, SiteState } from '../../model/history.ts';
import { EMPTY_STATE } from '../../model/history.ts';
import type { Target } from '../../model/target.ts';
import { isInMaintenance, owes, withOwed } from '../../plan/owed.ts';
import { ReceiverDown } from '../receiver/cut-off.ts';
import { saveState } from '../transaction/locking.ts';
import type { Locked, Session } from '../transaction/session.ts';
import { Unhealthy } from '../transaction/signals.ts';
import { endMaintenance } from './maintenance-mode.ts';
import { canRefresh, settleRefresh, withRefreshInDoubt } from './refresh.ts';
import type { ScriptInput } from './scripts.ts';
import { pathsOf, runRemote } from './scripts.ts';
import { runUpgrades } from './upgrades.ts';

type StepName = OwedStep['step'];

interface Performer {
  /** A step that the target's settings no longer have is not owed. */
  applies(target: Target): boolean;
  /** One that must not run twice saves the state itself, and returns it. The rest are struck off together. */
  perform(session: Locked, state: SiteState, input: ScriptInput): Promise<SiteState | undefined>;
}

/** All that can follow a switch, in the order in which it runs. */
const STEPS: Record<StepName, Performer> = {
  purge: {
    applies: ({ steps }) => Boolean(steps.purge?.length),
    perform: async (session, state) => (await import('./purge.ts')).purge(session, state),
  },
  upgrade: { applies: ({ steps }) => steps.upgrade !== undefined, perform: runUpgrades },
  remoteAfter: {
    applies: ({ steps }) => steps.remoteAfter.length > 0,
    perform: async (session, _, input) => void (await runRemote(session, 'remoteAfter', input)),
  },
  endMaintenance: { applies: () => true, perform: endMaintenance },
  // The first try follows the switch at once. Maintenance may have been in its way.
  refresh: { applies: canRefresh, perform: settleRefresh },
  healthCheck: { applies: ({ steps }) => steps.healthCheck !== undefined, perform: checkHealth },
};

/** The steps that close every deploy. */
export const CLOSING_STEPS = ['purge', 'remoteAfter', 'healthCheck'] as const;

export function owedSteps(target: Target, { owed }: SiteState): OwedStep[] {
  return owed.filter(({ step }) => STEPS[step].applies(target));
}

export function hasClosingSteps(target: Target): boolean {
  return CLOSING_STEPS.some((step) => STEPS[step].applies(target));
}

/** Present while a closing step is owed. */
export function backlogOf(target: Target, state: SiteState): Backlog | undefined {
  return owedSteps(target, state).find((each) => 'backlog' in each)?.backlog;
}

/** The input, reaching back over the deploys whose closing steps are still owed. */
export function withBacklog(target: Target, state: SiteState, input: ScriptInput): ScriptInput {
  const backlog = backlogOf(target, state);
  if (!backlog) return input;
  const paths = new Set([...backlog.paths, ...pathsOf(input)]);
  return { ...input, previousCommit: backlog.previousCommit, changes: Array.from(paths, (path) => ({ path })) };
}

export function oweClosingSteps(target: Target, state: SiteState, input: ScriptInput): SiteState {
  const names = CLOSING_STEPS.filter((step) => STEPS[step].applies(target));
  return withOwed(
    state,
    CLOSING_STEPS,
    names.map((step) => ({ step, backlog: { previousCommit: input.previousCommit, paths: pathsOf(input) } })),
  );
}

/** A step that is postponed stays owed, and one that is waived does not. */
export type Exceptions = Partial<Record<StepName, 'postpone' | 'waive'>>;

export async function performOwed(
  session: Locked,
  current: SiteState,
  input: ScriptInput,
  exceptions: Exceptions = {},
): Promise<SiteState> {
  let state: SiteState = { ...current, owed: owedSteps(session.target, current) };
  let saved = state;
  for (const name of Object.keys(STEPS) as StepName[]) {
    if (!owes(state, name) || exceptions[name] === 'postpone') continue;
    const recorded = exceptions[name] ? undefined : await STEPS[name].perform(session, state, input);
    if (recorded && recorded !== state) saved = recorded;
    state = recorded ?? withOwed(state, [name], []);
  }
  return state === saved ? state : saveState(session, state);
}

/** After a script could not be started: takes the maintenance flag down, if that may be, and settles the refresh. */
export async function finishWithoutScripts(session: Locked): Promise<SiteState> {
  const stored = (await session.site.read()) ?? EMPTY_STATE;
  const state = await endMaintenance(session, stored).catch((error: unknown) => {
    if (error instanceof ReceiverDown) return stored;
    throw error;
  });
  const inDoubt = withRefreshInDoubt(session, state);
  return owes(inDoubt, 'refresh') ? settleRefresh(session, inDoubt) : state;
}

async function checkHealth(session: Session, state: SiteState): Promise<undefined> {
  const { healthCheck } = session.target.steps;
  if (!healthCheck) return;
  if (isInMaintenance(state)) return void session.context.warn('The health check was skipped, as maintenance is on.');
  const { findHealthProblem } = await import('./health.ts');
  const problem = await findHealthProblem(session, healthCheck);
  if (problem) throw new Unhealthy(problem, state);
}
