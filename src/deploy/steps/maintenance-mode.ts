import { EnmusterError } from '../../base/errors.ts';
import { ancestorsOf } from '../../base/paths.ts';
import type { SiteState } from '../../model/history.ts';
import { owes, upgradesOwed, withOwed } from '../../plan/owed.ts';
import { applyAll, writeFiles } from '../../remote/batches.ts';
import { saveState } from '../transaction/locking.ts';
import type { Locked, Session } from '../transaction/session.ts';
import { runScript, type ScriptInput } from './scripts.ts';

const BY_HAND: ScriptInput = { action: 'maintenance' };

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
): Promise<SiteState> {
  if (!hasMaintenance(session) || (state.manualMaintenance && by === 'deploy')) return state;
  const { transport, site } = session;
  const flag = session.target.steps.maintenanceFile;
  const needsFlag = flag !== undefined && !(await transport.stat([flag]))[0];
  // A flag that someone else put there is theirs to remove.
  const next = await saveState(session, {
    ...withOwed(state, ['endMaintenance'], by === 'deploy' ? [{ step: 'endMaintenance' }] : []),
    manualMaintenance: by === 'manual' || undefined,
    maintenanceFile: needsFlag ? flag : state.maintenanceFile,
  });
  if (needsFlag) {
    const staged = `${site.privateFolder.path}/stage/flag`;
    await writeFiles(transport, [[staged, Buffer.from(flagText(flag))]]);
    await applyAll(transport, [
      ...ancestorsOf(flag).map((path) => [{ op: 'mkdir', path } as const]),
      [{ op: 'rename', from: staged, to: flag }],
    ]);
  }
  await runMaintenanceScript(session, next, 'on', input);
  return next;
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
