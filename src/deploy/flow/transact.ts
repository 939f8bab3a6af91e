import { asEnmusterError, EnmusterError, messageOf } from '../../base/errors.ts';
import type { SiteState } from '../../model/history.ts';
import { changedFiles } from '../../plan/history.ts';
import { BackOff } from '../../transport/retrying.ts';
import type { OwnStateOptions } from '../identity/own-state.ts';
import { layoutFor } from '../layouts/index.ts';
import { endMaintenance, noteMaintenance, sayingIfStillOn } from '../steps/maintenance-mode.ts';
import { clearStage } from '../switching/stage.ts';
import { describeLock, ifLocked, lockLost, rivalHandler } from '../transaction/locking.ts';
import type { Locked, Session } from '../transaction/session.ts';
import { Outdated, PathsFailed, SwitchRefused, Uncertain, UploadsFailed } from '../transaction/signals.ts';
import { dropUndoneBackups, remakeFolders } from './backups.ts';
import { undoLastSwitch } from './go-back.ts';
import { readState } from './read-state.ts';

const MAX_SURPRISES = 3;

export interface TransactOptions extends Omit<OwnStateOptions, 'onRival' | 'settle'> {
  readonly wait?: number;
}

/**
 * Runs an operation that may write. Each attempt gets the recovered state, and takes the lock when it needs it. After
 * a lost race or a broken connection it runs again from a new reading, which is also how the next push recovers
 * from a kill. A switch that the host refuses half way is undone.
 */
export async function transact<T>(
  session: Session,
  { wait, ...reading }: TransactOptions,
  attempt: (state: SiteState | undefined) => Promise<T>,
): Promise<T> {
  const { site, context, target, dryRun } = session;
  layoutFor(target).requireSupport?.(session);
  const backOff = new BackOff(target.network.retries, context);
  const onRival = dryRun ? undefined : rivalHandler(session, wait);
  let leastWork = Number.POSITIVE_INFINITY;
  let [hadLock, hasRemade] = [false, false];
  for (let surprises = 0; ; ) {
    try {
      const state = await readState(session, { ...reading, settle: !dryRun, onRival: hadLock ? undefined : onRival });
      if (!site.privateFolder.rival) noteMaintenance(session, state);
      if (hadLock && !site.privateFolder.held) throw lockLost();
      if (site.privateFolder.rival)
        context.warn(`${describeLock(site.privateFolder.rival).who} holds the lock, so this may soon be out of date.`);
      return await attempt(state);
    } catch (error) {
      hadLock ||= site.privateFolder.held;
      if (error instanceof Outdated && !(error.giveUp && ++surprises > MAX_SURPRISES)) continue;
      if (error instanceof Uncertain) {
        if (error.work < leastWork) backOff.reset();
        leastWork = Math.min(leastWork, error.work);
        if (await backOff.wait(error.error)) continue;
      }
      if (!hasRemade && (await lacksFolders(session, error))) {
        hasRemade = true;
        continue;
      }
      throw sayingIfStillOn(session, await leaveInOrder(session, error));
    }
  }
}

/** Whether a write failed because someone had removed folders of ours, which are then made again. */
async function lacksFolders(session: Session, thrown: unknown): Promise<boolean> {
  const { kind, details } = causeOf(thrown);
  const locked = ifLocked(session);
  const mayBeSo = locked && kind === 'upload' && !details.reason && !(thrown instanceof SwitchRefused);
  return mayBeSo ? remakeFolders(locked).catch(() => false) : false;
}

/** Does what can be done for the site after a failure, and returns the error to report. */
async function leaveInOrder(session: Session, thrown: unknown): Promise<EnmusterError> {
  const { site, context, target } = session;
  const { privateFolder } = site;
  let error = causeOf(thrown);
  const isCutOff = error.details.reason !== undefined && error.details.reason !== 'full';
  const locked = ifLocked(session);
  if (!locked || isCutOff) return error;
  try {
    if (['upload', 'download', 'state'].includes(error.kind) && !((await privateFolder.find()) && privateFolder.held))
      return lockLost();
    if (error.details.reason === 'full') {
      await clearStage(locked);
      error = error.with({
        hint: 'Free some space on the host, or lower "backups". For a tight quota, see "inPlace".',
      });
    }
    if (thrown instanceof SwitchRefused) error = error.with({ hint: await undo(locked, error) });
    if (target.steps.maintenance || target.steps.maintenanceFile) {
      const state = await site.read();
      if (state && !state.pending) await endMaintenance(locked, state);
    }
  } catch (second) {
    context.warn(`Could not clean up after the failure: ${causeOf(second).message}`);
  }
  return error;
}

function causeOf(thrown: unknown): EnmusterError {
  if (thrown instanceof Outdated) return thrown.giveUp ?? new EnmusterError('other', 'The host changed meanwhile.');
  if (thrown instanceof Uncertain) {
    return thrown.error.with({ hint: 'Run the command again: it finishes or undoes whatever was begun.' });
  }
  if (!(thrown instanceof PathsFailed)) return asEnmusterError(thrown);
  const errors = [...thrown.failures.values()];
  const error = asEnmusterError(errors.find(({ details }) => details.reason === 'full') ?? errors[0]);
  const unchanged =
    'The live site is unchanged. The next push sends only what is missing; --keep-going deploys the rest.';
  return error.with({
    paths: errors.length > 1 ? [...thrown.failures.keys()] : undefined,
    hint: error.details.hint ?? (thrown instanceof UploadsFailed ? unchanged : undefined),
  });
}

/** Takes back a half-done switch, and says where that leaves the site. */
async function undo(session: Locked, error: EnmusterError): Promise<string> {
  const cure = error.details.hint ?? 'Check the rights on that path, then try again.';
  try {
    const state = await readState(session);
    const record = state?.history.at(-1);
    if (!state || !record?.interrupted) return `The site is unchanged. ${cure}`;
    const undone = await undoLastSwitch(session, state);
    if (error.details.reason === 'full') await dropUndoneBackups(session, undone);
    return `The site ${changedFiles(record) > 0 ? 'was put back as it was' : 'is unchanged'}. ${cure}`;
  } catch (second) {
    return `The site is half switched, and could not be put back (${messageOf(causeOf(second))}). ${cure} The next push or rollback sets it right.`;
  }
}
