import { isWithin } from '../../base/paths.ts';
import type { Lingering, SiteState } from '../../model/history.ts';
import { BEGINNING, EMPTY_STATE } from '../../model/history.ts';
import type { Target } from '../../model/target.ts';
import type { Change } from '../../plan/diff.ts';
import type { LingerRule } from '../../plan/linger.ts';
import { lingeringIn, startLingering, withoutLingering } from '../../plan/linger.ts';
import { withinAny } from '../../plan/releases.ts';
import type { PathTest } from '../../source/patterns.ts';
import { matcher } from '../../source/patterns.ts';
import type { Session } from '../transaction/session.ts';

/** Which paths of a site are not the source's to decide. */

const PRIVATE_NAME = /(^|\/)(\.enmuster|enmuster-(once-)?[0-9a-f]{32}\.php$)/;
export const RECEIVER_NAME = /^enmuster-[0-9a-f]{32}\.php$/;

/** Paths that no operation sends, deletes or reports: our own files, and the receiver. */
export function privatePaths({ target, site, transport }: Session): (path: string) => boolean {
  const own = [target.stateDir, site.privateFolder.stateDir, ...(transport.capabilities.ownPaths ?? [])];
  return (path) => PRIVATE_NAME.test(path) || own.some((folder) => isWithin(path, folder));
}

/** What comparing, cleaning and bringing home pass over: those, the flag of maintenance, and what lingers or was built. */
export function unmanagedPaths(session: Session): (path: string) => boolean {
  const state = session.site.lastRead ?? EMPTY_STATE;
  const [isPrivate, isBuilt] = [privatePaths(session), withinAny(state.releases?.[0]?.built)];
  const lingering = new Set(lingeringIn(state).map(({ path }) => path));
  return (path) =>
    path === session.target.steps.maintenanceFile || isPrivate(path) || lingering.has(path) || isBuilt(path);
}

/** `keep`. A shared path is a link of ours, whatever that says. */
export function keptPaths({ keep, source }: Target): PathTest {
  const [isKept, isShared] = [matcher(keep), withinAny(source.shared?.map(({ path }) => path))];
  return (path, isFolder) => isKept(path, isFolder) && !isShared(path);
}

export function lingerRule({ linger }: Target): LingerRule {
  return { matches: matcher(linger?.patterns ?? []), days: linger?.days ?? 0 };
}

/** For a rollback: what it would delete may linger, and what left the source after its goal is alive again. */
export function lingerOnReturn(
  target: Target,
  state: SiteState,
  goalId: string,
  changes: Change[],
): { state: SiteState; changes: Change[] } {
  if (goalId === BEGINNING) return { state, changes };
  const deleted = new Set(changes.filter(({ after }) => !after).map(({ path }) => path));
  const isWanted = ({ path, leftAt }: Lingering): boolean => !deleted.has(path) && Number(goalId) < Number(leftAt);
  const rule = lingerRule(target);
  const { lingering, changes: left } = startLingering(withoutLingering(changes, state, rule), state, rule, isWanted);
  return { state: { ...state, lingering }, changes: left };
}
