import { EnmusterError, unlessRefused } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';
import { byDepth, childOf, staysInside } from '../base/paths.ts';
import type { ListedEntry, RemoteStat, Step, Transport } from '../transport/transport.ts';

/**
 * Everything that the host lists below these folders, a level a batch, following no link. What `skip` names is
 * neither returned nor entered. The `likely` folders are listed with the first batch, and believed once they are reached.
 */
export async function walk(
  transport: Transport,
  roots: readonly string[],
  skip: (path: string, stat: RemoteStat) => boolean = () => false,
  likely: readonly string[] = [],
): Promise<Map<string, RemoteStat>> {
  const found = new Map<string, RemoteStat>();
  const listings = new Map<string, ListedEntry[] | undefined>();
  const list = async (folders: readonly string[]): Promise<void> => {
    const unlisted = folders.filter((folder) => !listings.has(folder));
    for (const [index, entries] of (await transport.list(unlisted)).entries())
      listings.set(unlisted[index] as string, entries);
  };
  if (likely.length > 0) await list([...roots, ...likely]).catch(unlessRefused);
  for (let folders = roots, depth = 0; folders.length > 0; depth++) {
    if (depth > LIMITS.folderDepth) {
      throw new EnmusterError('download', `Folders on the host are nested over ${LIMITS.folderDepth} deep.`, {
        path: folders[0],
        hint: 'A link may lead in a circle. Add it to "exclude".',
      });
    }
    await list(folders);
    const next: string[] = [];
    for (const folder of folders) {
      for (const { name, ...stat } of listings.get(folder) ?? []) {
        if (name.includes('/') || !staysInside(name)) {
          throw new EnmusterError('download', `The host lists a name that leads out of its folder: ${name}`, {
            path: folder,
            hint: 'Rename it on the host, or add its folder to "exclude".',
          });
        }
        const path = childOf(folder, name);
        if (skip(path, stat)) continue;
        found.set(path, stat);
        if (stat.kind === 'folder') next.push(path);
      }
    }
    folders = next;
  }
  return found;
}

/** Optional steps that remove these private folders with all in them. */
export async function treeRemoval(
  transport: Transport,
  folders: readonly string[],
  likely?: readonly string[],
): Promise<Step[][]> {
  if (transport.capabilities.removeTree) return [folders.map((path) => ({ op: 'removeTree', path, optional: true }))];
  const found = [...(await walk(transport, folders, undefined, likely))];
  const files = found.filter(([, { kind }]) => kind !== 'folder').map(([path]) => path);
  const inner = found.filter(([, { kind }]) => kind === 'folder').map(([path]) => path);
  return [
    files.map((path) => ({ op: 'remove', path, optional: true })),
    ...byDepth([...folders, ...inner])
      .reverse()
      .map((paths) => paths.map((path): Step => ({ op: 'rmdir', path, optional: true }))),
  ];
}

/** A name that is not UTF-8 is listed with U+FFFD in it, and can't be asked for by that spelling. */
export async function garbledAmong(transport: Transport, listed: readonly string[]): Promise<string[]> {
  const suspects = listed.filter((path) => path.includes('\uFFFD'));
  const stats = suspects.length > 0 ? await transport.stat(suspects) : [];
  return suspects.filter((_, index) => !stats[index]);
}
