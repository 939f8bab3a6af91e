/** The small files that other deployers keep on a host. */
import { collect, contentOf } from '../base/content.ts';
import { EnmusterError } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';
import type { Outcome, Transport } from '../transport/transport.ts';

export function valuesOrThrow<T>(outcomes: readonly Outcome<T>[]): T[] {
  const failure = outcomes.find((outcome) => outcome instanceof EnmusterError);
  if (failure) throw failure;
  return outcomes as T[];
}

/** The text of each; `undefined` for one that is absent. */
export async function readRecords(transport: Transport, paths: readonly string[]): Promise<(string | undefined)[]> {
  const texts: (string | undefined)[] = paths.map(() => undefined);
  const downloads = paths.map((path, index) => ({
    path,
    async consume(chunks: AsyncIterable<Buffer>) {
      texts[index] = (await collect(bounded(chunks, path))).toString();
    },
  }));
  const found = valuesOrThrow(await transport.download(downloads));
  return texts.map((text, index) => (found[index] ? (text ?? '') : undefined));
}

async function* bounded(chunks: AsyncIterable<Buffer>, path: string): AsyncIterable<Buffer> {
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > LIMITS.stateBytes)
      throw new EnmusterError('state', `${path} on the host is too large to be a record of a deploy.`, { path });
    yield chunk;
  }
}

export async function writeRecord(transport: Transport, path: string, text: string): Promise<void> {
  valuesOrThrow(await transport.upload([{ path, content: contentOf(text) }]));
}

export function commitIn(record: unknown): string | undefined {
  return typeof record === 'string' ? /^\s*([\da-f]{40}|[\da-f]{64})\s*$/.exec(record)?.[1] : undefined;
}
