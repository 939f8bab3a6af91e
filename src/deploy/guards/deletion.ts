import { files, someOf } from '../../base/words.ts';
import { BEGINNING } from '../../model/history.ts';
import type { Change } from '../../plan/diff.ts';
import { pairMoves } from '../../plan/diff.ts';
import { lingeringIn } from '../../plan/linger.ts';
import { massDeletion } from '../../plan/summary.ts';
import type { Delivery } from '../planning/delivery.ts';
import type { PushPlan } from '../planning/plan-push.ts';
import type { Strays } from '../planning/strays.ts';
import type { WayBack } from '../switching/version.ts';
import type { Guard, Verdict } from './guard.ts';

/** Guards against taking much off the site by mistake. */

export const deletionByPush: Guard<PushPlan> = {
  judge({ plan: { changes, state } }) {
    // Files whose time to linger is up go in bulk, and by design.
    const lingering = new Set(lingeringIn(state).map(({ path }) => path));
    const meant = changes.filter(({ path }) => !lingering.has(path));
    return askIfMany(
      meant,
      pairMoves(meant, () => true),
      state.manifest.size - lingering.size,
    );
  },
};

export const deletionByRollback: Guard<WayBack> = {
  judge: ({ plan: { goal, findings, state, isToForeign } }) =>
    goal.id === BEGINNING && !isToForeign ? askIfMany(findings, new Map(), state.manifest.size) : undefined,
};

/** Only `clean --excluded` takes a deployed file that the host has come to rely on in its own version. */
export const editsBeforeClean: Guard<Delivery> = {
  judge({ plan: { findings } }) {
    const paths = findings.filter(({ occupant }) => occupant.is === 'edited').map(({ path }) => path);
    if (paths.length === 0) return;
    const message = `Edited on the host, so the site may need it: ${someOf(paths)}. List it in "keep" to spare it.`;
    return { type: 'warning', message };
  },
};

export const sparedByClean: Guard<Strays> = {
  judge({ plan: { spared } }) {
    if (spared.length === 0) return;
    const lists = spared.map(({ why, paths, names }) => `${files(paths.length)} ${why} (${someOf(names)})`);
    return { type: 'note', message: `Spared: ${lists.join('; ')}. Only --force takes such files.` };
  },
};

export const deletionByClean: Guard<Delivery> = {
  judge({ plan: { findings }, options }) {
    if (options.dryRun) return;
    return {
      type: 'question',
      message: `This moves ${files(findings.length)} off the site, into a backup.`,
      paths: findings.map(({ path }) => path),
      otherwise: { hint: 'Add those that should stay to "keep" or "exclude", then add --yes.' },
    };
  },
};

function askIfMany(changes: readonly Change[], moves: ReadonlyMap<string, string>, total: number): Verdict | undefined {
  const deleted = massDeletion(changes, moves, total);
  if (!deleted) return;
  const share = deleted === total ? 'all' : `${deleted} of the`;
  return {
    type: 'question',
    message: `This would delete ${total === 1 ? 'the only deployed file' : `${share} ${total} deployed files`}.`,
    otherwise: { hint: 'Check "source", "branch" and the commit. If it is right, add --yes.' },
  };
}
