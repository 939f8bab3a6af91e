import { staysInside } from '../../base/paths.ts';
import { files, someOf } from '../../base/words.ts';
import type { SiteState } from '../../model/history.ts';
import { hasDeployed } from '../../plan/history.ts';
import { statAll } from '../../remote/batches.ts';
import type { CheckedPlan } from '../planning/check-host.ts';
import type { CheckedPush } from '../planning/delivery.ts';
import { keptPaths, unmanagedPaths } from '../planning/path-rules.ts';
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

/** A file that lingers has no backup, and nothing watches over it. An older release has its own copy. */
export const lostWhileLingering: Guard<WayBack, string[]> = {
  async look({ site, transport }, { state, manifest, findings, live }) {
    const settled = new Set([...(state.lingering ?? []), ...findings].map(({ path }) => path));
    const before = live ? [] : (site.lastRead?.lingering ?? []);
    const revived = before.map(({ path }) => path).filter((path) => manifest.has(path) && !settled.has(path));
    const found = revived.length > 0 ? await statAll(transport, revived) : undefined;
    return revived.filter((path) => !found?.has(path));
  },
  judge({ facts: paths }) {
    if (paths.length === 0) return;
    const message = `That version needs ${someOf(paths)}, which went from the host while lingering. Afterwards, run \`git enmuster verify --repair\`.`;
    return { type: 'warning', message };
  },
};

/** One deployed file that is missing may be the only sign that all are. */
export const missingFiles: Guard<CheckedPush, string[]> = {
  async look(session, { state, findings, lacksFiles }) {
    if (!lacksFiles) return [];
    const [planned, isKept, isUnmanaged] = [
      new Set(findings.map(({ path }) => path)),
      keptPaths(session.target),
      unmanagedPaths(session),
    ];
    const rest = [...state.manifest.keys()].filter((path) => !planned.has(path) && !isKept(path) && !isUnmanaged(path));
    const found = await statAll(session.transport, rest);
    return rest.filter((path) => !found.has(path));
  },
  judge({ plan, facts, target }) {
    const paths = facts.filter((path) => plan.snapshot.entries.has(path));
    if (paths.length === 0) return;
    const message = `The host lacks ${files(paths.length)} that this push does not send: ${someOf(paths)}. Run \`git enmuster verify ${target.name} --repair\` to put ${paths.length === 1 ? 'it' : 'them'} back.`;
    return { type: 'warning', message, paths };
  },
};
