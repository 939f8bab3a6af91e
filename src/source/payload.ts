import { createHash } from 'node:crypto';
import { createReadStream, readFileSync } from 'node:fs';
import { algorithmOf, blobId, type Content, contentOf, startBlobHash } from '../base/content.ts';
import { EnmusterError, messageOf } from '../base/errors.ts';

/** Bytes with their content id. */
export interface Blob extends Content {
  readonly id: string;
}

/** Bytes that take work to make. The recipe stands for all that goes into them. */
export interface Derived {
  readonly recipe: string;
  /** Making them may take a download. */
  readonly isRemote?: boolean;
  make(): Promise<Blob>;
}

export type Payload = Blob | Derived;

/** Recipes are stored on the host: raising this makes every one of them differ. */
const RECIPE_VERSION = 1;

export function digest(...inputs: unknown[]): string {
  const text = JSON.stringify([RECIPE_VERSION, ...inputs]);
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}

export function identityOf(payload: Payload): string {
  return 'recipe' in payload ? payload.recipe : payload.id;
}

export async function blobOf(payload: Payload): Promise<Blob> {
  return 'recipe' in payload ? payload.make() : payload;
}

export function once<T>(work: () => Promise<T>): () => Promise<T> {
  let result: Promise<T> | undefined;
  return () => (result ??= work());
}

export function derive(input: Payload, rule: unknown, change: (blob: Blob) => Promise<Blob>): Derived {
  return { recipe: digest(identityOf(input), rule), make: once(async () => change(await blobOf(input))) };
}

export function memoryBlob(bytes: Buffer): Blob {
  return { id: startBlobHash(bytes.length, 'sha1').update(bytes).digest('hex'), ...contentOf(bytes) };
}

/** Checks what it reads against its id, and holds back the last piece until that is done: bad bytes never look whole. */
export abstract class CheckedBlob implements Blob {
  constructor(
    readonly id: string,
    readonly size: number,
  ) {}

  protected abstract read(): AsyncIterable<Buffer> | Iterable<Buffer>;
  protected abstract mismatch(): EnmusterError;

  async *open(start = 0): AsyncIterable<Buffer> {
    const hash = startBlobHash(this.size, algorithmOf(this.id));
    let offset = 0;
    let last: Buffer | undefined;
    for await (const chunk of this.read()) {
      if (chunk.length === 0) continue;
      const wanted = offset >= start ? chunk : chunk.subarray(start - offset);
      offset += chunk.length;
      if (offset > this.size) throw this.mismatch();
      hash.update(chunk);
      if (offset === this.size) last = wanted;
      else if (wanted.length > 0) yield wanted;
    }
    if (offset !== this.size || hash.digest('hex') !== this.id) throw this.mismatch();
    if (last?.length) yield last;
  }
}

export function unreadable(file: string, error: unknown): EnmusterError {
  if (error instanceof EnmusterError) return error;
  return new EnmusterError('local-file', `Can't read ${file}.`, {
    reply: messageOf(error),
    hint: 'Make it readable, or add it to "exclude".',
    cause: error,
  });
}

export const CHUNK_BYTES = 256 * 1024;
const SMALL_BYTES = 64 * 1024;

export async function* readChunks(file: string, size: number): AsyncIterable<Buffer> {
  try {
    // A stream costs five times what it takes to read a small file.
    if (size <= SMALL_BYTES) yield readFileSync(file);
    else yield* createReadStream(file, { highWaterMark: Math.min(size + 1, CHUNK_BYTES) });
  } catch (error) {
    throw unreadable(file, error);
  }
}

export class FileBlob extends CheckedBlob {
  constructor(
    id: string,
    size: number,
    readonly file: string,
  ) {
    super(id, size);
  }

  static async hash(file: string, size: number): Promise<FileBlob> {
    return new FileBlob(await blobId(readChunks(file, size), size), size, file);
  }

  protected read(): AsyncIterable<Buffer> {
    return readChunks(this.file, this.size);
  }

  protected mismatch(): EnmusterError {
    return new EnmusterError('local-file', `${this.file} changed while it was being deployed.`, {
      hint: 'Let whatever writes to it finish, then push again. If this goes on, add --checksum.',
    });
  }
}
