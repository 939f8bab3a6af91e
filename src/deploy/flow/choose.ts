import { EnmusterError } from '../../base/errors.ts';
import { isWithin } from '../../base/paths.ts';
import type { SnapshotEntry } from '../../model/snapshot.ts';
import type { Change } from '../../plan/diff.ts';
import { clashesWith, displaced, select } from '../../plan/diff.ts';
import { summarise } from '../../plan/summary.ts';
import type { Answers } from '../guards/approve.ts';
import type { DeployResult } from '../results.ts';
import type { Session, SourceSession } from '../transaction/session.ts';
import { Outdated, PathsFailed } from '../transaction/signals.ts';
import { keepToAgreement } from './agreed-plan.ts';

/** Narrows a plan by what was agreed to, by `--interactive`, and by what `--keep-going` has given up. */
export async function choose(
  session: SourceSession,
  answers: Answers,
  changes: Change<SnapshotEntry>[],
): Promise<Change<SnapshotEntry>[]> {
  const { context, target } = session;
  await keepToAgreement(session, answers, changes);
  if (answers.options.interactive && changes.length > 0) {
    if (!context.prompter) {
      throw new EnmusterError('usage', '--interactive needs a terminal.', {
        hint: 'Name the paths instead: push -- PATH…',
      });
    }
    const choices = summarise(changes).map(({ action, path }) => ({ value: path, label: `${action} ${path}` }));
    answers.picked ??= new Set(await context.prompter.pick(`What should go to ${target.name}?`, choices));
  }
  const { picked, givenUp } = answers;
  const chosen = picked ? select(changes, ({ path }) => picked.has(path)) : changes;
  if (givenUp.size === 0) return chosen;
  const needsDeletion = clashesWith([...displaced(chosen)]);
  const failed = [...givenUp.keys()];
  return chosen.filter(
    ({ path, after }) => after && !needsDeletion(path) && !failed.some((each) => isWithin(path, each)),
  );
}

/** Under `--keep-going`, gives up the site's paths that failed, and asks for a plan without them. */
export function keepGoing({ site }: Session, { options, givenUp }: Answers, error: unknown): never {
  if (!options.keepGoing || !(error instanceof PathsFailed)) throw error;
  const canGiveUp = ([path, { details }]: [string, EnmusterError]): boolean =>
    !path.startsWith(site.privateFolder.store) && !givenUp.has(path) && details.reason !== 'full';
  if (![...error.failures].every(canGiveUp)) throw error;
  for (const [path, failure] of error.failures) givenUp.set(path, failure);
  throw new Outdated();
}

export function failuresOf({ givenUp }: Answers): DeployResult['failed'] {
  return Array.from(givenUp, ([path, { message, details }]) => ({
    path,
    message: [message, details.reply].filter(Boolean).join(' '),
  }));
}
