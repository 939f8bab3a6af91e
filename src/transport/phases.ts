import type { Step, StepFailure } from './transport.ts';

/** The order that `Transport.apply` promises, for a transport that runs one phase at a time. */
export async function applyInPhases(
  phases: readonly (readonly Step[])[],
  runPhase: (steps: readonly Step[]) => Promise<StepFailure[]>,
): Promise<StepFailure[]> {
  let failures: StepFailure[] = [];
  for (const steps of phases) {
    if (steps.length > 0) failures = failures.concat(await runPhase(steps));
    if (failures.some(({ step }) => !step.optional)) break;
  }
  return failures;
}

/** The path that a step is about, for messages. */
export function subjectOf(step: Step): string {
  return 'path' in step ? step.path : step.to;
}

/** Whether stopping part of the way would leave things neither as they were nor as they are meant to be. */
export function isSwitch(phases: readonly (readonly Step[])[]): boolean {
  const moves = phases.flat().filter(({ op }) => op === 'rename' || op === 'replace');
  return moves.length > 1 || moves[0]?.op === 'replace';
}
