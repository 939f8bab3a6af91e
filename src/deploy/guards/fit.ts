import { foldPath, isWithin } from '../../base/paths.ts';
import type { Delivery } from '../planning/delivery.ts';
import type { PushPlan } from '../planning/plan-push.ts';
import type { Guard } from './guard.ts';
import { refusal } from './guard.ts';

/** Guards against what this host can't store. */

export const filesInStateDir: Guard<PushPlan> = {
  judge({ plan: { snapshot }, target: { stateDir } }) {
    if (stateDir.startsWith('.enmuster')) return;
    const clash = [...snapshot.entries.keys()].find((path) => isWithin(path, stateDir));
    if (clash === undefined) return;
    return refusal('config', `"stateDir" is ${stateDir}, but the source has ${clash}.`, {
      hint: 'Give "stateDir" a folder that the site does not use.',
    });
  },
};

export const unfitNames: Guard<PushPlan> = {
  judge({ plan, host }) {
    const paths = plan.changes.filter(({ path, after }) => after && host.refusesName(path)).map(({ path }) => path);
    if (paths[0] === undefined) return;
    return refusal('upload', `Can't deploy ${paths[0]}: ${host.refusesName(paths[0])?.replace(/\.$/, '')}.`, {
      paths,
      hint: 'Rename or exclude it. Nothing was changed.',
    });
  },
};

export const unfitLinks: Guard<PushPlan> = {
  judge({ plan, host: { capabilities } }) {
    const paths = plan.changes.filter(({ after }) => after?.kind === 'link').map(({ path }) => path);
    if (paths.length === 0 || capabilities.links) return;
    return refusal('config', `"symlinks" is "keep", but ${capabilities.protocol} can't make links.`, {
      paths,
      hint: 'Set "symlinks" to "follow" or "skip".',
    });
  },
};

/** Two names that differ only by case or accents' spelling would be one file on some hosts, and one would be lost. */
export const foldedTwins: Guard<Delivery, string[]> = {
  async look({ transport, target }, plan) {
    const twins = twinsIn(plan);
    return twins.length > 0 && (await transport.stat([`${target.stateDir}/STORE`]))[0] ? twins : [];
  },
  judge({ facts: paths }) {
    if (paths.length === 0) return;
    return refusal('config', 'The host ignores case in names, so it would take these paths for one file.', {
      paths,
      hint: 'Rename or exclude one of each pair.',
    });
  },
};

function twinsIn({ state, findings }: Delivery): string[] {
  const added = findings.filter(({ before, after }) => after && !before).map(({ path }) => path);
  if (added.length === 0) return [];
  const leaving = new Set(findings.filter(({ after }) => !after).map(({ path }) => path));
  const byFold = new Map<string, string>();
  for (const path of state.manifest.keys()) if (!leaving.has(path)) byFold.set(foldPath(path), path);
  return added.flatMap((path) => {
    const twin = byFold.get(foldPath(path));
    byFold.set(foldPath(path), path);
    return twin === undefined ? [] : [twin, path];
  });
}
