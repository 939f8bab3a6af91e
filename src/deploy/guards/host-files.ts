import { mapLimit } from '../../base/concurrency.ts';
import { shellQuote } from '../../base/shell-quote.ts';
import { files, someOf } from '../../base/words.ts';
import { isTakingOver } from '../../plan/history.ts';
import type { Finding } from '../../plan/occupant.ts';
import { isConflict, lossesIn } from '../../plan/occupant.ts';
import { secretIn } from '../../source/contents.ts';
import type { PushOptions } from '../options.ts';
import type { CheckedPlan } from '../planning/check-host.ts';
import type { PushPlan } from '../planning/plan-push.ts';
import { cleanCommand } from '../planning/privacy.ts';
import { withNames } from './confirm.ts';
import type { Guard, Verdict } from './guard.ts';
import { refusal } from './guard.ts';

/** Guards of content that only the host has. */

export const takeOver: Guard<CheckedPlan> = {
  judge({ plan, target, options }) {
    if (!isTakingOver(plan.state)) return;
    const { paths, count } = lossesIn(plan.findings.filter(({ before }) => !before));
    if (count === 0) return;
    const deploys = target.backups > 1 ? `for ${target.backups} deploys` : 'until the next deploy';
    const message = `This replaces ${files(count)} that the host already has with other content, and keeps ${count === 1 ? 'it' : 'them'} in a backup ${deploys}.`;
    return options.force
      ? { type: 'note', message: withNames(message, paths), paths }
      : { type: 'question', message, paths, otherwise: 'note' };
  },
};

/** A first push expects the host's versions of its files, but never a folder in a file's place. */
export const foldersInTheWay: Guard<CheckedPlan> = {
  judge({ plan: { findings, state }, options }) {
    const { paths, count } = lossesIn(findings.filter(({ occupant }) => occupant.is === 'host-folder'));
    if (count === 0 || options.force || !isTakingOver(state)) return;
    const message = `The host has ${files(count)} of its own in ${someOf(paths)}, where a file or link is to go. Nothing was changed.`;
    return refusal('edited', message, {
      paths: paths.map((path) => path.slice(0, -1)),
      hint: 'Add the path to "exclude", or move the folder on the host. --force moves it into a backup, which is pruned in time.',
    });
  },
};

export const editsBeforePush: Guard<CheckedPlan> = {
  judge: ({ plan: { state, findings }, options }) =>
    refuseEdits(isTakingOver(state) ? findings.filter(({ before }) => before) : findings, options),
};

export const untrackedFiles: Guard<PushPlan, string[]> = {
  look: async (_, { untracked }) =>
    (await mapLimit(untracked, 16, async (path) => ((await secretIn(path)) ? path : []))).flat(),
  judge({ plan: { untracked }, facts: secrets, target }) {
    if (untracked.length === 0) return;
    const them = untracked.length === 1 ? 'it' : 'them';
    const named = untracked.length > 5 ? 'PATH...' : untracked.map(asWord).join(' ');
    const risk = secrets.length > 0 ? ` Visitors may be able to fetch ${someOf(secrets)}.` : '';
    return {
      type: 'question',
      message: `Git now ignores ${someOf(untracked)}, so the host keeps ${them} as its own, and no push touches ${them} again.${risk} To remove ${them}, run \`${cleanCommand(target)} --force -- ${named}\` after this push.`,
      otherwise: secrets.length > 0 ? 'warning' : 'note',
    };
  },
};

const asWord = (path: string): string => (/^[\w./@+-]+$/.test(path) ? path : shellQuote(path));

export const editsBeforeRollback: Guard<CheckedPlan> = {
  judge: ({ plan, options }) => refuseEdits(plan.findings, options),
};

function refuseEdits(findings: readonly Finding[], { force }: PushOptions): Verdict | undefined {
  const paths = findings.filter(isConflict).map(({ path }) => path);
  if (paths.length === 0 || force) return;
  const { count } = lossesIn(findings);
  const were = count === 1 ? 'was' : 'were';
  return refusal('edited', `${files(count)} ${were} changed or added on the host. Nothing was changed.`, {
    paths,
    hint: "Run `git enmuster pull` to bring the host's changes home, or add --force to go ahead and keep them in the backup.",
  });
}
