import type { Context } from '../../base/context.ts';
import { EnmusterError } from '../../base/errors.ts';
import type { Job, WriteOptions } from '../options.ts';

const NAMES_IN_A_QUESTION = 5;

export function withNames(statement: string, paths?: readonly string[]): string {
  const more = paths && paths.length > NAMES_IN_A_QUESTION ? [`and ${paths.length - NAMES_IN_A_QUESTION} more`] : [];
  return paths ? `${statement} (${[...paths.slice(0, NAMES_IN_A_QUESTION), ...more].join(', ')})` : statement;
}

/** Asks on a terminal. Elsewhere it refuses, and `hint` names the flag that says yes. */
export async function confirm(
  context: Context,
  statement: string,
  hint: string,
  paths?: readonly string[],
): Promise<void> {
  if (!context.prompter) throw new EnmusterError('confirmation', statement, { hint, paths });
  if (!(await context.prompter.confirm(`${withNames(statement, paths)} Go on?`))) {
    throw new EnmusterError('confirmation', 'Declined. Nothing was changed.');
  }
}

export async function confirmLive({ target, context }: Job, options: WriteOptions): Promise<void> {
  if (!target.live || options.live || options.dryRun) return;
  await confirm(
    context,
    `This would change the live site ${target.connection.display}.`,
    'Add --live to change it. --yes is not enough.',
  ).catch((error) => {
    throw error instanceof EnmusterError ? error.with({ target: target.name }) : error;
  });
}
