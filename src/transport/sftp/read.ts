import { inBackground, mapLimit } from '../../base/concurrency.ts';
import { asEnmusterError, isTransient, throwIfAborted } from '../../base/errors.ts';
import { checkEntry, refusal } from '../posix-host.ts';
import type { Download, ListedEntry, Outcome } from '../transport.ts';
import { type SftpClient, SftpRefusal } from './client.ts';
import { attributes, BLOCK_BYTES, OPEN } from './packets.ts';

const PARALLEL_FILES = 48;
const MAX_READS_A_FILE = 64;
const MAX_READS = 512;

export function downloadFiles(
  client: SftpClient,
  files: readonly Download[],
  at: (path: string) => string,
  signal?: AbortSignal,
): Promise<Outcome<boolean>[]> {
  let active = 0;
  const depth = () => Math.min(MAX_READS_A_FILE, Math.ceil(MAX_READS / active));
  // A lone file is probably state that a push is waiting for: read on before its size is known.
  const guessedBlocks = files.length === 1 ? 8 : 1;
  return mapLimit(files, PARALLEL_FILES, async ({ path, consume }) => {
    throwIfAborted(signal);
    const explain = (error: unknown) =>
      error instanceof SftpRefusal
        ? refusal('download', 'read', path, error.message)
        : asEnmusterError(error, 'download');
    let handle: Buffer | undefined;
    async function* chunks(opened: Buffer) {
      try {
        for await (const block of readBlocks(client, opened, guessedBlocks, depth)) {
          throwIfAborted(signal);
          yield block;
        }
      } catch (error) {
        throw explain(error);
      }
    }
    active++;
    try {
      handle = await client.open('OPEN', at(path), OPEN.READ, ...attributes.none);
      await consume(chunks(handle));
      return true;
    } catch (error) {
      throwIfAborted(signal);
      const absent = handle ? false : await client.provesAbsence(error, at(path)).catch(explain);
      return absent === true ? false : isTransient(absent) ? absent : explain(error);
    } finally {
      active--;
      if (handle) inBackground(client.run('CLOSE', handle));
    }
  });
}

async function* readBlocks(client: SftpClient, handle: Buffer, guessedBlocks: number, depth: () => number) {
  const sizing = inBackground(client.attributes('FSTAT', handle));
  const reads: Promise<Buffer | undefined>[] = [];
  let [position, requested, blockBytes, size] = [0, 0, BLOCK_BYTES, guessedBlocks * BLOCK_BYTES];
  for (;;) {
    for (; requested < size && reads.length < depth(); requested += blockBytes) {
      reads.push(inBackground(client.read(handle, requested, blockBytes)));
    }
    const block = await reads.shift();
    if (!block) return;
    if (block.length === 0) throw new SftpRefusal(0, 'The server sent an empty block.');
    yield block;
    position += block.length;
    // The size spares a round trip for finding the end, where the server tells it.
    size = (await sizing.catch(() => undefined))?.size || Number.POSITIVE_INFINITY;
    if (position === size) return;
    if (position > size) size = Number.POSITIVE_INFINITY;
    // A server may send less than was asked, which makes the reads behind it useless.
    if (block.length !== blockBytes) [requested, blockBytes, reads.length] = [position, block.length, 0];
  }
}

export async function listFolder(client: SftpClient, folder: string, path: string): Promise<ListedEntry[] | undefined> {
  let handle: Buffer;
  try {
    handle = await client.open('OPENDIR', path);
  } catch (error) {
    if (await client.provesAbsence(error, `${path}/.`)) return undefined;
    throw error;
  }
  try {
    const entries: ListedEntry[] = [];
    let count = 0;
    for (let depth = 2; ; depth = client.isOpenSsh ? Math.min(depth * 4, 64) : 1) {
      const asked = Array.from({ length: client.isOpenSsh ? depth : 1 }, () => client.names('READDIR', handle));
      const pages = await Promise.all(asked);
      for (const [name, stat] of pages.flatMap((page) => page ?? [])) {
        checkEntry(folder, name, ++count - 2);
        if (name !== '.' && name !== '..') entries.push({ name, ...stat });
      }
      if (pages.some((page) => !page?.length)) return entries;
    }
  } finally {
    inBackground(client.run('CLOSE', handle));
  }
}
