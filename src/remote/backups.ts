import { randomBytes } from 'node:crypto';
import { nameOf } from '../base/paths.ts';
import type { DeployRecord, JournalEntry } from '../model/history.ts';
import type { Transport } from '../transport/transport.ts';
import { readFiles } from './batches.ts';
import { DamagedState, sha256 } from './envelope.ts';
import { decodeJournal } from './format.ts';
import type { PrivateFolder } from './private-folder.ts';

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

/** The journals of those records that touched a file, by the name of their backup, in the records' order. */
export async function readJournals(
  transport: Transport,
  privateFolder: PrivateFolder,
  records: readonly DeployRecord[],
): Promise<Map<string, JournalEntry[]>> {
  const wanted = records.flatMap(({ id, backup }) =>
    backup ? [{ id, backup, path: journalPath(privateFolder, backup) }] : [],
  );
  const files = await readFiles(
    transport,
    'journal',
    wanted.map(({ path }) => path),
  );
  return new Map(
    wanted.map(({ id, backup }, index) => {
      const file = files[index];
      if (!file) throw new DamagedState(`the journal of deploy ${id} is missing`);
      return [backup, decodeJournal(file)];
    }),
  );
}
