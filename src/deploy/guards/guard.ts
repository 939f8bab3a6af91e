import type { ErrorDetails, ErrorKind } from '../../base/errors.ts';
import { EnmusterError } from '../../base/errors.ts';
import type { Target } from '../../model/target.ts';
import type { Transport } from '../../transport/transport.ts';
import type { PushOptions } from '../options.ts';
import type { Session } from '../transaction/session.ts';

export interface Question {
  readonly type: 'question';
  /** What would happen. */
  readonly message: string;
  readonly paths?: readonly string[];
  /** Where it isn't asked: with `--yes`, in a dry run, or with no terminal. A hint makes it refuse without `--yes`. */
  readonly otherwise: 'note' | 'warning' | { readonly hint: string };
}

export type Verdict =
  | { readonly type: 'note' | 'warning'; readonly message: string; readonly paths?: readonly string[] }
  | Question
  | { readonly type: 'refusal'; readonly error: EnmusterError };

export interface Situation<Plan, Facts> {
  readonly plan: Plan;
  readonly facts: Facts;
  readonly target: Target;
  readonly host: Pick<Transport, 'capabilities' | 'refusesName'>;
  readonly options: PushOptions;
}

/** One reason to speak up before a change. To add one, name it in a list in index.ts. */
export interface Guard<Plan, Facts = unknown> {
  /** Reads what `judge` needs beyond the plan. An ordinary push must cost it no round trip. */
  look?(session: Session, plan: Plan): Promise<Facts>;
  /** Pure. */
  judge(situation: Situation<Plan, Facts>): Verdict | readonly Verdict[] | undefined;
}

export function refusal(kind: ErrorKind, message: string, details: ErrorDetails): Verdict {
  return { type: 'refusal', error: new EnmusterError(kind, message, details) };
}
