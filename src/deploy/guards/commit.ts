import { files, someOf } from '../../base/words.ts';
import type { SnapshotEntry } from '../../model/snapshot.ts';
import type { Target } from '../../model/target.ts';
import { includeMatcher, includePatterns } from '../../source/include.ts';
import type { PushPlan } from '../planning/plan-push.ts';
import { type Guard, refusal } from './guard.ts';

/** Guards about which commit goes live. */

export const unknownLiveCommit: Guard<PushPlan, boolean> = {
  async look({ source }, { state: { commit } }) {
    return (
      commit !== undefined && commit !== source?.commit?.id && (await source?.repository?.hasCommit(commit)) === false
    );
  },
  judge({ plan, facts: isUnknown }) {
    if (!isUnknown) return;
    const message = `The live commit ${short(plan.state.commit)} is unknown here: this clone is shallow or behind, or its history was rewritten.`;
    return { type: 'warning', message };
  },
};

const short = (commit: string | undefined) => commit?.slice(0, 7);

/** Says how the commit comes before the live one, if it does. */
export const goingBack: Guard<PushPlan, string | undefined> = {
  async look({ source }, { state: { commit: live, history }, snapshot: { commit }, hasWork }) {
    if (!live || !commit || live === commit.id || !hasWork) return undefined;
    const relation = await source?.repository?.relationTo(live);
    if (relation !== 'unknown') return relation === 'ancestor' ? 'is an ancestor of' : undefined;
    // A clone that is behind can't tell, nor can a CI job that is run again. The site's own history can.
    const firstDeploy = (id: string) => history.findIndex((record) => record.commit === id);
    return firstDeploy(commit.id) !== -1 && firstDeploy(commit.id) < firstDeploy(live)
      ? 'was deployed before'
      : undefined;
  },
  judge({ plan: { state, snapshot }, facts: how, target, options }) {
    if (!how) return;
    const message = `This takes the site back: ${short(snapshot.commit?.id)} ${how} the live commit ${short(state.commit)}.`;
    const hint = 'The target is "forwardOnly". Run `git pull` and push again, or add --yes to go back.';
    if (target.forwardOnly) return { type: 'question', message, otherwise: { hint } };
    return options.rev === undefined
      ? { type: 'question', message, otherwise: 'warning' }
      : { type: 'warning', message };
  },
};

/** Tells the entries that `include` takes from the work tree. */
function includedBy({ source }: Target): (path: string, entry: SnapshotEntry | undefined) => boolean {
  const isIncluded = includeMatcher(source);
  return (path, entry) => entry?.untracked === true && isIncluded(entry.sourcePath ?? path);
}

function builtHere({ snapshot }: PushPlan, target: Target): boolean {
  const isIncluded = includedBy(target);
  return target.steps.before.length > 0 && [...snapshot.entries].some(([path, entry]) => isIncluded(path, entry));
}

export const builtFromOtherCommit: Guard<PushPlan, string | undefined> = {
  look: async ({ source }) => source?.repository?.otherCheckout,
  judge({ plan, facts: checkedOut, target, options }) {
    // A build that is told which commit to build need not use the checkout.
    if (!checkedOut || target.steps.before.some((command) => command.includes('ENMUSTER_COMMIT'))) return;
    const { id, branch = short(id) } = plan.snapshot.commit ?? {};
    const isIncluded = includedBy(target);
    const sendsSome = plan.changes.some(({ path, after }) => isIncluded(path, after));
    const what = `${someOf(includePatterns(target.source))} from the checkout, which is at ${short(checkedOut)}, but the commit to deploy is ${branch}`;
    if (!options.noVerify && (sendsSome || !options.paths?.length) && builtHere(plan, target)) {
      return refusal('git', `"before" builds ${what}. Nothing was changed.`, {
        hint: `Run \`git checkout ${branch}\` and push again. Or build that commit yourself, and add --no-verify.`,
      });
    }
    if (!sendsSome) return;
    const message = `"include" takes ${what}.`;
    return options.noVerify ? { type: 'warning', message } : { type: 'question', message, otherwise: 'warning' };
  },
};

export const uncommittedEdits: Guard<PushPlan, number | undefined> = {
  look: async ({ source }) => source?.repository?.countUncommitted(),
  judge({ plan, facts: edited, target }) {
    if (!edited) return;
    const message = builtHere(plan, target)
      ? `Uncommitted edits to ${files(edited)} go live in whatever "before" builds from them into "include". Tracked files go as committed.`
      : `Uncommitted edits to ${files(edited)} are not deployed.`;
    return { type: 'note', message };
  },
};
