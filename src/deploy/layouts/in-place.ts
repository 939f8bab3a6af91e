import { EnmusterError, isTransient, throwIfAborted } from '../../base/errors.ts';
import type { SiteState } from '../../model/history.ts';
import { manifestEntry } from '../../model/manifest.ts';
import { writeFiles } from '../../remote/batches.ts';
import type { Transaction } from '../../remote/site.ts';
import type { Step, Upload } from '../../transport/transport.ts';
import { type Arrival, checked, type Refused, uploadsFor, warnRefused } from '../switching/stage.ts';
import { carryOut, checkSteps, type Switched, withUnknownModes } from '../switching/switch.ts';
import { saveState } from '../transaction/locking.ts';
import { secondsSince } from '../transaction/record.ts';
import type { Session } from '../transaction/session.ts';
import { Uncertain } from '../transaction/signals.ts';

/** Stands where a staged file's path would. */
export const NOT_STAGED = '\0';

/** Sent this many to a connection at a time, so that few files are missing or partial at once. */
const FILES_PER_CONNECTION = 2;

/** `inPlace`: runs the same switch, but uploads straight to the live path wherever that would rename a staged file. */
export async function carryOutInPlace(
  session: Session,
  state: SiteState,
  transaction: Transaction,
  arrivals: readonly Arrival[],
): Promise<Switched> {
  const { transport, context, target, site } = session;
  const { pending, phases, final } = transaction;
  const started = performance.now();
  if (pending) {
    await writeFiles(transport, [[pending.journalPath, pending.journal]]);
    await saveState(session, pending.state);
  }
  const uploads = uploadsFor(session, arrivals, ({ path }) => path);
  const byPath = new Map(
    arrivals.map((arrival, index) => [arrival.path, { arrival, upload: uploads[index] as Upload }]),
  );
  const manifest = new Map(final.manifest);
  // Writes to live paths don't pass through the private folder, so each batch first proves that the lock is ours.
  const refusedModes: string[] = [];
  const apply = async (steps: readonly Step[]): Promise<void> => {
    const failures = await transport.apply([[{ op: 'mkdir', path: `${site.privateFolder.path}/stage` }], steps]);
    refusedModes.push(...checkSteps(session, failures));
  };
  const keepsBackup = !final.history.at(-1)?.expired;
  const refused: Refused = { mode: [], time: [] };
  const batchSize = target.network.connections * FILES_PER_CONNECTION;
  try {
    for (const steps of phases.filter(({ length }) => length > 0)) {
      const writes = steps
        .filter((step) => step.op === 'rename' || step.op === 'replace')
        .filter(({ from }) => from === NOT_STAGED);
      await apply(steps.filter((step) => !('from' in step && step.from === NOT_STAGED)));
      for (let start = 0; start < writes.length; start += batchSize) {
        throwIfAborted(context.signal);
        const batch = writes
          .slice(start, start + batchSize)
          .map((step) => ({ step, ...(byPath.get(step.to) as { arrival: Arrival; upload: Upload }) }));
        await apply(
          batch.flatMap(({ step, arrival: { occupant, live } }): Step[] => {
            // Writing to a link would change the file that it points to.
            const saves = occupant === 'host' || (occupant === 'ours' && (keepsBackup || live?.kind === 'link'));
            return step.op === 'replace' && saves ? [{ op: 'rename', from: step.to, to: step.backup }] : [];
          }),
        );
        const results = await transport.upload(batch.map(({ upload }) => upload));
        const outcomes = checked(
          session,
          batch.map(({ arrival }) => arrival),
          results,
          refused,
        );
        const failures = batch.flatMap(({ step, arrival }, index) => {
          const outcome = outcomes[index];
          if (outcome instanceof EnmusterError) return [{ step, error: outcome }];
          manifest.set(arrival.path, manifestEntry(arrival.after, outcome?.mtime));
          return [];
        });
        checkSteps(session, failures);
      }
    }
  } catch (error) {
    throw isTransient(error) ? new Uncertain(error, arrivals.length) : error;
  }
  warnRefused(session, refused);
  const recorded = await carryOut(session, state, {
    ...transaction,
    pending: undefined,
    phases: [],
    final: { ...final, manifest: withUnknownModes(manifest, refusedModes, state) },
  });
  return { state: recorded.state, seconds: secondsSince(started) };
}
