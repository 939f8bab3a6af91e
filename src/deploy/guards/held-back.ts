import { files, someOf } from '../../base/words.ts';
import type { HeldBack } from '../options.ts';
import type { PushPlan } from '../planning/plan-push.ts';
import { type Guard, refusal } from './guard.ts';

/** It stops rather than leave the files out, since only a rule in the project would hold for later pushes too. */
export const heldBackBefore: Guard<PushPlan, HeldBack | undefined> = {
  async look({ formerDeployer, transport, source, dryRun }, { state, snapshot }) {
    const isFirst = state.history.every(({ kind, interrupted }) => kind === 'catchup' || interrupted);
    return isFirst ? formerDeployer?.heldBack?.({ transport, source, dryRun, snapshot }) : undefined;
  },
  judge({ facts, options }) {
    if (!facts) return;
    const { by, paths, isOverSite, cure } = facts;
    const statement = `The source has ${files(paths.length)} that ${by} held back`;
    if (isOverSite && !options.force) {
      return refusal('confirmation', `${statement}, and that would now be published. Nothing was changed.`, {
        paths,
        hint: `${cure} To publish them, add --force.`,
      });
    }
    return {
      type: 'warning',
      message: `${statement}, and that now go out: ${someOf(paths)}${options.force ? '' : `. ${cure}`}`,
      paths,
    };
  },
};
