import { EnmusterError } from '../../base/errors.ts';
import type { Change } from '../../plan/diff.ts';
import { summarise } from '../../plan/summary.ts';
import type { Answers } from '../guards/approve.ts';
import { planIdOf } from '../planning/plan-id.ts';
import type { SourceSession } from '../transaction/session.ts';

/** Holds a push to the plan that a person agreed to, if there is one, and picks the paths that they left ticked. */
export async function keepToAgreement(
  session: SourceSession,
  answers: Answers,
  changes: readonly Change[],
): Promise<void> {
  const { target, source, context, dryRun } = session;
  const agreed = answers.options.agreed?.get(target.name);
  if (!agreed) return;
  const { shown } = answers;
  if (shown) {
    // A further attempt may find its own work half done. Anything else means that someone got in first.
    const isOurs = ({ path, before, after }: Change) =>
      shown.has(path) && [shown.get(path), after?.id, undefined].includes(before?.id);
    if (!changes.every(isOurs)) throw moved();
    return;
  }
  const leftOut = new Set(agreed.leaveOut);
  if (agreed.planId !== planIdOf(session, changes)) {
    const isSameCommit = agreed.planId === undefined || agreed.commit === source.commit?.id;
    if (target.steps.before.length === 0 || dryRun || !isSameCommit || !context.prompter) throw moved();
    // Stopping would be a dead end: the next try builds again, and may well get something else again.
    const offered = summarise(changes).filter(({ path }) => !leftOut.has(path));
    const choices = offered.map(({ action, path }) => ({ value: path, label: `${action} ${path}` }));
    const question = `The build has changed the plan. What should go to ${target.name}?`;
    const ticked = new Set(choices.length > 0 ? await context.prompter.pick(question, choices) : []);
    for (const { path } of offered) if (!ticked.has(path)) leftOut.add(path);
  }
  answers.shown = new Map(changes.map(({ path, before }) => [path, before?.id]));
  answers.picked = new Set([...answers.shown.keys()].filter((path) => !leftOut.has(path)));
}

function moved(): EnmusterError {
  return new EnmusterError('confirmation', 'The plan has changed since it was shown, so it was not deployed.', {
    hint: 'Look at the new plan, and deploy again.',
  });
}
