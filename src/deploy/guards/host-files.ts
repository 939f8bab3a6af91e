import { files } from '../../base/words.ts';
import { isTakingOver } from '../../plan/history.ts';
import type { Finding } from '../../plan/occupant.ts';
import { isConflict } from '../../plan/occupant.ts';
import type { PushOptions } from '../options.ts';
import type { CheckedPlan } from '../planning/check-host.ts';
import type { Guard, Verdict } from './guard.ts';
import { refusal } from './guard.ts';

/** Guards of content that only the host has. */

export const takeOver: Guard<CheckedPlan> = {
  judge({ plan, options }) {
    if (!isTakingOver(plan.state)) return;
    const paths = plan.findings.filter((each) => isConflict(each) && !each.before).map(({ path }) => path);
    if (paths.length === 0) return;
    const message = `This replaces ${files(paths.length)} that the host already has, and keeps ${paths.length === 1 ? 'it' : 'them'} in a backup.`;
    return options.force ? { type: 'note', message, paths } : { type: 'question', message, paths, otherwise: 'note' };
  },
};

export const editsBeforePush: Guard<CheckedPlan> = {
  judge: ({ plan: { state, findings }, options }) =>
    refuseEdits(isTakingOver(state) ? findings.filter(({ before }) => before) : findings, options),
};

export const editsBeforeRollback: Guard<CheckedPlan> = {
  judge: ({ plan, options }) => refuseEdits(plan.findings, options),
};

function refuseEdits(findings: readonly Finding[], { force }: PushOptions): Verdict | undefined {
  const paths = findings.filter(isConflict).map(({ path }) => path);
  if (paths.length === 0 || force) return;
  const were = paths.length === 1 ? 'was' : 'were';
  return refusal('edited', `${files(paths.length)} ${were} changed or added on the host. Nothing was changed.`, {
    paths,
    hint: "Run `git enmuster pull` to bring the host's changes home, or add --force to go ahead and keep them in the backup.",
  });
}
