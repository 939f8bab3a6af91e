import { foldersOf } from '../../../base/paths.ts';
import type { SiteState } from '../../../model/history.ts';
import { hasSameContent, manifestEntry } from '../../../model/manifest.ts';
import type { SnapshotEntry } from '../../../model/snapshot.ts';
import type { Target } from '../../../model/target.ts';
import type { Change } from '../../../plan/diff.ts';
import type { Finding, Occupant } from '../../../plan/occupant.ts';
import { isConflict } from '../../../plan/occupant.ts';
import { owes } from '../../../plan/owed.ts';
import { withinAny } from '../../../plan/releases.ts';
import { manifestAfter } from '../../../plan/switch.ts';
import type { CheckedPlan, CheckOptions, SourcePlan } from '../../planning/check-host.ts';
import { keptPaths } from '../../planning/path-rules.ts';
import { pathsHolding } from '../../transaction/compare.ts';
import type { Session } from '../../transaction/session.ts';
import { occupantOf, surveyLive, watched } from './survey.ts';

/**
 * A release is whole, so every deployed file is checked, and not only those that change. One that is missing, or
 * that `remoteBefore` rewrote, is sent again.
 */
export async function checkLiveRelease(
  session: Session,
  plan: SourcePlan,
  options: CheckOptions = {},
): Promise<CheckedPlan<SnapshotEntry>> {
  const { state, snapshot } = plan;
  if (plan.changes.length === 0)
    return { state, findings: [], folders: new Set(), misspelt: new Map(), seen: new Map() };
  const changes = [...plan.changes, ...displacedBy(plan)];
  const touched = new Set(changes.map(({ path }) => path));
  const survey = await surveyLive(session, state, {
    ...options,
    touched,
    next: manifestAfter(changes, state.manifest),
    seeds: snapshot.seeds,
  });
  const isKept = keptPaths(session.target);
  for (const [path, before] of state.manifest) {
    const after = snapshot.entries.get(path);
    if (touched.has(path) || survey.intact.has(path) || !after || !hasSameContent(before, after)) continue;
    const isHosts = isKept(path) || (options.keepEdits && !survey.isExempt(path));
    if (!isHosts || !survey.live.contents.has(path)) changes.push({ path, before, after });
  }

  const found = changes.map((change) => ({ ...change, occupant: occupantOf(survey, change) }));
  const doubtful = found.filter(isConflict);
  const identical = await pathsHolding(
    session,
    doubtful.map(({ path, after, occupant }) => ({ path, stat: occupant.stat, entry: after && manifestEntry(after) })),
  );
  const findings = found.map((each): Finding<SnapshotEntry> => {
    const { stat } = each.occupant;
    const occupant: Occupant = stat && identical.has(each.path) ? { is: 'identical', stat } : each.occupant;
    return { ...each, occupant, sameContent: each.sameContent && occupant.is === 'deployed' };
  });
  // An edit made meanwhile reaches a hard link, but not a copy.
  const paths = sharesFiles(session.target, state) ? touched : [...state.manifest.keys(), ...touched];
  const seen = watched(
    survey,
    [...paths].filter((path) => !survey.isExempt(path)),
  );
  return {
    state,
    findings,
    folders: new Set(),
    misspelt: new Map(),
    seen,
    live: { ...survey.live, seeds: snapshot.seeds },
  };
}

/** Deletions for the deployed files that would stay, but whose path an arrival needs as a folder, or the reverse. */
function displacedBy({ state, changes }: SourcePlan): Change<SnapshotEntry>[] {
  const arriving = changes.filter(({ before, after }) => after && after.kind !== before?.kind);
  if (arriving.length === 0) return [];
  const planned = new Set(changes.map(({ path }) => path));
  const folders = foldersOf(arriving.map(({ path }) => path));
  const isBelowLeaf = withinAny(arriving.filter(({ after }) => after?.kind !== 'folder').map(({ path }) => path));
  return [...state.manifest]
    .filter(([path, { kind }]) => !planned.has(path) && (isBelowLeaf(path) || (folders.has(path) && kind !== 'folder')))
    .map(([path, before]) => ({ path, before }));
}

/** A command on the host may write into a file, which through a hard link would alter older releases. */
export function sharesFiles({ steps }: Target, state: SiteState): boolean {
  const runsCommands =
    steps.remoteBefore?.length || steps.remoteAfter.length > 0 || steps.maintenance || owes(state, 'upgrade');
  const [live] = state.releases ?? [];
  return !runsCommands && live !== undefined && !live.foreign;
}
