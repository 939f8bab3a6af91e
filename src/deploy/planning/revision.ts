import { blobId, collect, contentOf } from '../../base/content.ts';
import { EnmusterError } from '../../base/errors.ts';
import type { Snapshot, SnapshotEntry } from '../../model/snapshot.ts';
import { sha256 } from '../../remote/envelope.ts';

const MARKED_NUMBER = /(~revision~[^\d\r\n]*)(\d+)/;

/** `revisionFile`'s entry, with a recipe that stays the same whatever number goes into it. */
export function revisionSource(snapshot: Snapshot, path: string): SnapshotEntry {
  const entry = snapshot.entries.get(path);
  if (entry?.kind !== 'file') {
    throw new EnmusterError('config', `"revisionFile" names ${path}, which is not among the deployed files.`, {
      hint: 'Give its path from the root of the site, and check that it is committed and not excluded.',
    });
  }
  return { ...entry, recipe: sha256(`revision ${entry.id}`).slice(0, 24) };
}

/** The entry with the number that `choose` makes of the file's own. */
export async function stamp(
  entry: SnapshotEntry,
  path: string,
  choose: (own: number) => number,
): Promise<{ entry: SnapshotEntry; revision: number }> {
  // Latin-1 maps each byte to itself, so the rest of the file survives in any encoding.
  const text = (await collect(entry.content.open())).toString('latin1');
  const own = Number(MARKED_NUMBER.exec(text)?.[2]);
  if (!Number.isSafeInteger(own + 1)) {
    throw new EnmusterError('config', `${path} has no number after "~revision~" on the same line, or one too large.`, {
      path,
      hint: 'Write, for example: /* ~revision~ */ return 0;',
    });
  }
  const revision = choose(own);
  const bytes = Buffer.from(
    text.replace(MARKED_NUMBER, (_, marker) => `${marker}${revision}`),
    'latin1',
  );
  return {
    entry: { ...entry, id: await blobId([bytes], bytes.length), size: bytes.length, content: contentOf(bytes) },
    revision,
  };
}
