import type { DeployEvent } from '../events.ts';

/** Counts the bytes of a batch of transfers. What a retry reads again is counted once. */
export class Progress {
  private readonly reached: number[];
  private readonly finished = new Set<number>();
  private readonly totalBytes: number;
  private bytes = 0;

  constructor(
    private readonly emit: (event: DeployEvent) => void,
    private readonly sizes: readonly number[],
  ) {
    this.reached = sizes.map(() => 0);
    this.totalBytes = sizes.reduce((sum, size) => sum + size, 0);
  }

  async *count(index: number, chunks: AsyncIterable<Buffer>, start = 0): AsyncIterable<Buffer> {
    let position = start;
    this.reach(index, position);
    for await (const chunk of chunks) {
      position += chunk.length;
      this.reach(index, position);
      yield chunk;
    }
  }

  reach(index: number, position: number): void {
    const gain = Math.max(0, position - (this.reached[index] ?? 0));
    const isFinished = position >= (this.sizes[index] ?? 0);
    if (gain === 0 && !isFinished) return;
    this.reached[index] = (this.reached[index] ?? 0) + gain;
    this.bytes += gain;
    if (isFinished) this.finished.add(index);
    const { bytes, totalBytes } = this;
    this.emit({ type: 'progress', files: this.finished.size, totalFiles: this.sizes.length, bytes, totalBytes });
  }
}
