import type { Ora } from 'ora';
import type { Printer } from './printer.ts';
import type { Progress } from './progress.ts';

const FRAME_MS = 100;
const PLAIN_LINE_MS = 10_000;
const NAME_WIDTH = 24;

/** The targets at work: a live line for each on a terminal, and elsewhere a plain line now and then. */
export class Board {
  private readonly rows = new Map<string, Progress>();
  private timer?: NodeJS.Timeout;
  private spinner?: Ora;

  constructor(
    private readonly printer: Printer,
    private readonly live: boolean,
  ) {
    printer.beforeWrite = () => this.erase();
  }

  set(name: string, progress: Progress): void {
    this.rows.set(name, progress);
    this.timer ??= this.live
      ? setInterval(() => void this.draw(), FRAME_MS).unref()
      : setInterval(() => this.printer.lines('stderr', this.lines(Number.POSITIVE_INFINITY)), PLAIN_LINE_MS).unref();
  }

  remove(name: string): void {
    this.rows.delete(name);
    this.erase();
  }

  clear(): void {
    this.rows.clear();
    this.erase();
  }

  private erase(): void {
    if (this.spinner?.isSpinning) this.spinner.stop();
  }

  private lines(width: number): string[] {
    const padding = this.live
      ? Math.min(NAME_WIDTH, Math.max(...[...this.rows.keys()].map(({ length }) => length)))
      : 0;
    return [...this.rows].map(([name, progress]) => {
      const shown = this.printer.clean(name);
      const label = this.live && shown.length > NAME_WIDTH ? `...${shown.slice(3 - NAME_WIDTH)}` : shown;
      const head = `${label}:`.padEnd(padding + 1);
      return `${head} ${progress.describe(performance.now(), width - head.length - 1)}`;
    });
  }

  /** The spinner is loaded for the first frame, by when a push is waiting for the network. */
  private async draw(): Promise<void> {
    const { default: ora } = await import('ora');
    if (this.rows.size === 0 || this.printer.holding) return;
    const color = this.printer.isColored('stderr') && 'cyan';
    this.spinner ??= ora({ stream: process.stderr, isEnabled: true, discardStdin: false, hideCursor: false, color });
    // The spinner takes two columns, and an echoed ^C must not wrap the line.
    const lines = this.lines(this.printer.width('stderr') - 5);
    const room = Math.max((process.stderr.rows || 24) - 2, 1);
    const shown = lines.length > room + 1 ? [...lines.slice(0, room), `and ${lines.length - room} more`] : lines;
    this.spinner.start(shown.join('\n  '));
  }
}
