import { together } from '../base/concurrency.ts';
import { unlessRefused } from '../base/errors.ts';
import { foldersOf, nameOf } from '../base/paths.ts';
import type { DeployRecord } from '../model/history.ts';
import type { Manifest } from '../model/manifest.ts';
import { CURRENT, RELEASES } from '../model/release.ts';
import type { Step, Transport } from '../transport/transport.ts';
import { backupFolder } from './backups.ts';
import { applyAll } from './batches.ts';
import type { PrivateFolder } from './private-folder.ts';
import type { Site } from './site.ts';
import { treeRemoval } from './walk.ts';

export interface GarbageQuery {
  /** The history in force when the steps run. A backup that it has given up, or forgotten, is garbage. */
  readonly history: readonly DeployRecord[];
  /** Records whose backups are known to exist. */
  readonly known?: readonly DeployRecord[];
  /** Releases that the state has given up, each of which has its `workFolder`. */
  readonly releases?: readonly string[];
  /** What those probably hold, which spares a listing for each level. */
  readonly like?: Manifest;
  /** Also list the private folder, for what interrupted runs left. Staged files are staging's to judge. */
  readonly search?: boolean;
}

const WORK_FOLDER = /^release-(\d+-[0-9a-f]+)$/;

/** Our folder for work on a release. While it exists, the release is garbage unless the state names it. */
export function workFolder(privateFolder: PrivateFolder, release: string): string {
  return `${privateFolder.path}/release-${nameOf(release)}`;
}

/** Optional steps that remove what no state needs. It only reads, so it can run beside the uploads. */
export async function findGarbage(transport: Transport, site: Site, query: GarbageQuery): Promise<Step[][]> {
  const { history, known = [], search } = query;
  const kept = new Set(history.flatMap(({ backup, expired }) => (expired ? [] : [backup])));
  const givenUp = known.flatMap(({ backup, expired }) => (backup && !expired && !kept.has(backup) ? backup : []));
  const { files = [], folders = [], releases = [] } = search ? await leftovers(transport, site, history) : {};
  const [ours, ofReleases] = await together([
    treeRemoval(transport, [...givenUp.map((name) => backupFolder(site.privateFolder, name)), ...folders]),
    releaseRemoval(transport, site, [...(query.releases ?? []), ...releases], query.like),
  ]);
  return [files.map((path) => ({ op: 'remove', path, optional: true })), ...ours, ...ofReleases];
}

/** The work folder goes last, so that a release that is half removed is still known for garbage. */
async function releaseRemoval(
  transport: Transport,
  site: Site,
  releases: readonly string[],
  like?: Manifest,
): Promise<Step[][]> {
  if (releases.length === 0) return [];
  const workOf = (release: string): string => workFolder(site.privateFolder, release);
  const inner = [...foldersOf(like?.keys() ?? [])];
  const [contents, work] = await together([
    transport.capabilities.removeTree
      ? [releases.map((from): Step => ({ op: 'rename', from, to: `${workOf(from)}/pruned`, optional: true }))]
      : treeRemoval(
          transport,
          releases,
          releases.flatMap((release) => inner.map((folder) => `${release}/${folder}`)),
        ),
    treeRemoval(transport, releases.map(workOf)),
  ]);
  return [...contents, ...work];
}

export async function collectGarbage(transport: Transport, site: Site, query: GarbageQuery): Promise<void> {
  await applyAll(transport, await findGarbage(transport, site, query));
}

async function leftovers(
  transport: Transport,
  { privateFolder, stateFiles, lastRead }: Site,
  history: readonly DeployRecord[],
): Promise<{ files?: string[]; folders?: string[]; releases?: string[] }> {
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
  // The last record's release may be in the making, if the state doesn't have that record yet.
  const making = history.at(-1)?.id === lastRead?.history.at(-1)?.id ? undefined : history.at(-1)?.backup;
  const marked = top.flatMap((name) => WORK_FOLDER.exec(name)?.[1] ?? []).filter((name) => name !== making);
  // State that was rebuilt after damage may not know the live release.
  const [link = ''] = (marked.length > 0 && (await transport.readLinks?.([CURRENT]).catch(unlessRefused))) || [];
  const needed = new Set([link, ...(lastRead?.releases?.map(({ folder }) => folder) ?? [])].map(nameOf));
  return {
    releases: marked.filter((name) => !needed.has(name)).map((name) => `${RELEASES}/${name}`),
    files: top
      .filter((name) => /^(head|manifest)-/.test(name) && !stateFiles.includes(name))
      .map((name) => `${path}/${name}`),
    folders: [
      ...expired,
      ...unused,
      ...drafts,
      ...marked.filter((name) => needed.has(name)).map((name) => workFolder(privateFolder, name)),
    ],
  };
}
