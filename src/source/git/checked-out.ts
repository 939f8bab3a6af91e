import { hash } from 'node:crypto';
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { sep } from 'node:path';
import { algorithmOf, blobHeader } from '../../base/content.ts';
import { CHUNK_BYTES } from '../payload.ts';
import type { TreeRecord } from './store.ts';

/** A file is read whole, so that a wrong byte is found before the first is used. This much may be held at once. */
const HELD_BYTES = 32 * 1024 * 1024;
/** About what Git takes to unpack a blob and pass it on. */
const GIT_MS = { file: 0.2, byte: 1e-5 };
const FIRST_CREDIT_MS = 100;

/** The work tree, as a quicker way to a commit's bytes. A file counts only if it hashes to the blob's id. */
export class CheckedOutFiles {
  private heldBytes = 0;
  /** The time saved so far. A network drive or a cold disk soon uses it up, and is then left alone. */
  private creditMs = FIRST_CREDIT_MS;

  constructor(
    private readonly workTree: string,
    private readonly closed: AbortSignal,
  ) {}

  /** As `Content.open`, with `fromGit` for a file that differs. */
  async *open(record: TreeRecord, start: number, fromGit: () => AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    const mayRead = !this.closed.aborted && this.creditMs > 0 && this.heldBytes + record.size <= HELD_BYTES;
    const bytes = mayRead ? this.read(record) : undefined;
    if (!bytes) return yield* fromGit();
    this.heldBytes += bytes.length;
    try {
      for (let at = start; at < bytes.length; at += CHUNK_BYTES) yield bytes.subarray(at, at + CHUNK_BYTES);
    } finally {
      this.heldBytes -= bytes.length;
    }
  }

  private read({ path, id, size }: TreeRecord): Buffer | undefined {
    const header = blobHeader(size);
    const blob = Buffer.allocUnsafe(header.length + size);
    const bytes = blob.subarray(blob.write(header, 'latin1'));
    const began = performance.now();
    const isRead = fill(bytes, this.workTree + sep + path);
    this.creditMs -= performance.now() - began;
    if (!isRead || hash(algorithmOf(id), blob) !== id) return undefined;
    this.creditMs += GIT_MS.file + GIT_MS.byte * size;
    return bytes;
  }
}

function fill(bytes: Buffer, file: string): boolean {
  try {
    // A pipe in the file's place neither holds up this open, nor gives anything to a read at a position.
    const handle = openSync(file, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0));
    try {
      return readSync(handle, bytes, 0, bytes.length, 0) === bytes.length;
    } finally {
      closeSync(handle);
    }
  } catch {
    return false;
  }
}
