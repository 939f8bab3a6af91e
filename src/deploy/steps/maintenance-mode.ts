import { collect } from '../../base/content.ts';
import { EnmusterError } from '../../base/errors.ts';
import { ancestorsOf, childOf } from '../../base/paths.ts';
import type { SiteState } from '../../model/history.ts';
import type { Snapshot } from '../../model/snapshot.ts';
import { owes, upgradesOwed, withOwed } from '../../plan/owed.ts';
import type { ChangeSummary } from '../../plan/summary.ts';
import { applyAll, readFiles, statAll, writeFiles } from '../../remote/batches.ts';
import type { Site } from '../../remote/site.ts';
import { LET_IT_IN, ReceiverDown, shutsOutReceiver } from '../receiver/cut-off.ts';
import { saveState } from '../transaction/locking.ts';
import type { Locked, Session } from '../transaction/session.ts';
import { runScript, type ScriptInput } from './scripts.ts';

const BY_HAND: ScriptInput = { action: 'maintenance' };

/** The sites that a deploy has put in maintenance, and not yet taken out. */
const turnedOn = new WeakSet<Site>();

/** The switch that maintenance is for. `entries` has its content, where that comes from a source. */
interface Coming {
  readonly changes: readonly ChangeSummary[];
  readonly entries?: Snapshot['entries'];
}

/** WordPress runs its flag file, and obeys it only if it sets a recent time. IIS shows its own to visitors. */
function flagText(path: string): string {
  if (!/\.html?$/i.test(path)) return '<?php $upgrading = time();\n';
  return '<!doctype html>\n<meta charset="utf-8">\n<title>Back soon</title>\n<p>This site is being updated. Please try again in a moment.\n';
}

export function hasMaintenance({ target: { steps } }: Session): boolean {
  return Boolean(steps.maintenance ?? steps.maintenanceFile);
}

/** Recorded before it is done, so that whatever happens next, a later push knows to end it. */
export async function startMaintenance(
  session: Locked,
  state: SiteState,
  by: 'deploy' | 'manual',
  input = BY_HAND,
  coming: Coming = { changes: [] },
): Promise<SiteState> {
  if (!hasMaintenance(session) || (state.manualMaintenance && by === 'deploy')) return state;
  const { transport, site } = session;
  const flag = session.target.steps.maintenanceFile;
  // Before the first release there is no folder for it.
  const wanted = flag === undefined ? [] : state.manifest.size === 0 ? [flag, ''] : [flag];
  const found = await statAll(transport, wanted);
  const lacksFlag = flag !== undefined && wanted.every((path) => found.has(path) === (path === ''));
  const needsFlag = lacksFlag && (await canLowerAgain(session, flag, by, coming));
  // A flag that someone else put there is theirs to remove.
  const next = await saveState(session, {
    ...withOwed(state, ['endMaintenance'], by === 'deploy' ? [{ step: 'endMaintenance' }] : []),
    manualMaintenance: by === 'manual' || undefined,
    maintenanceFile: needsFlag ? flag : state.maintenanceFile,
  });
  if (by === 'deploy' && (needsFlag || session.target.steps.maintenance)) turnedOn.add(site);
  if (needsFlag) {
    const staged = `${site.privateFolder.path}/stage/flag`;
    await writeFiles(transport, [[staged, Buffer.from(flagText(flag))]]);
    await applyAll(transport, [
      ...ancestorsOf(flag).map((path) => [{ op: 'mkdir', path } as const]),
      [{ op: 'rename', from: staged, to: flag }],
    ]);
  }
  await runMaintenanceScript(session, next, 'on', input).catch((error: unknown) => {
    if (!(error instanceof ReceiverDown) || by === 'manual') throw error;
    session.context.warn(`The maintenance script is skipped. ${error.message}`);
  });
  return next;
}

/** With only a receiver, a flag that shuts it out could never be taken down. */
async function canLowerAgain(
  session: Session,
  flag: string,
  by: 'deploy' | 'manual',
  coming: Coming,
): Promise<boolean> {
  const { target, transport, context } = session;
  const script = transport.capabilities.ownPaths?.find((path) => path.endsWith('.php'));
  if (!target.connection.scheme.startsWith('http') || script === undefined) return true;
  const paths = ['', ...ancestorsOf(script)].map((folder) => childOf(folder, '.htaccess'));
  const present = (await readFiles(transport, 'head', paths)).map((bytes) => String(bytes ?? ''));
  const arriving = coming.changes.filter(({ action, path }) => action !== 'delete' && paths.includes(path));
  const future = arriving.map(async ({ path }) => {
    const content = coming.entries?.get(path)?.content;
    // What a backup holds is not known here, so the worst is assumed.
    return content ? String(await collect(content.open())) : flag;
  });
  if (![...present, ...(await Promise.all(future))].some((rules) => shutsOutReceiver(rules, flag))) return true;
  const problem = `${flag} may shut out the receiver, which is the only way in to ${target.name}`;
  if (by === 'manual') throw new EnmusterError('config', `${problem}.`, { hint: LET_IT_IN });
  context.warn(`${problem}, so this goes ahead without it. ${LET_IT_IN}`);
  return false;
}

/** The error, saying first of all if it leaves the site in maintenance. */
export function sayingIfStillOn({ site, target }: Session, error: EnmusterError): EnmusterError {
  if (!turnedOn.has(site)) return error;
  const flag = target.steps.maintenanceFile;
  const cure = `To end maintenance now, run \`git enmuster maintenance off ${target.name}\`${flag ? `, or delete ${flag} on the host` : ''}.`;
  const hint = [error.details.hint, cure].filter(Boolean).join(' ');
  return new EnmusterError(error.kind, `Maintenance is still on. ${error.message}`, { ...error.details, hint });
}

/** Takes note of maintenance that an earlier deploy left on. */
export function noteMaintenance({ site }: Session, state: SiteState | undefined): void {
  if (state && owes(state, 'endMaintenance')) turnedOn.add(site);
}

/** Ends what a deploy began, unless an upgrade has yet to succeed. */
export async function endMaintenance(session: Locked, state: SiteState, input = BY_HAND): Promise<SiteState> {
  const isBlocked = upgradesOwed(state).some((path) => state.manifest.has(path));
  return owes(state, 'endMaintenance') && !isBlocked ? stopMaintenance(session, state, input) : state;
}

export async function stopMaintenance(session: Locked, state: SiteState, input = BY_HAND): Promise<SiteState> {
  const flag = state.maintenanceFile;
  try {
    await runMaintenanceScript(session, state, 'off', input);
  } finally {
    await applyAll(session.transport, [flag ? [{ op: 'remove', path: flag }] : []]);
  }
  turnedOn.delete(session.site);
  return saveState(session, {
    ...withOwed(state, ['endMaintenance'], []),
    manualMaintenance: undefined,
    maintenanceFile: undefined,
  });
}

async function runMaintenanceScript(
  session: Session,
  state: SiteState,
  word: 'on' | 'off',
  input: ScriptInput,
): Promise<void> {
  const script = session.target.steps.maintenance;
  if (!script || !state.manifest.has(script)) return;
  const status = await runScript(session, script, [word], input);
  if (status === 0) return;
  throw new EnmusterError('script', `The maintenance script exited with ${status} when run with "${word}".`, {
    path: script,
    hint:
      word === 'on'
        ? 'No file was switched. To deploy a mended script, push once without the "maintenance" setting.'
        : 'Mend it, then push again or run `git enmuster maintenance off`.',
  });
}
