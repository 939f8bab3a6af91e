import { collect } from '../../base/content.ts';
import { EnmusterError } from '../../base/errors.ts';
import { ancestorsOf, childOf, nameOf } from '../../base/paths.ts';
import type { SiteState } from '../../model/history.ts';
import type { Manifest } from '../../model/manifest.ts';
import type { Snapshot } from '../../model/snapshot.ts';
import type { Target } from '../../model/target.ts';
import { matcher } from '../../source/patterns.ts';
import type { Delivery } from '../layouts/renames.ts';
import { saveState } from '../transaction/locking.ts';
import type { Session } from '../transaction/session.ts';
import { interpreterOf, runScript, type ScriptInput } from './scripts.ts';

function upgradeScripts({ steps }: Target, entries: Manifest): string[] {
  if (!steps.upgrade) return [];
  const matches = matcher([steps.upgrade]);
  return [...entries].filter(([path, { kind }]) => kind === 'file' && matches(path)).map(([path]) => path);
}

function byName(a: string, b: string): number {
  const [left, right] = [`${nameOf(a)}\0${a}`, `${nameOf(b)}\0${b}`];
  return left < right ? -1 : 1;
}

/** The state with every script in `entries` counted as run. */
export function withUpgradesDone(target: Target, state: SiteState, entries: Manifest): SiteState {
  return {
    ...state,
    upgradesDue: [],
    upgradesDone: [...new Set([...state.upgradesDone, ...upgradeScripts(target, entries)])],
  };
}

/** The state with the scripts that this delivery brings marked as due. One that is on the host already is not new. */
export async function withUpgradesDue(
  session: Session,
  state: SiteState,
  snapshot: Snapshot,
  delivery: Delivery,
): Promise<SiteState> {
  const { target } = session;
  const { maintenance, upgrade } = target.steps;
  if (maintenance && !snapshot.entries.has(maintenance)) {
    throw new EnmusterError('config', `"maintenance" names ${maintenance}, which is not among the deployed files.`, {
      hint: 'Give its path from the root of the site, and check that it is committed and not excluded.',
    });
  }
  const due = new Set(upgrade ? state.upgradesDue : []);
  const done = new Set([
    ...state.upgradesDone,
    ...upgradeScripts(target, state.manifest).filter((path) => !due.has(path)),
  ]);
  const arriving = new Map(
    delivery.inspection.findings.flatMap((finding) => (finding.after ? [[finding.path, finding] as const] : [])),
  );
  for (const path of upgradeScripts(target, snapshot.entries)) {
    const finding = arriving.get(path);
    if (!finding || done.has(path) || due.has(path)) continue;
    const wasThere = finding.occupant === 'host' || done.has(delivery.moves.get(path) ?? '');
    (wasThere ? done : due).add(path);
  }
  for (const path of [...due, maintenance ?? ''].filter((script) => arriving.has(script))) {
    interpreterOf(path, await collect(snapshot.entries.get(path)?.content.open() as AsyncIterable<Buffer>));
    if (await mayBeServed(snapshot, path)) {
      session.context.warn(
        `Visitors may be able to fetch or run ${path}. Keep scripts outside the web root, or deny access in an .htaccess beside them.`,
      );
    }
  }
  return { ...state, upgradesDone: [...done], upgradesDue: [...due].sort(byName) };
}

const WEB_ROOTS = ['public', 'public_html', 'web', 'www', 'htdocs', 'httpdocs', 'html', 'webroot'];

/** A guess from the site's own layout: we can't see the web server's. */
async function mayBeServed({ entries }: Snapshot, path: string): Promise<boolean> {
  for (const folder of ancestorsOf(path)) {
    const rules = entries.get(childOf(folder, '.htaccess'));
    if (rules && /^\s*(require all denied|deny from all)/im.test(String(await collect(rules.content.open()))))
      return false;
  }
  const hasIndex = (folder: string): boolean =>
    ['index.php', 'index.html'].some((name) => entries.has(childOf(folder, name)));
  const webRoot = hasIndex('') ? undefined : WEB_ROOTS.find(hasIndex);
  return webRoot === undefined || path.startsWith(`${webRoot}/`);
}

/** Runs the scripts that are due, recording each as it succeeds. Needs the lock. */
export async function runUpgrades(session: Session, current: SiteState, input: ScriptInput): Promise<SiteState> {
  let state = current;
  for (const path of current.upgradesDue) {
    session.emit({ type: 'note', message: `Running ${path}` });
    const status = await runScript(session, path, [], input);
    if (status !== 0) {
      const maintenance = state.maintenance ? 'Maintenance is still on. ' : '';
      throw new EnmusterError('script', `The upgrade script ${path} exited with ${status}.`, {
        path,
        hint: `The files are deployed. ${maintenance}Mend the script and push again, which goes on from it. To skip it, run \`git enmuster catchup\`${state.maintenance ? ' and `git enmuster maintenance off`' : ''}.`,
      });
    }
    state = await saveState(session, {
      ...state,
      upgradesDone: [...state.upgradesDone, path],
      upgradesDue: state.upgradesDue.slice(1),
    });
  }
  return state;
}
