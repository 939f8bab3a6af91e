import type { OwedStep, SiteState } from '../model/history.ts';

export function owes({ owed }: SiteState, name: OwedStep['step']): boolean {
  return owed.some(({ step }) => step === name);
}

/** The state with `steps` in place of all that it owes under these names. */
export function withOwed(state: SiteState, names: readonly OwedStep['step'][], steps: readonly OwedStep[]): SiteState {
  return { ...state, owed: [...state.owed.filter(({ step }) => !names.includes(step)), ...steps] };
}

export function upgradesOwed({ owed }: Pick<SiteState, 'owed'>): string[] {
  return owed.flatMap((each) => (each.step === 'upgrade' ? each.path : []));
}

export function withUpgradesOwed(state: SiteState, paths: readonly string[]): SiteState {
  return withOwed(
    state,
    ['upgrade'],
    paths.map((path) => ({ step: 'upgrade', path })),
  );
}

export function isInMaintenance(state: SiteState): boolean {
  return Boolean(state.manualMaintenance) || owes(state, 'endMaintenance');
}
