import { EnmusterError } from '../../base/errors.ts';
import { hasSameContent } from '../../model/manifest.ts';
import { pairMoves } from '../../plan/diff.ts';
import { changedFiles, commitAt } from '../../plan/history.ts';
import { summarise } from '../../plan/summary.ts';
import { readJournals } from '../../remote/backups.ts';
import { DamagedState } from '../../remote/envelope.ts';
import { withSession } from '../flow/open-session.ts';
import { readState } from '../flow/read-state.ts';
import type { Job } from '../options.ts';
import { changesBetween } from './repository.ts';
import type { DeployFiles } from './results.ts';

/** What one deploy of the history changed. */
export function deployFiles(job: Job, id: string): Promise<DeployFiles> {
  return withSession(job, { dryRun: true }, async (session): Promise<DeployFiles> => {
    const history = (await readState(session))?.history ?? [];
    const record = history.find((each) => each.id === id);
    if (!record) throw new EnmusterError('usage', `The history has no deploy ${id}.`);
    if (changedFiles(record) === 0) return { from: 'journal', changes: [] };

    const journals = await readJournals(
      session.transport,
      session.site.privateFolder,
      record.expired ? [] : [record],
    ).catch((error) => {
      if (!(error instanceof DamagedState)) throw error;
    });
    const journal = journals?.get(record.backup ?? '');
    if (journal) {
      const changes = journal.map((entry) => ({ ...entry, sameContent: hasSameContent(entry.before, entry.after) }));
      const moves = pairMoves(changes, () => record.counts.moved > 0);
      return { from: 'journal', changes: summarise(changes, moves) };
    }
    const previous = history[history.indexOf(record) - 1];
    const isKnown = !record.partial && record.kind !== 'repair' && record.kind !== 'clean' && (previous || id === '1');
    const changes = isKnown ? await changesBetween(job, commitAt(previous), record.commit) : undefined;
    return changes ? { from: 'git', changes } : { from: 'nowhere', changes: [] };
  });
}
