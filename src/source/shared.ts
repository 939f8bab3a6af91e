import { blobId, contentOf } from '../base/content.ts';
import { EnmusterError } from '../base/errors.ts';
import { ancestorsOf, isWithin } from '../base/paths.ts';
import type { SharedPath } from '../model/release.ts';
import { SHARED } from '../model/release.ts';
import type { Snapshot, SnapshotEntry } from '../model/snapshot.ts';

/** The snapshot as a release holds it: a link for each shared path, whose own files become seeds. */
export async function withSharedLinks(snapshot: Snapshot, shared: readonly SharedPath[] = []): Promise<Snapshot> {
  if (shared.length === 0) return snapshot;
  const entries = new Map<string, SnapshotEntry>();
  const seeds = new Map<string, SnapshotEntry>();
  for (const [path, entry] of snapshot.entries) {
    (shared.some((each) => isWithin(path, each.path)) ? seeds : entries).set(path, entry);
  }
  for (const { path } of shared) {
    for (const folder of ancestorsOf(path)) {
      const kind = entries.get(folder)?.kind ?? 'folder';
      if (kind !== 'folder') {
        throw new EnmusterError('config', `"shared" names ${path}, but the source has a ${kind} at ${folder}.`, {
          hint: `Share ${folder} itself, or correct the path.`,
        });
      }
      entries.delete(folder);
    }
    const target = Buffer.from(`${'../'.repeat(ancestorsOf(path).length + 2)}${SHARED}/${path}`);
    const id = await blobId([target], target.length);
    entries.set(path, {
      kind: 'link',
      id,
      size: target.length,
      mode: 'plain',
      content: contentOf(target),
      untracked: true,
    });
  }
  const isExcluded: Snapshot['isExcluded'] = (path, isFolder) =>
    !entries.has(path) && snapshot.isExcluded(path, isFolder);
  return { ...snapshot, entries, seeds, isExcluded };
}
