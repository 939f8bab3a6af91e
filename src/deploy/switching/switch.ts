import { together } from '../../base/concurrency.ts';
import { EnmusterError, isTransient, throwIfAborted } from '../../base/errors.ts';
import type { DeployRecord, SiteState } from '../../model/history.ts';
import { type Manifest, UNKNOWN_MODE } from '../../model/manifest.ts';
import { appended, commitAt } from '../../plan/history.ts';
import { type Placement, planSwitch, type SwitchPlan } from '../../plan/switch.ts';
import { backupFolder, backupSlot, journalPath, pruning, tidy } from '../../remote/backups.ts';
import { applyAll, requiredFailures } from '../../remote/batches.ts';
import { encodeJournal } from '../../remote/format.ts';
import type { Transaction } from '../../remote/site.ts';
import { treeRemoval } from '../../remote/walk.ts';
import { subjectOf } from '../../transport/phases.ts';
import type { Step, StepFailure } from '../../transport/transport.ts';
import { type Inspection, isUnchanged } from '../planning/check-host.ts';
import { saveState } from '../transaction/locking.ts';
import { secondsSince } from '../transaction/record.ts';
import type { Session } from '../transaction/session.ts';
import { Outdated, SwitchRefused, Uncertain } from '../transaction/signals.ts';
import { clearStage, warnRefused } from './stage.ts';

/** A switch whose backup folder is made, and whose effect on the history is worked out. */
export interface Groundwork {
  readonly record: DeployRecord;
  readonly history: readonly DeployRecord[];
  readonly cleanUp: readonly (readonly Step[])[];
}

export interface Switched {
  readonly state: SiteState;
  readonly seconds: number;
}

/** The work that a switch needs beforehand, which can run beside the uploads. Needs the lock. */
export async function layGroundwork(
  session: Session,
  state: SiteState,
  record: DeployRecord,
  { findings }: Inspection,
  untidy: boolean,
): Promise<Groundwork> {
  const { transport, site, target } = session;
  // Even with "backups": 0, the host's own files are kept until the next deploy, and a health check has a way back.
  // An interrupted switch may have put some aside, and this one is the rest of that deploy.
  const resumes = record.kind !== 'rollback' && state.history.at(-1)?.interrupted;
  const mustKeep = target.steps.healthCheck || resumes || findings.some(({ occupant }) => occupant === 'host');
  const history = appended(state.history, record, Math.max(target.backups, mustKeep ? 1 : 0));
  const folders = record.backup ? [backupFolder(site.privateFolder, record.backup)] : [];
  const [cleanUp] = await together([
    pruning(transport, site.privateFolder, state.history, history),
    applyAll(transport, [folders.map((path) => ({ op: 'mkdir', path }))]),
    untidy ? tidy(transport, site, state, record.backup) : undefined,
  ]);
  return { record, history, cleanUp };
}

export function planFor(
  { site }: Session,
  state: SiteState,
  record: DeployRecord,
  placements: readonly Placement[],
  { folders }: Inspection,
): SwitchPlan {
  const slotOf = (path: string): string => backupSlot(site.privateFolder, record.backup ?? '', path);
  return planSwitch(placements, { manifest: state.manifest, sweep: state.sweep, folders, slotOf });
}

export async function transactionFor(
  session: Session,
  state: SiteState,
  { record, history, cleanUp }: Groundwork,
  plan: SwitchPlan,
): Promise<Transaction> {
  const { manifest, phases } = plan;
  const upgradesDue = state.upgradesDue.filter((path) => manifest.has(path));
  const final = { ...state, manifest, history, upgradesDue, commit: commitAt(record), sweep: [] };
  if (!record.backup) return { phases, final, cleanUp };
  const pending = {
    state: { ...state, pending: record },
    journalPath: journalPath(session.site.privateFolder, record.backup),
    journal: await encodeJournal(plan.journal),
  };
  return { pending, phases, final, cleanUp };
}

/** Looks at the host one last time, then journals, switches and records. Past that look, Ctrl-C doesn't stop it. */
export async function carryOut(
  session: Session,
  state: SiteState,
  transaction: Transaction,
  inspection?: Inspection,
): Promise<Switched> {
  const { site, context } = session;
  const [commit, unchanged] = await together([
    site.prepare(state, transaction),
    !inspection || isUnchanged(session, inspection),
  ]);
  if (!unchanged) {
    const hint = 'Add the files that the site itself writes to "keep" or "exclude".';
    throw new Outdated(
      new EnmusterError('edited', 'Files that would be replaced keep changing on the host.', { hint }),
    );
  }
  if (inspection) throwIfAborted(context.signal);
  session.emit({ type: 'phase', phase: 'switch' });
  const started = performance.now();
  const { final } = transaction;
  let refusedModes: string[] = [];
  try {
    refusedModes = checkSteps(session, await commit());
  } catch (error) {
    if (!isTransient(error)) throw error;
    // Only the reply may have been lost.
    const mine = final.history.at(-1);
    const recorded = await site.read().then(
      (now) => now?.history.some(({ id, time, interrupted }) => id === mine?.id && time === mine.time && !interrupted),
      () => false,
    );
    if (!recorded) throw new Uncertain(error, transaction.phases.flat().length);
  }
  const seconds = secondsSince(started);
  if (refusedModes.length === 0) return { state: final, seconds };
  return {
    state: await saveState(session, { ...final, manifest: withUnknownModes(final.manifest, refusedModes, state) }),
    seconds,
  };
}

/** So that the next push tries those modes again, but only once: some hosts never set any. */
export function withUnknownModes(manifest: Manifest, paths: readonly string[], before: SiteState): Manifest {
  const corrected = new Map(manifest);
  for (const path of paths) {
    const entry = manifest.get(path);
    if (entry && before.manifest.get(path)?.mode !== UNKNOWN_MODE)
      corrected.set(path, { ...entry, mode: UNKNOWN_MODE });
  }
  return corrected;
}

/** Throws if the host refused a step that matters. Returns the paths whose mode it would not set. */
export function checkSteps(session: Session, failures: readonly StepFailure[]): string[] {
  const required = requiredFailures(failures);
  const broken = required.find(({ error }) => isTransient(error));
  if (broken) throw broken.error;
  const isPrivate = (path: string): boolean => path.startsWith(session.site.privateFolder.store);
  const pathOf = (step: Step): string => ('from' in step && isPrivate(step.to) ? step.from : subjectOf(step));
  if (required.length > 0) {
    throw new SwitchRefused(
      new Map(required.map(({ step, error }) => [pathOf(step), error.with({ path: pathOf(step) })])),
    );
  }
  const refusedModes = failures.flatMap(({ step }) => (step.op === 'chmod' ? step.path : []));
  warnRefused(session, { mode: refusedModes });
  return refusedModes;
}

/** With "backups": 0, a switch's own backup goes as soon as the switch is recorded. */
export async function dropOwnBackup({ transport, site }: Session, { history }: Groundwork): Promise<void> {
  const { backup, expired } = history.at(-1) as DeployRecord;
  if (!backup || !expired || !site.privateFolder.held) return;
  await applyAll(transport, await treeRemoval(transport, [backupFolder(site.privateFolder, backup)]));
}

/** For a push with nothing to do: removes what an abandoned one left, if the lock can be had at once. */
export async function clearLeftovers(session: Session, state: SiteState): Promise<void> {
  const { site, transport, dryRun } = session;
  if (dryRun || !site.privateFolder.untidy || !(await site.lock())) return;
  await together([clearStage(session, `${site.privateFolder.path}/stage`), tidy(transport, site, state)]);
  site.privateFolder.untidy = false;
}
