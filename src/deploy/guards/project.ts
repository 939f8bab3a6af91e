import { files } from '../../base/words.ts';
import { pairMoves } from '../../plan/diff.ts';
import { lastDeployOfSource } from '../../plan/history.ts';
import { akinTo } from '../../plan/likeness.ts';
import { lingeringIn } from '../../plan/linger.ts';
import { compareOrigins } from '../../source/origins.ts';
import type { PushPlan } from '../planning/plan-push.ts';
import type { Guard } from './guard.ts';

/** Fewer say nothing about whose site it is. */
const TELLING_DELETIONS = 3;

/** A shallow clone and an orphan commit share no history with the site either, so the files have the last word. */
export const otherProject: Guard<PushPlan, ReturnType<typeof compareOrigins> | undefined> = {
  async look({ source }, { state, changes }) {
    if (!source || changes.filter(({ after }) => !after).length < TELLING_DELETIONS) return undefined;
    const live = lastDeployOfSource(state.history);
    if (live?.commit && (await source.repository?.hasCommit(live.commit))) return 'same';
    // An earlier release noted nothing at all of a plain folder.
    if (!live?.commit && !live?.origins && !source.commit) return undefined;
    return compareOrigins(await source.origins(), live?.origins ?? []);
  },
  judge({ plan: { state, changes }, facts: origin }) {
    if (origin === undefined || origin === 'same') return;
    const lingering = new Set(lingeringIn(state).map(({ path }) => path));
    const moved = new Set(pairMoves(changes, () => true).values());
    const deleted = changes.filter(({ path, after }) => !after && !moved.has(path) && !lingering.has(path));
    const hasSuccessor = akinTo(changes.flatMap(({ path, before }) => (before ? [] : path)));
    const lost = deleted.filter(({ path }) => origin === 'other' || !hasSuccessor(path)).length;
    const total = state.manifest.size - lingering.size;
    if (lost < TELLING_DELETIONS || (origin === 'unknown' && lost <= total / 2)) return;
    const sign =
      origin === 'other' ? 'it was deployed from another repository' : 'this source shares no history with it';
    return {
      type: 'question',
      message: `The site seems to be another project's: ${sign}, and this would delete ${deleted.length} of its ${files(total)}.`,
      paths: deleted.map(({ path }) => path),
      otherwise: { hint: 'Check "connection". If this project is meant to replace that one, add --yes.' },
    };
  },
};
