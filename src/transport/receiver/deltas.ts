import type { Assembly, BlocksOf, Outcome, Uploaded } from '../transport.ts';
import { failureOf, statOf, type WireStat } from './results.ts';
import type { ReceiverSession } from './session.ts';

export async function blockSums(
  session: ReceiverSession,
  files: readonly BlocksOf[],
  signal?: AbortSignal,
): Promise<(Buffer | undefined)[]> {
  const items = files.map(({ path, blockBytes }) => ({ path, blockBytes }));
  const results = await session.each<string>('sums', items, { signal });
  return results.map(({ value }) => (typeof value === 'string' ? Buffer.from(value, 'base64') : undefined));
}

export async function assemble(
  session: ReceiverSession,
  files: readonly Assembly[],
  signal?: AbortSignal,
): Promise<Outcome<Uploaded>[]> {
  const items = files.map((file) => ({ ...file, mtime: file.mtime && Math.floor(file.mtime) }));
  const results = await session.each<WireStat & Pick<Uploaded, 'refused'>>('assemble', items, { signal });
  return results.map((result, index) =>
    result.error === undefined
      ? { ...statOf(result.value), refused: result.value.refused }
      : failureOf('upload', 'write', (files[index] as Assembly).path, result),
  );
}
