import { together } from '../../base/concurrency.ts';
import { files, someOf } from '../../base/words.ts';
import type { DeployKind, DeployRecord, HostFiles } from '../../model/history.ts';
import { BEGINNING } from '../../model/history.ts';
import { withBackupsOf } from '../../plan/history.ts';
import { summarise } from '../../plan/summary.ts';
import { backupSlot, readJournals } from '../../remote/backups.ts';
import { statAll } from '../../remote/batches.ts';
import { DamagedState } from '../../remote/envelope.ts';
import type { CheckedPlan } from '../planning/check-host.ts';
import { historyWith } from '../switching/switch.ts';
import type { Goal } from '../switching/version.ts';
import { newRecord } from '../transaction/record.ts';
import type { Session } from '../transaction/session.ts';
import type { Guard } from './guard.ts';

type Held = HostFiles & { readonly id: string };

/** Git can give back what we deployed. What only the host had is gone for good with its backup. */
export const lastCopies = (kind: DeployKind): Guard<CheckedPlan & { readonly goal?: Goal }, Held[]> => ({
  async look(session, plan) {
    const { target } = session;
    const { state, findings } = plan;
    const next = historyWith(
      target,
      plan,
      newRecord(state, plan.goal?.fields ?? { kind }, summarise(findings), findings.length > 0),
    );
    // A push also makes room before it stages.
    const lowered = kind === 'push' ? withBackupsOf(state.history, target.backups) : state.history;
    const isKeptIn = (history: readonly DeployRecord[], { id }: DeployRecord) =>
      history.some((record) => record.id === id && !record.expired);
    const pruned = state.history.filter(
      (record) =>
        record.backup &&
        !record.expired &&
        !(isKeptIn(next, record) && (record.interrupted || isKeptIn(lowered, record))),
    );
    return (await together(pruned.map((record) => heldIn(session, record)))).flat();
  },
  judge: ({ facts }) =>
    facts.map(({ id, count, paths }) => ({
      type: 'question',
      message: `This prunes the backup of deploy ${id}, with the last copy of ${files(count)} that only the host had: ${someOf(paths)}. A higher "backups" keeps it.`,
      otherwise: 'warning',
    })),
});

async function heldIn(session: Session, record: DeployRecord): Promise<Held[]> {
  const { id, backup = '' } = record;
  const held = record.hostFiles ?? (await unrecordedIn(session, record));
  if (!held?.count) return [];
  // A rollback may have taken them out again.
  const slots = held.paths.map((path) => backupSlot(session.site.privateFolder, backup, path.replace(/\/$/, '')));
  return (await statAll(session.root, slots)).size > 0 ? [{ id, ...held }] : [];
}

/** An earlier release kept no count. Its journal shows what differed in size, and counts a folder as one. */
async function unrecordedIn({ root, site }: Session, record: DeployRecord): Promise<HostFiles | undefined> {
  if (record.kind !== 'clean' && !(record.kind === 'push' && record.parent === BEGINNING)) return undefined;
  const journals = await readJournals(root, site.privateFolder, [record]).catch((error) => {
    if (!(error instanceof DamagedState)) throw error;
  });
  const paths = (journals?.get(record.backup ?? '') ?? [])
    .filter(({ saved, found, after }) => saved === 'host' && found?.size !== after?.size)
    .map(({ path }) => path);
  return { count: paths.length, paths: paths.slice(0, 5) };
}
