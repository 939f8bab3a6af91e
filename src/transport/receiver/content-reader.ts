import { inBackground } from '../../base/concurrency.ts';
import type { Content } from '../../base/content.ts';
import { EnmusterError, throwIfAborted } from '../../base/errors.ts';

/** Reads a content in pieces of given sizes. Reads may be asked for ahead of time, and are served in order. */
export class ContentReader {
  private chunks: AsyncIterator<Buffer> | undefined;
  private left: Buffer = Buffer.of();
  private queue: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly path: string,
    private readonly content: Content,
    private position: number,
    private readonly signal?: AbortSignal,
  ) {}

  read(size: number): Promise<Buffer> {
    const piece = this.queue.then(() => this.take(size));
    // Not the piece itself, or every file's last one would stay in memory until the batch ends.
    this.queue = inBackground(piece.then(() => {}));
    return piece;
  }

  async close(): Promise<void> {
    await this.queue.catch(() => {});
    await this.chunks?.return?.().catch(() => {});
    this.chunks = undefined;
    this.queue = Promise.resolve();
  }

  private async take(size: number): Promise<Buffer> {
    this.chunks ??= this.content.open(this.position)[Symbol.asyncIterator]();
    const parts: Buffer[] = [];
    for (let wanted = size; wanted > 0; ) {
      if (this.left.length === 0 && !(await this.refill())) throw this.changed();
      const part = this.left.subarray(0, wanted);
      this.left = this.left.subarray(part.length);
      parts.push(part);
      wanted -= part.length;
    }
    const piece = parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts);
    this.position += size;
    if (this.position < this.content.size) return piece;
    // A content may only find at its very end that it has changed.
    if (this.left.length > 0 || (await this.refill())) throw this.changed();
    this.left = Buffer.of();
    return piece;
  }

  private async refill(): Promise<boolean> {
    while (this.left.length === 0) {
      const next = await this.chunks?.next();
      throwIfAborted(this.signal);
      if (!next || next.done) return false;
      this.left = next.value;
    }
    return true;
  }

  private changed(): EnmusterError {
    return new EnmusterError('local-file', `The size of ${this.path} changed while it was read.`, { path: this.path });
  }
}
