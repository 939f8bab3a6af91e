import type { DeployRecord } from '../model/history.ts';
import type { Step, Transport } from '../transport/transport.ts';
import { backupFolder } from './backups.ts';
import { applyAll } from './batches.ts';
import type { Site } from './site.ts';
import { treeRemoval } from './walk.ts';

export interface GarbageQuery {
  /** The history in force when the steps run. A backup that it has given up, or forgotten, is garbage. */
  readonly history: readonly DeployRecord[];
  /** Records whose backups are known to exist. */
  readonly known?: readonly DeployRecord[];
  /** Also list the private folder, for what interrupted runs left. Staged files are staging's to judge. */
  readonly search?: boolean;
}

/** Optional steps that remove what no state needs. It only reads, so it can run beside the uploads. */
export async function findGarbage(transport: Transport, site: Site, query: GarbageQuery): Promise<Step[][]> {
  const { history, known = [], search } = query;
  const kept = new Set(history.flatMap(({ backup, expired }) => (expired ? [] : [backup])));
  const givenUp = known.flatMap(({ backup, expired }) => (backup && !expired && !kept.has(backup) ? backup : []));
  const { files = [], folders = [] } = search ? await leftovers(transport, site, history) : {};
  return [
    files.map((path) => ({ op: 'remove', path, optional: true })),
    ...(await treeRemoval(transport, [...givenUp.map((name) => backupFolder(site.privateFolder, name)), ...folders])),
  ];
}

export async function collectGarbage(transport: Transport, site: Site, query: GarbageQuery): Promise<void> {
  await applyAll(transport, await findGarbage(transport, site, query));
}

async function leftovers(
  transport: Transport,
  { privateFolder, stateFiles }: Site,
  history: readonly DeployRecord[],
): Promise<{ files?: string[]; folders?: string[] }> {
  const { path, stateDir } = privateFolder;
  const listings = await transport.list([path, `${path}/backups`, stateDir]);
  const [top = [], backups = [], outer = []] = listings.map((entries) => entries?.map(({ name }) => name));
  const records = new Map(history.map((record) => [record.backup, record]));
  const names = backups.filter((name) => /^\d+-[0-9a-f]+$/.test(name));
  const expired = names.filter((name) => records.get(name)?.expired).map((name) => backupFolder(privateFolder, name));
  // A backup that the history lacks was never begun, or outlived damaged state. Only the first kind is empty.
  const unknown = names.filter((name) => !records.has(name)).map((name) => backupFolder(privateFolder, name));
  const contents = await transport.list(unknown);
  const unused = unknown.filter((_, index) => contents[index]?.every(({ name }) => name === 'journal'));
  const drafts = outer.filter((name) => /^new-[0-9a-f]{32}$/.test(name)).map((name) => `${stateDir}/${name}`);
  return {
    files: top
      .filter((name) => /^(head|manifest)-/.test(name) && !stateFiles.includes(name))
      .map((name) => `${path}/${name}`),
    folders: [...expired, ...unused, ...drafts],
  };
}
