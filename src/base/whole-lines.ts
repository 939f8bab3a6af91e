const LONGEST_LINE = 1 << 20;

/** Gathers text that arrives in pieces into lines, so that a secret is whole by the time it is masked. */
export class WholeLines {
  private partial = '';

  /** The lines that this text completes, without their ends. */
  add(text: string): string[] {
    const lines = (this.partial + text).split(/\r?\n/);
    this.partial = (lines.at(-1)?.length ?? 0) > LONGEST_LINE ? '' : (lines.pop() ?? '');
    return lines;
  }

  /** The last line, if nothing ended it. */
  end(): string[] {
    return this.partial === '' ? [] : this.add('\n');
  }
}
