import { together } from '../../base/concurrency.ts';
import type { EnmusterError } from '../../base/errors.ts';
import type { PushOptions, WriteOptions } from '../options.ts';
import type { Session } from '../transaction/session.ts';
import { confirm, withNames } from './confirm.ts';
import type { Guard, Question, Verdict } from './guard.ts';

/** What the user has said and been told in one operation, so that planning again repeats none of it. */
export class Answers {
  /** The paths ticked under `--interactive`, or in the plan that was agreed to. */
  picked?: ReadonlySet<string>;
  /** Each path of the plan that was agreed to, ticked or not, with the id of the content that was deployed there. */
  shown?: ReadonlyMap<string, string | undefined>;
  /** The paths that `--keep-going` has given up, and why. */
  readonly givenUp = new Map<string, EnmusterError>();
  private readonly settled = new Map<object, Remark[]>();

  constructor(readonly options: PushOptions) {}

  /** The same words, or the same guard about fewer paths. */
  covers(guard: object, { message, paths }: Remark): boolean {
    return (this.settled.get(guard) ?? []).some((earlier) => {
      if (!paths || !earlier.paths) return earlier.message === message;
      const known = new Set(earlier.paths);
      return paths.every((path) => known.has(path));
    });
  }

  settle(guard: object, remark: Remark): void {
    this.settled.set(guard, [...(this.settled.get(guard) ?? []), remark]);
  }
}

type Remark = Exclude<Verdict, { type: 'refusal' }>;

/** Runs the guards. Notes and warnings come first, then the first refusal, so that nobody is asked in vain. */
export async function approve<Plan>(
  session: Session,
  guards: readonly Guard<Plan>[],
  plan: Plan,
  answers: Answers,
): Promise<void> {
  const { target, transport: host } = session;
  const { options } = answers;
  const judged = await together(
    guards.map(async (guard) => {
      const facts = await guard.look?.(session, plan);
      return [guard.judge({ plan, facts, target, host, options }) ?? []].flat().map((verdict) => ({ guard, verdict }));
    }),
  );
  const rank = ({ type }: Verdict): number => ['refusal', 'question'].indexOf(type);
  for (const { guard, verdict } of judged.flat().sort((a, b) => rank(a.verdict) - rank(b.verdict))) {
    if (verdict.type === 'refusal') throw verdict.error;
    if (answers.covers(guard, verdict)) continue;
    if (verdict.type === 'question') await ask(session, verdict, options);
    else say(session, verdict.type, verdict.message);
    answers.settle(guard, verdict);
  }
}

export function willAsk({ context, dryRun }: Session, { yes }: WriteOptions): boolean {
  return context.prompter !== undefined && !yes && !dryRun;
}

async function ask(session: Session, { message, paths, otherwise }: Question, options: WriteOptions): Promise<void> {
  const { context, dryRun } = session;
  if (typeof otherwise === 'string') {
    return willAsk(session, options)
      ? confirm(context, message, '', paths)
      : say(session, otherwise, withNames(message, paths));
  }
  if (dryRun) context.warn(`${message} That needs a confirmation, or --yes.`);
  else if (!options.yes) await confirm(context, message, otherwise.hint, paths);
}

function say({ context, emit }: Session, type: 'note' | 'warning', message: string): void {
  if (type === 'note') emit({ type, message });
  else context.warn(message);
}
