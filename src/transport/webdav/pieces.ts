import type { Content } from '../../base/content.ts';

/** Reads a content piece by piece through one open stream, since to open a Git blob at an offset reads all before it. */
export class PieceReader {
  private chunks: AsyncIterator<Buffer> | undefined;
  private rest: Buffer = Buffer.alloc(0);
  /** Where the open stream stands. Unknown while a piece is being read, or if one was given up. */
  private position: number | undefined;

  constructor(private readonly content: Content) {}

  async *read(start: number, end: number): AsyncIterable<Buffer> {
    if (this.position !== start) {
      this.close();
      this.chunks = this.content.open(start)[Symbol.asyncIterator]();
    }
    const chunks = this.chunks as AsyncIterator<Buffer>;
    let { rest } = this;
    this.position = undefined;
    for (let at = start; at < end; ) {
      if (rest.length === 0) {
        const next = await chunks.next();
        if (next.done) return;
        rest = next.value;
      }
      const part = rest.subarray(0, end - at);
      rest = rest.subarray(part.length);
      at += part.length;
      // A content may find only at its end that it has changed, and must say so before the last byte is sent.
      if (at === this.content.size) await chunks.next();
      if (at === end && chunks === this.chunks) [this.rest, this.position] = [rest, end];
      yield part;
    }
  }

  close(): void {
    this.chunks?.return?.().catch(() => {});
    [this.chunks, this.rest, this.position] = [undefined, Buffer.alloc(0), undefined];
  }
}
