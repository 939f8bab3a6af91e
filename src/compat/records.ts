/** The small files that other deployers keep on a host. */
import { collect, contentOf } from '../base/content.ts';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';
import type { Outcome, RemoteStat, Transport } from '../transport/transport.ts';

export function valuesOrThrow<T>(outcomes: readonly Outcome<T>[]): T[] {
  const failure = outcomes.find((outcome) => outcome instanceof EnmusterError);
  if (failure) throw failure;
  return outcomes as T[];
}

export function damagedRecord(tool: string, file: string, problem: string): EnmusterError {
  return new EnmusterError('state', `${tool}'s record ${file} can't be adopted: ${problem}`, {
    path: file,
    hint: 'Delete it to deploy everything anew.',
  });
}

/** Some hosts refuse names that start with a dot. No tool can have kept a record there, unless one `isExpected`. */
export async function statRecords(
  transport: Transport,
  paths: readonly string[],
  isExpected: boolean,
  context: Context,
): Promise<(RemoteStat | undefined)[]> {
  return transport.stat(paths).catch((error) => {
    const isRefusal = error instanceof EnmusterError && !error.details.reason && error.kind !== 'interrupted';
    if (isExpected || !isRefusal) throw error;
    context.detail(`Could not look for another deployer's records: ${error.message}`);
    return [];
  });
}

/** The text of each; `undefined` for one that is absent. */
export async function readRecords(transport: Transport, paths: readonly string[]): Promise<(string | undefined)[]> {
  return (await readBytes(transport, paths)).map((bytes) => bytes?.toString());
}

export async function readBytes(transport: Transport, paths: readonly string[]): Promise<(Buffer | undefined)[]> {
  const contents = paths.map((): Buffer => Buffer.alloc(0));
  const downloads = paths.map((path, index) => ({
    path,
    async consume(chunks: AsyncIterable<Buffer>) {
      contents[index] = await collect(bounded(chunks, path));
    },
  }));
  const found = valuesOrThrow(await transport.download(downloads));
  return contents.map((bytes, index) => (found[index] ? bytes : undefined));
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
