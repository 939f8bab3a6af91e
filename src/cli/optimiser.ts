import type { Job } from '../deploy/options.ts';

const MANY_FILES = 500;
const PATIENCE = 20;
/** By V8's major version: the flag that says how hot a function must be, and its default. V8 complains of any other. */
const THRESHOLDS: Record<string, readonly [string, number]> = {
  11: ['interrupt-budget', 132 * 1024],
  12: ['invocation-count-for-turbofan', 3000],
  13: ['invocation-count-for-turbofan', 3000],
  14: ['invocation-count-for-turbofan', 3000],
};

/**
 * A few thousand files make V8 optimise all of a push's code, which costs half a second of CPU and is done too late to
 * help. So a large plan raises the bar. No sooner, as Node's compiled modules are refused under changed flags.
 */
export function sparingTheOptimiser(job: Job): Job {
  return {
    ...job,
    emit(event) {
      if (event.type === 'plan' && event.changes.length >= MANY_FILES) raiseThreshold();
      job.emit?.(event);
    },
  };
}

function raiseThreshold(): void {
  const [flag, usual] = THRESHOLDS[Number.parseInt(process.versions.v8, 10)] ?? [];
  if (!flag || !usual) return;
  const { setFlagsFromString } = process.getBuiltinModule('node:v8');
  setFlagsFromString(`--${flag}=${usual * PATIENCE}`);
  // Before start.ts saves the compiled code.
  process.prependOnceListener('exit', () => setFlagsFromString(`--${flag}=${usual}`));
}
