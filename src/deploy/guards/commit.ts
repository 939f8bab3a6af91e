import { files } from '../../base/words.ts';
import type { PushPlan } from '../planning/plan-push.ts';
import type { Guard } from './guard.ts';

/** Guards about which commit goes live. */

export const unknownLiveCommit: Guard<PushPlan, boolean> = {
  async look({ source }, { state: { commit } }) {
    return (
      commit !== undefined && commit !== source?.commit?.id && (await source?.repository?.hasCommit(commit)) === false
    );
  },
  judge({ plan, facts: isUnknown }) {
    if (!isUnknown) return;
    const message = `The live commit ${plan.state.commit?.slice(0, 7)} is unknown here: this clone is shallow or behind, or its history was rewritten.`;
    return { type: 'warning', message };
  },
};

export const uncommittedEdits: Guard<PushPlan, number | undefined> = {
  look: async ({ source }) => source?.repository?.countUncommitted(),
  judge: ({ facts: edited }) =>
    edited ? { type: 'note', message: `Uncommitted edits to ${files(edited)} are not deployed.` } : undefined,
};
