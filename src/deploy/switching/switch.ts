import { together } from '../../base/concurrency.ts';
import { EnmusterError, isTransient, throwIfAborted } from '../../base/errors.ts';
import type { DeployRecord, SiteState } from '../../model/history.ts';
import type { Manifest } from '../../model/manifest.ts';
import type { Target } from '../../model/target.ts';
import { appended, commitAt } from '../../plan/history.ts';
import { isHostsOwn, lossesIn } from '../../plan/occupant.ts';
import { type Placement, planSwitch, type SwitchPlan } from '../../plan/switch.ts';
import { backupFolder, backupSlot, journalPath } from '../../remote/backups.ts';
import { applyAll, requiredFailures } from '../../remote/batches.ts';
import { encodeJournal } from '../../remote/format.ts';
import { collectGarbage, findGarbage } from '../../remote/garbage.ts';
import type { Transaction } from '../../remote/site.ts';
import { subjectOf } from '../../transport/phases.ts';
import type { Step, StepFailure } from '../../transport/transport.ts';
import type { CheckedPlan } from '../planning/check-host.ts';
import { isUnchanged } from '../planning/check-host.ts';
import { lockLost, saveState } from '../transaction/locking.ts';
import { secondsSince } from '../transaction/record.ts';
import type { Locked, Session } from '../transaction/session.ts';
import { Outdated, SwitchRefused, Uncertain } from '../transaction/signals.ts';
import { folderModeSteps } from './access.ts';
import { clearStage, warnRefused } from './stage.ts';
import type { Activated } from './version.ts';

/** A switch whose backup folder is made, and whose effect on the history is worked out. */
export interface BackupPlan {
  readonly record: DeployRecord;
  readonly history: readonly DeployRecord[];
  /** Removes the backups that this history gives up. */
  readonly cleanUp: readonly (readonly Step[])[];
}

/** The history once this deploy is in it, and has pushed older backups out. */
export function historyWith(target: Target, { state, findings }: CheckedPlan, record: DeployRecord): DeployRecord[] {
  // Even with "backups": 0, the host's own files are kept until the next deploy, and a health check has a way back.
  // An interrupted switch may have put some aside, and this one is the rest of that deploy.
  const resumes = record.kind !== 'rollback' && state.history.at(-1)?.interrupted;
  const mustKeep = target.steps.healthCheck || resumes || findings.some(isHostsOwn);
  return appended(state.history, record, Math.max(target.backups, mustKeep ? 1 : 0));
}

/** It can run beside the uploads. With `untidy`, it also removes what interrupted runs left. */
export async function prepareBackup(
  { root, site, target }: Locked,
  checked: CheckedPlan,
  fields: DeployRecord,
  untidy: boolean,
): Promise<BackupPlan> {
  const { state } = checked;
  const { count, paths } = lossesIn(checked.findings);
  // What a repair replaces is damage.
  const record =
    count > 0 && fields.kind !== 'repair' ? { ...fields, hostFiles: { count, paths: paths.slice(0, 5) } } : fields;
  const history = historyWith(target, checked, record);
  const folders = record.backup ? [backupFolder(site.privateFolder, record.backup)] : [];
  const [cleanUp] = await together([
    findGarbage(root, site, { history, known: state.history }),
    applyAll(root, [folders.map((path) => ({ op: 'mkdir', path }))]),
    untidy ? collectGarbage(root, site, { history: [...state.history, record], search: true }) : undefined,
  ]);
  return { record, history, cleanUp };
}

export function orderSwitch(
  session: Session,
  { state, folders, misspelt, seen }: CheckedPlan,
  record: DeployRecord,
  placements: readonly Placement[],
): SwitchPlan {
  const slotOf = (path: string): string => backupSlot(session.site.privateFolder, record.backup ?? '', path);
  const plan = planSwitch(placements, { manifest: state.manifest, sweep: state.sweep, folders, misspelt, slotOf });
  const phases = plan.phases.flatMap((phase) => {
    const steps = folderModeSteps(session, phase.steps, seen);
    return steps.length > 0 ? [phase, { steps, uploads: [] }] : [phase];
  });
  return { ...plan, phases };
}

