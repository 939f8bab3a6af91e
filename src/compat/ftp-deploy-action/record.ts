import { staysInside } from '../../base/paths.ts';
import { isObject } from '../../config/document.ts';
import type { Listing } from '../claims.ts';
import { isDigest } from '../digests.ts';
import { damagedRecord } from '../records.ts';

/** FTP-Deploy-Action's `.ftp-deploy-sync-state.json`. */
export function parseSyncState(text: string, file: string): Listing {
  const damaged = (problem: string) => damagedRecord('FTP-Deploy-Action', file, problem);
  let state: unknown;
  try {
    state = JSON.parse(text.trim());
  } catch {
    throw damaged('it is not JSON.');
  }
  if (!isObject(state) || !Array.isArray(state.data)) throw damaged('it has no list of files.');
  const digests = new Map<string, string>();
  const folders: string[] = [];
  for (const item of state.data) {
    const { type, name, hash } = isObject(item) ? item : ({} as Record<string, unknown>);
    if (typeof name !== 'string' || !staysInside(name))
      throw damaged(`${JSON.stringify(name)} is no path within the site.`);
    if (type === 'folder') folders.push(name);
    else if (isDigest(hash)) digests.set(name, hash.toLowerCase());
    else throw damaged(`"${name}" has no digest.`);
  }
  // It lists its own copy from an earlier run in the same folder.
  digests.delete(file);
  return { digests, folders, ...(typeof state.generatedTime === 'number' && { time: state.generatedTime }) };
}
