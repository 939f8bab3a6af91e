import { randomBytes } from 'node:crypto';
import { nameOf } from '../base/paths.ts';
import type { DeployRecord, JournalEntry, SiteState } from '../model/history.ts';
import type { Step, Transport } from '../transport/transport.ts';
import { applyAll, readFiles } from './batches.ts';
import { DamagedState, sha256 } from './envelope.ts';
import { decodeJournal } from './format.ts';
import type { PrivateFolder } from './private-folder.ts';
import type { Site } from './site.ts';
import { treeRemoval } from './walk.ts';

export function newBackupName(deployId: string): string {
  return `${deployId}-${randomBytes(3).toString('hex')}`;
}

export function backupFolder(privateFolder: PrivateFolder, backup: string): string {
  return `${privateFolder.path}/backups/${backup}`;
}

export function journalPath(privateFolder: PrivateFolder, backup: string): string {
  return `${backupFolder(privateFolder, backup)}/journal`;
}

/** Where a backup keeps a path's file. A person can tell the name, but with no dot in it no web server runs it. */
export function backupSlot(privateFolder: PrivateFolder, backup: string, path: string): string {
  const hint = nameOf(path).replace(/[^A-Za-z0-9-]/g, '_');
  return `${backupFolder(privateFolder, backup)}/${sha256(path).slice(0, 16)}-${hint.slice(-32)}`;
}

/** Each record's journal; empty for one that touched no file. */
export async function readJournals(
  transport: Transport,
  privateFolder: PrivateFolder,
  records: readonly DeployRecord[],
): Promise<JournalEntry[][]> {
  const backups = records.flatMap(({ backup }) => backup ?? []);
  const paths = backups.map((backup) => journalPath(privateFolder, backup));
  const files = await readFiles(transport, 'journal', paths);
  return records.map(({ id, backup }) => {
    if (!backup) return [];
    const file = files[backups.indexOf(backup)];
    if (!file) throw new DamagedState(`the journal of deploy ${id} is missing`);
    return decodeJournal(file);
  });
}

/** Optional steps that remove the backups which `next` gives up. Read-only, so it can run beside the uploads. */
export async function pruning(
  transport: Transport,
  privateFolder: PrivateFolder,
  history: readonly DeployRecord[],
  next: readonly DeployRecord[],
): Promise<Step[][]> {
  const kept = new Set(next.flatMap(({ backup, expired }) => (expired ? [] : [backup])));
  const given = history.flatMap(({ backup, expired }) => (backup && !expired && !kept.has(backup) ? backup : []));
  return treeRemoval(
    transport,
    given.map((backup) => backupFolder(privateFolder, backup)),
  );
}

/** Removes what interrupted runs left in the private folder, apart from staged files. */
export async function tidy(transport: Transport, site: Site, state: SiteState, ownBackup?: string): Promise<void> {
  const { privateFolder } = site;
  const [top = [], backups = [], outer = []] = await transport.list([
    privateFolder.path,
    `${privateFolder.path}/backups`,
    privateFolder.stateDir,
  ]);
  const strayFiles = top.filter(({ name }) => /^(head|manifest)-/.test(name) && !site.stateFiles.includes(name));
  const records = new Map(state.history.map((record) => [record.backup, record]));
  const names = backups.map(({ name }) => name).filter((name) => name !== ownBackup && /^\d+-[0-9a-f]+$/.test(name));
  const expired = names.filter((name) => records.get(name)?.expired).map((name) => backupFolder(privateFolder, name));
  // A backup that the history lacks was never begun, or outlived damaged state. Only the first kind is empty.
  const unknown = names.filter((name) => !records.has(name)).map((name) => backupFolder(privateFolder, name));
  const listings = await transport.list(unknown);
  const unused = unknown.filter((_, index) => listings[index]?.every(({ name }) => name === 'journal'));
  const drafts = outer
    .filter(({ name }) => /^new-[0-9a-f]{32}$/.test(name))
    .map(({ name }) => `${privateFolder.stateDir}/${name}`);
  await applyAll(transport, [
    strayFiles.map(({ name }) => ({ op: 'remove', path: `${privateFolder.path}/${name}`, optional: true })),
    ...(await treeRemoval(transport, [...expired, ...unused, ...drafts])),
  ]);
}
