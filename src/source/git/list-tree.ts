import { isUtf8 } from 'node:buffer';
import { availableParallelism } from 'node:os';
import { mapLimit } from '../../base/concurrency.ts';
import { collect } from '../../base/content.ts';
import type { Git } from '../../base/git.ts';
import type { LocalCache } from '../cache.ts';
import { decodeName } from '../tree.ts';
import { SMALL_MEMORY } from './batch.ts';
import { SUBMODULE, type TreeRecord } from './store.ts';

/** A loose object has to be opened to tell its size, so a large tree's sizes are cached, and shared between processes. */
const LARGE_TREE = 25_000;

type Listed = Omit<TreeRecord, 'size'> & { size: number };

/** Reads `git ls-tree -z`: `mode type id<TAB>path`. The sizes are left unknown. */
function parseTree(output: Buffer): Listed[] {
  const allValid = isUtf8(output);
  const text = output.toString(allValid ? 'utf8' : 'latin1');
  const records: Listed[] = [];
  for (let at = 0, end = text.indexOf('\0'); end !== -1; at = end + 1, end = text.indexOf('\0', at)) {
    const idStart = text.indexOf(' ', at + 7) + 1;
    const tab = text.indexOf('\t', idStart);
    const decoded = allValid ? undefined : decodeName(output.subarray(tab + 1, end));
    records.push({
      mode: Number.parseInt(text.slice(at, at + 6), 8),
      id: text.slice(idStart, tab),
      size: Number.NaN,
      path: decoded?.name ?? text.slice(tab + 1, end),
      badlyNamed: decoded?.valid === false,
    });
  }
  return records;
}

/** All of a commit at or below `paths`. `fetch` gets the blobs' ids before any is opened. A missing one's size is NaN. */
export async function listTree(
  git: Git,
  commit: string,
  paths: readonly string[],
  loadSizes?: () => Promise<LocalCache>,
  fetch?: (ids: readonly string[]) => Promise<void>,
): Promise<TreeRecord[]> {
  const args = ['-r', '-z', '--full-tree', commit, '--', ...(paths.includes('') ? [] : paths)];
  const records = parseTree(await collect(git.stream([...SMALL_MEMORY, '--literal-pathspecs', 'ls-tree', ...args])));
  const blobs = records.filter(({ mode }) => mode !== SUBMODULE);
  await fetch?.(blobs.map(({ id }) => id));
  if (blobs.length < LARGE_TREE || !loadSizes) {
    await askSizes(git, blobs);
    return records;
  }
  const sizes = await loadSizes();
  for (const blob of blobs) blob.size = Number(sizes.get(blob.id));
  const unknown = blobs.filter(({ size }) => Number.isNaN(size));
  await askSizes(git, unknown);
  for (const { id, size } of unknown) if (!Number.isNaN(size)) sizes.set(id, String(size));
  await sizes.save();
  return records;
}

async function askSizes(git: Git, blobs: readonly Listed[]): Promise<void> {
  const shares = Array.from({ length: Math.ceil(blobs.length / LARGE_TREE) }, (_, index) =>
    blobs.slice(index * LARGE_TREE, (index + 1) * LARGE_TREE),
  );
  await mapLimit(shares, availableParallelism(), async (share) => {
    const input = `${share.map(({ id }) => id).join('\n')}\n`;
    const command = [...SMALL_MEMORY, 'cat-file', '--buffer', '--batch-check=%(objectsize)'];
    const sizes = (await git.text(command, { input })).split('\n');
    for (const [index, record] of share.entries()) record.size = Number(sizes[index]);
  });
}
