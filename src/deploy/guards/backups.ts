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
import type { Guard, Verdict } from './guard.ts';

type Held = HostFiles & { readonly id: string; readonly goesNow: boolean };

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
    // With no terminal, a word at the time of pruning would come too late to act on.
    const following = findings.length > 0 ? withBackupsOf(next, Math.max(0, target.backups - 1)) : next;
    const isKeptIn = (history: readonly DeployRecord[], { id }: DeployRecord) =>
      history.some((record) => record.id === id && !record.expired);
    const held = state.history.map(async (record) => {
      if (!record.backup || record.expired) return [];
      const goesNow = !isKeptIn(next, record) || !(record.interrupted || isKeptIn(lowered, record));
      const isLastInLine = kind === 'push' && !isKeptIn(following, record);
      const found = goesNow || isLastInLine ? await heldIn(session, record) : undefined;
      return found ? [{ ...found, id: record.id, goesNow }] : [];
    });
    return (await together(held)).flat();
  },
  judge: ({ facts }) =>
    facts.map(({ id, count, paths, goesNow }): Verdict => {
      const what = `the backup of deploy ${id}, with the last copy of ${files(count)} that only the host had: ${someOf(paths)}. A higher "backups" keeps it`;
      return goesNow
        ? { type: 'question', message: `This prunes ${what}.`, otherwise: 'warning' }
        : {
            type: 'warning',
            message: `The next deploy will prune ${what}, or copy it from the "stateDir" on the host.`,
          };
    }),
});

async function heldIn(session: Session, record: DeployRecord): Promise<HostFiles | undefined> {
  const { backup = '' } = record;
  const held = record.hostFiles ?? (await unrecordedIn(session, record));
  if (!held?.count) return undefined;
  // A rollback may have taken them out again.
  const slots = held.paths.map((path) => backupSlot(session.site.privateFolder, backup, path.replace(/\/$/, '')));
  return (await statAll(session.root, slots)).size > 0 ? held : undefined;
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