export async function transactionFor(
  { site }: Session,
  state: SiteState,
  { record, history, cleanUp }: BackupPlan,
  plan: SwitchPlan,
): Promise<Transaction> {
  const { manifest } = plan;
  const phases = plan.phases.map(({ steps }) => steps);
  const owed = state.owed.filter((each) => each.step !== 'upgrade' || manifest.has(each.path));
  const final = { ...state, manifest, history, owed, commit: commitAt(record), sweep: [] };
  if (!record.backup) return { phases, final, cleanUp };
  const pending = {
    state: { ...state, pending: record },
    journalPath: journalPath(site.privateFolder, record.backup),
    journal: await encodeJournal(plan.journal),
  };
  return { pending, phases, final, cleanUp };
}

/** Looks at the host one last time, then journals, switches and records. Past that look, Ctrl-C doesn't stop it. */
export async function carryOut(
  session: Locked,
  state: SiteState,
  transaction: Transaction,
  checked?: Pick<CheckedPlan, 'seen'>,
): Promise<Activated> {
  const { site, context } = session;
  const [commit, unchanged] = await together([
    site.prepare(state, transaction),
    !checked || isUnchanged(session, checked),
  ]);
  if (!unchanged) {
    const hint = 'Add the files that the site itself writes to "keep" or "exclude".';
    throw new Outdated(
      new EnmusterError('edited', 'Files that would be replaced keep changing on the host.', { hint }),
    );
  }
  if (checked) throwIfAborted(context.signal);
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
    const now = await site.read().catch(() => undefined);
    if (!now?.history.some(({ id, time, interrupted }) => id === mine?.id && time === mine.time && !interrupted)) {
      // Our own unlocking comes after the record, so someone else has freed the lock.
      if (now && !site.privateFolder.held) throw lockLost();
      throw new Uncertain(error, transaction.phases.flat().length);
    }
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
    if (entry && before.manifest.get(path)?.mode !== 'unknown') corrected.set(path, { ...entry, mode: 'unknown' });
  }
  return corrected;
}

/** Throws if the host refused a step that matters. Returns the paths whose mode it would not set. */
export function checkSteps(session: Session, failures: readonly StepFailure[]): string[] {
  const isPrivate = (path: string): boolean => path.startsWith(session.site.privateFolder.store);
  const pathOf = (step: Step): string => ('from' in step && isPrivate(step.to) ? step.from : subjectOf(step));
  throwIfRefused(new Map(requiredFailures(failures).map(({ step, error }) => [pathOf(step), error])));
  const refusedModes = failures.flatMap(({ step }) => (step.op === 'chmod' ? step.path : []));
  warnRefused(session, { mode: refusedModes });
  return refusedModes;
}

export function throwIfRefused(failures: ReadonlyMap<string, EnmusterError>): void {
  const broken = [...failures.values()].find(isTransient);
  if (broken) throw broken;
  if (failures.size > 0)
    throw new SwitchRefused(new Map(Array.from(failures, ([path, error]) => [path, error.with({ path })])));
}

/** With "backups": 0, a switch's own backup goes as soon as the switch is recorded. */
export async function dropOwnBackup({ root, site }: Locked, { record, history }: BackupPlan): Promise<void> {
  if (site.privateFolder.held) await collectGarbage(root, site, { history, known: [record] });
}

/** For a push with nothing to do: removes what an abandoned one left, if the lock can be had at once. */
export async function clearLeftovers(session: Session, { history }: SiteState): Promise<void> {
  const { site, root, dryRun } = session;
  if (dryRun || !site.privateFolder.untidy || !(await site.lock())) return;
  await together([clearStage(session), collectGarbage(root, site, { history, search: true })]);
  site.privateFolder.untidy = false;
}
