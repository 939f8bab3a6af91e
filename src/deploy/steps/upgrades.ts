import { EnmusterError } from '../../base/errors.ts';
import { nameOf } from '../../base/paths.ts';
import type { SiteState } from '../../model/history.ts';
import type { Manifest } from '../../model/manifest.ts';
import type { Target } from '../../model/target.ts';
import { isHostsOwn } from '../../plan/occupant.ts';
import { isInMaintenance, upgradesOwed, withUpgradesOwed } from '../../plan/owed.ts';
import { matcher } from '../../source/patterns.ts';
import type { Delivery } from '../planning/delivery.ts';
import { saveState } from '../transaction/locking.ts';
import type { Locked } from '../transaction/session.ts';
import { runScript, type ScriptInput } from './scripts.ts';

function scriptTest({ steps }: Target): (path: string) => boolean {
  return steps.upgrade ? matcher([steps.upgrade]) : () => false;
}

function upgradeScripts(target: Target, entries: Manifest): string[] {
  if (!target.steps.upgrade) return [];
  const isScript = scriptTest(target);
  return [...entries].filter(([path, { kind }]) => kind === 'file' && isScript(path)).map(([path]) => path);
}

function byName(a: string, b: string): number {
  const [left, right] = [`${nameOf(a)}\0${a}`, `${nameOf(b)}\0${b}`];
  return left < right ? -1 : 1;
}

/** The state with every script in `entries` counted as run. */
export function withUpgradesDone(target: Target, state: SiteState, entries: Manifest): SiteState {
  return {
    ...withUpgradesOwed(state, []),
    upgradesDone: [...new Set([...state.upgradesDone, ...upgradeScripts(target, entries)])],
  };
}

/** The state, owing the scripts that this delivery brings. One that is on the host already is not new. */
export function oweUpgrades(target: Target, { state, findings, moves }: Delivery): SiteState {
  const due = new Set(target.steps.upgrade ? upgradesOwed(state) : []);
  const done = new Set([
    ...state.upgradesDone,
    ...upgradeScripts(target, state.manifest).filter((path) => !due.has(path)),
  ]);
  const isScript = scriptTest(target);
  for (const finding of findings) {
    const { path, after } = finding;
    if (after?.kind !== 'file' || !isScript(path) || done.has(path) || due.has(path)) continue;
    const wasThere = isHostsOwn(finding) || done.has(moves.get(path) ?? '');
    (wasThere ? done : due).add(path);
  }
  return { ...withUpgradesOwed(state, [...due].sort(byName)), upgradesDone: [...done] };
}

/** Runs the scripts that are owed, recording each as it succeeds. */
export async function runUpgrades(session: Locked, current: SiteState, input: ScriptInput): Promise<SiteState> {
  let state = current;
  for (const path of upgradesOwed(current)) {
    session.emit({ type: 'note', message: `Running ${path}` });
    const status = await runScript(session, path, [], input);
    if (status !== 0) {
      const isDown = isInMaintenance(state);
      throw new EnmusterError('script', `The upgrade script ${path} exited with ${status}.`, {
        path,
        hint: `The files are deployed. ${isDown ? 'Maintenance is still on. ' : ''}Mend the script and push again, which goes on from it. To skip it, run \`git enmuster catchup\`${isDown ? ' and `git enmuster maintenance off`' : ''}.`,
      });
    }
    const rest = withUpgradesOwed(state, upgradesOwed(state).slice(1));
    state = await saveState(session, { ...rest, upgradesDone: [...state.upgradesDone, path] });
  }
  return state;
}
