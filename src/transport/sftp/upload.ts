import { inBackground, mapLimit, together } from '../../base/concurrency.ts';
import { asEnmusterError, EnmusterError, throwIfAborted } from '../../base/errors.ts';
import { refusal } from '../posix-host.ts';
import type { Outcome, Upload, Uploaded } from '../transport.ts';
import { asRefusal, hasStatus, type SftpClient, SftpRefusal } from './client.ts';
import { attributes, BLOCK_BYTES, OPEN, STATUS } from './packets.ts';

const LARGE_BYTES = 512 * 1024;
const FEW_FILES = 6;

/** One batch. A file takes two round trips: OPEN, then all the rest at once. */
export class UploadBatch {
  private readonly outcomes = new Map<Upload, Outcome<Uploaded>>();
  private readonly unopened: Upload[] = [];
  private readonly waiting: (() => void)[] = [];
  private unconfirmedBytes = 0;
  private full?: EnmusterError;

  constructor(
    private readonly client: SftpClient,
    private readonly at: (path: string) => string,
    private readonly signal?: AbortSignal,
  ) {}

  async run(files: readonly Upload[]): Promise<Outcome<Uploaded>[]> {
    const isLarge = ({ content }: Upload) => content.size >= LARGE_BYTES;
    const small = files.filter((file) => !isLarge(file));
    await together([this.send(files.filter(isLarge), FEW_FILES), this.send(small, this.client.isOpenSsh ? 256 : 64)]);
    // A server that has run out of handles only says "Failure".
    if (files.length > FEW_FILES) await this.send(this.unopened.splice(0), FEW_FILES);
    throwIfAborted(this.signal);
    return files.map((file) => this.outcomes.get(file) as Outcome<Uploaded>);
  }

  private async send(files: readonly Upload[], parallel: number): Promise<void> {
    await mapLimit(files, parallel, async (file) => {
      throwIfAborted(this.signal);
      const explain = (error: unknown) =>
        error instanceof SftpRefusal ? refusal('upload', 'write', file.path, error.message) : asEnmusterError(error);
      const outcome = this.full ?? (await this.write(file).catch(explain));
      if (outcome instanceof EnmusterError && outcome.details.reason === 'full') this.full = outcome;
      this.outcomes.set(file, outcome);
    });
  }

  private async write(file: Upload): Promise<Uploaded> {
    const { client } = this;
    const { content, offset = 0, mode, mtime } = file;
    const path = this.at(file.path);
    const flags = offset > 0 ? OPEN.WRITE : OPEN.WRITE | OPEN.CREATE | OPEN.TRUNCATE;
    const initial = mode === undefined ? attributes.none : attributes.mode(mode | 0o200);
    const handle = await client.open('OPEN', path, flags, ...initial).catch((error) => {
      if (hasStatus(error, STATUS.FAILURE)) this.unopened.push(file);
      throw error;
    });

    const writes = new Set<Promise<void>>();
    let failed: { position: number; error: unknown } | undefined;
    const fail = (position: number, error: unknown) => {
      if (!failed || position < failed.position) failed = { position, error };
    };
    let end = offset;
    try {
      for await (const block of blocksOf(content.open(offset))) {
        await this.reserve(block.length);
        const position = end;
        const written: Promise<void> = client
          .run('WRITE', handle, BigInt(position), block)
          .catch((error) => fail(position, error))
          .then(() => {
            writes.delete(written);
            this.release(block.length);
          });
        writes.add(written);
        end += block.length;
        throwIfAborted(this.signal);
        if (failed) break;
      }
    } catch (error) {
      fail(end, error);
    }

    const refused: ('mode' | 'mtime')[] = [];
    const set = (name: 'mode' | 'mtime', value: number | undefined) => {
      if (value === undefined || failed) return undefined;
      const fields = name === 'mode' ? attributes.mode(value) : attributes.time(value);
      return inBackground(
        client.run('FSETSTAT', handle, ...fields).catch((error) => asRefusal(error) && refused.push(name)),
      );
    };
    const settings = [set('mode', mode), set('mtime', mtime)];
    const closing = inBackground(client.run('CLOSE', handle));
    const looking = inBackground(client.attributes('STAT', path));
    await Promise.allSettled([...writes, ...settings, closing, looking]);
    // rclone, like the object stores behind it, can only write a file from its start.
    if (failed?.error instanceof SftpRefusal && failed.position === offset && offset > 0 && !client.isOpenSsh) {
      return this.write({ ...file, offset: 0 });
    }
    if (failed) throw await this.explainFailure(file, failed.position, failed.error);
    await closing;
    const stat = await looking.catch(asRefusal);
    // A server that works out of order may have looked too soon.
    const settled = !(stat instanceof SftpRefusal) && (client.isOpenSsh || isFinal(stat, file));
    const found = settled ? stat : await client.attributes('STAT', path);
    // rclone says yes to a mode, and keeps none.
    if (!hasMode(found, mode) && !refused.includes('mode')) refused.push('mode');
    return { ...found, refused };
  }

  private async explainFailure({ path }: Upload, position: number, error: unknown): Promise<unknown> {
    if (!(error instanceof SftpRefusal)) return error;
    // Writes behind the refused one may have worked, and left a hole.
    await this.client
      .run('SETSTAT', this.at(path), ...attributes.size(position))
      .catch(() => this.client.run('REMOVE', this.at(path)))
      .catch(() => {});
    // Version 3 has no status for a full disk or quota, and little else fails a write to an open file.
    const isBare = hasStatus(error, STATUS.FAILURE) && /^(failure|SFTP status)/i.test(error.message);
    return refusal('upload', 'write', path, error.message, isBare || undefined);
  }

  private async reserve(bytes: number): Promise<void> {
    const limit = this.client.maxUnconfirmedBytes;
    while (this.unconfirmedBytes >= limit) await new Promise<void>((wake) => this.waiting.push(wake));
    this.unconfirmedBytes += bytes;
    if (this.unconfirmedBytes < limit) this.waiting.shift()?.();
  }

  private release(bytes: number): void {
    this.unconfirmedBytes -= bytes;
    this.waiting.shift()?.();
  }
}

function isFinal(stat: Uploaded, { content, mode, mtime }: Upload): boolean {
  return stat.size === content.size && (mtime === undefined || stat.mtime === mtime) && hasMode(stat, mode);
}

function hasMode(stat: Uploaded, mode: number | undefined): boolean {
  return mode === undefined || (stat.mode ?? mode) === mode;
}

async function* blocksOf(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  for await (const chunk of chunks) {
    for (let start = 0; start < chunk.length; start += BLOCK_BYTES) yield chunk.subarray(start, start + BLOCK_BYTES);
  }
}
