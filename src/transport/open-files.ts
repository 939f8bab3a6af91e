import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { Pacer } from './pacer.ts';
import { subjectOf } from './phases.ts';
import { IN_USE } from './refusals.ts';
import type { Outcome, Step, StepFailure, Transport } from './transport.ts';
import { wrap } from './wrap.ts';

const PATIENCE_MS = 15_000;
/** For words that mostly mean a lasting refusal: long enough for a virus scanner to let go. */
const BRIEF_PATIENCE_MS = 2000;

/** Windows says this, and Node there EPERM, of a folder with an open file in it. */
const WINDOWS_DENIED = process.platform === 'win32' ? /access is denied|^E(PERM|ACCES)\b/i : /access is denied/i;
/** All that SFTP servers, FileZilla Server and a mounted Windows share say of an open file. */
const VAGUE = /^failure$|permission denied|^EPERM\b|internal error/i;
const TAKES_A_NAME_AWAY: ReadonlySet<Step['op']> = new Set(['rename', 'replace', 'remove', 'removeTree']);

const REASON = 'a file on the host is in use';
const HINT =
  'A program on the host has it, or a file in it, open: often a virus scanner or the web server. Close or restart that program (on IIS, recycle the application pool), and run the command again.';

const replyOf = (outcome: unknown): string => (outcome instanceof EnmusterError && outcome.details.reply) || '';

function isInUse(outcome: unknown): outcome is EnmusterError {
  return IN_USE.test(replyOf(outcome));
}

/** How long a failed step is worth trying again. */
function patienceFor({ step, error }: StepFailure): number {
  if (error.details.reason) return 0;
  if (IN_USE.test(replyOf(error))) return PATIENCE_MS;
  if (!TAKES_A_NAME_AWAY.has(step.op)) return 0;
  return WINDOWS_DENIED.test(replyOf(error)) ? PATIENCE_MS : VAGUE.test(replyOf(error)) ? BRIEF_PATIENCE_MS : 0;
}

/** What to do, if an open file is the likely cause. */
export function openFileHint(error: EnmusterError): string | undefined {
  if (IN_USE.test(replyOf(error))) return HINT;
  return WINDOWS_DENIED.test(replyOf(error)) ? `${HINT} If none has, check the rights.` : undefined;
}

function explained(error: EnmusterError): EnmusterError {
  return error.with({ hint: openFileHint(error) ?? error.details.hint });
}

/**
 * Waits out Windows' sharing violations, on any protocol. Only what was refused is sent again, and if it never gets
 * through, its first refusal is the one reported: later ones may only follow from it.
 */
export function waitingForOpenFiles(inner: Transport, context: Context): Transport {
  /** Steps that outlasted the patience, so that a caller's own tries don't each wait it out. */
  const hopeless = new Set<string>();
  const keyOf = (step: Step): string => ('from' in step ? step.from : subjectOf(step));

  async function paused(pacer: Pacer, patienceMs: number, signal?: AbortSignal): Promise<boolean> {
    if (!pacer.refused({ reason: REASON, patienceMs })) return false;
    await pacer.turn(signal);
    return true;
  }

  async function apply(phases: readonly (readonly Step[])[]): Promise<StepFailure[]> {
    const pacer = new Pacer(context);
    const first = new Map<Step, StepFailure>();
    const optional: StepFailure[] = [];
    for (let left = phases; ; ) {
      const failures = await inner.apply(left);
      optional.push(...failures.filter(({ step }) => step.optional));
      const required = failures.filter(({ step }) => !step.optional);
      if (required.length === 0) return optional;
      const steps = required.map(({ step }) => step);
      if (steps.filter((step) => first.has(step)).length < first.size) pacer.accepted();
      const reported = required.map((each) => (each.error.details.reason ? each : (first.get(each.step) ?? each)));
      first.clear();
      for (const failure of reported) first.set(failure.step, failure);

      const patienceMs = reported.reduce(
        (least, failure) => Math.min(least, hopeless.has(keyOf(failure.step)) ? 0 : patienceFor(failure)),
        PATIENCE_MS,
      );
      if (!(await paused(pacer, patienceMs))) {
        if (patienceMs > 0) for (const step of steps) hopeless.add(keyOf(step));
        return [...optional, ...reported.map(({ step, error }) => ({ step, error: explained(error) }))];
      }
      left = [steps, ...left.slice(left.findIndex((phase) => phase.includes(steps[0] as Step)) + 1)];
    }
  }

  async function each<T, R>(
    items: readonly T[],
    send: (items: readonly T[], again: boolean) => Promise<Outcome<R>[]>,
    signal?: AbortSignal,
  ): Promise<Outcome<R>[]> {
    const pacer = new Pacer(context);
    const outcomes = await send(items, false);
    for (;;) {
      const held = outcomes.flatMap((outcome, index) => (isInUse(outcome) ? index : []));
      if (held.length === 0 || !(await paused(pacer, PATIENCE_MS, signal))) break;
      const again = held.map((index) => items[index] as T);
      for (const [at, outcome] of (await send(again, true)).entries()) {
        if (isInUse(outcome)) continue;
        outcomes[held[at] as number] = outcome;
        pacer.accepted();
      }
    }
    return outcomes.map((outcome) => (isInUse(outcome) ? explained(outcome) : outcome));
  }

  async function stat(paths: readonly string[], withModes?: boolean) {
    for (const pacer = new Pacer(context); ; ) {
      try {
        return await inner.stat(paths, withModes);
      } catch (error) {
        if (!isInUse(error)) throw error;
        if (!(await paused(pacer, PATIENCE_MS))) throw explained(error);
      }
    }
  }

  return wrap(inner, {
    apply,
    stat,
    download: (files, signal) => each(files, (some) => inner.download(some, signal), signal),
    // The refusal may have come after the bytes, so a second try can't go on from the first's offset.
    upload: (files, signal) =>
      each(
        files,
        (some, again) =>
          inner.upload(again ? some.map((file) => ({ ...file, offset: file.offset && 0 })) : some, signal),
        signal,
      ),
  });
}
