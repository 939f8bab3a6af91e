import type { DeployRecord, SiteState } from '../../model/history.ts';
import { wasInterrupted, withBackupsOf } from '../../plan/history.ts';
import { releasesToKeep } from '../../plan/releases.ts';
import { journalPath } from '../../remote/backups.ts';
import { applyAll, statAll } from '../../remote/batches.ts';
import { collectGarbage, workFolder } from '../../remote/garbage.ts';
import { saveState } from '../transaction/locking.ts';
import type { Locked, Session } from '../transaction/session.ts';
import { Outdated } from '../transaction/signals.ts';

/** Keeps the state's word on backups true when room is needed, or when someone has removed them by hand. */

/** Frees what a lowered `backups` no longer keeps, before staging needs the room. */
export async function makeRoom(session: Locked, state: SiteState): Promise<void> {
  // An unfinished switch can be undone until the next one is recorded.
  const keep = Math.max(session.target.backups, wasInterrupted(state) ? 1 : 0);
  const history = withBackupsOf(state.history, keep);
  const releases = state.releases && releasesToKeep(state.releases, state.history, keep);
  const pruned =
    state.releases?.filter((release) => !releases?.includes(release) && release.leftBehind.length === 0) ?? [];
  if (pruned.length === 0) return giveUp(session, state, history);
  const { root, site } = session;
  const folders = pruned.map(({ folder }) => folder);
  await applyAll(root, [folders.map((folder) => ({ op: 'mkdir', path: workFolder(site.privateFolder, folder) }))]);
  await collectGarbage(root, site, { history, known: state.history, releases: folders, like: state.manifest });
  await saveState(session, { ...state, history, releases: state.releases?.filter((each) => !pruned.includes(each)) });
  throw new Outdated();
}

/** After a switch that filled the disk was undone: its two backups hold nothing but the files that did not fit. */
export async function dropUndoneBackups(session: Locked, state: SiteState): Promise<void> {
  const [cut, undo] = state.history.slice(-2);
  if (!cut?.interrupted || undo?.kind !== 'rollback' || undo.interrupted) return;
  await giveUp(
    session,
    state,
    withExpired(state.history, (record) => record === cut || record === undo),
  );
}

async function giveUp(session: Locked, state: SiteState, history: readonly DeployRecord[]): Promise<void> {
  if (history.every((record, index) => record === state.history[index])) return;
  // In this order, since a full disk takes no state.
  await collectGarbage(session.transport, session.site, { history, known: state.history });
  await saveState(session, { ...state, history });
}

/** The state, with each backup that the host no longer has marked as gone. */
export async function withLostBackups({ transport, site }: Session, state: SiteState): Promise<SiteState> {
  const journalOf = ({ backup, expired }: DeployRecord): string[] =>
    backup && !expired ? [journalPath(site.privateFolder, backup)] : [];
  const found = await statAll(transport, state.history.flatMap(journalOf));
  const isLost = (record: DeployRecord): boolean => journalOf(record).some((path) => !found.has(path));
  return state.history.some(isLost) ? { ...state, history: withExpired(state.history, isLost) } : state;
}

/** Makes the private folder's own folders again. False if they were there, so that a failure had another cause. */
export async function remakeFolders(session: Locked): Promise<boolean> {
  const { transport, site, context } = session;
  const folders = ['stage', 'backups'].map((name) => `${site.privateFolder.path}/${name}`);
  const found = await statAll(transport, [site.privateFolder.path, ...folders]);
  const missing = folders.filter((path) => !found.has(path));
  if (missing.length === 0 || !found.has(site.privateFolder.path)) return false;
  await applyAll(transport, [missing.map((path) => ({ op: 'mkdir', path }))]);
  const state = await site.read();
  const truth = state && (await withLostBackups(session, state));
  if (truth && truth !== state) {
    context.warn('The backups were removed on the host, so no earlier deploy can be rolled back.');
    await saveState(session, truth);
  }
  return true;
}

function withExpired(history: readonly DeployRecord[], isGone: (record: DeployRecord) => boolean): DeployRecord[] {
  return history.map((record) => (record.backup && isGone(record) ? { ...record, expired: true } : record));
}
