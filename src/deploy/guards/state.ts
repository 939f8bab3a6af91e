import { staysInside } from '../../base/paths.ts';
import { files } from '../../base/words.ts';
import type { SiteState } from '../../model/history.ts';
import { hasDeployed } from '../../plan/history.ts';
import type { CheckedPlan } from '../planning/check-host.ts';
import type { WayBack } from '../switching/version.ts';
import type { Guard } from './guard.ts';
import { refusal } from './guard.ts';

/** Guards about what the host has stored. */

export const initOnlyOnce: Guard<SiteState | undefined> = {
  judge({ plan: stored, options }) {
    if (!options.firstOnly || !hasDeployed(stored)) return;
    return refusal('usage', 'This target has been deployed before.', { hint: 'Use `git enmuster push`.' });
  },
};

/** A `stateDir` outside the site's folder outlives it. */
export const missingRoot: Guard<CheckedPlan, boolean> = {
  async look({ target, transport }, { state, seen }) {
    if (state.manifest.size === 0 || staysInside(target.stateDir) || [...seen.values()].some(Boolean)) return false;
    return !(await transport.stat(['']))[0];
  },
  judge({ facts: isGone }) {
    if (!isGone) return;
    return refusal('state', "The site's folder is gone from the host, though its deploy state is still there.", {
      hint: 'Run `git enmuster verify --repair` to put the deployed files back, then push.',
    });
  },
};

export const incompleteBackups: Guard<WayBack> = {
  judge({ plan: { lost } }) {
    if (lost.length === 0) return;
    return refusal('state', `The backups no longer hold ${files(lost.length)} that this needs. Nothing was changed.`, {
      paths: lost,
      hint: 'Push the old commit instead, with --rev.',
    });
  },
};
