import { openSync, writeSync } from 'node:fs';
import colors from 'picocolors';
import type { Context } from '../../base/context.ts';
import { EnmusterError, messageOf } from '../../base/errors.ts';
import { type Line, partsOf, textOf } from './line.ts';
import { escapeControls, Secrets } from './sanitize.ts';

/** `log` is for lines that only the log file gets. */
export type Channel = 'stdout' | 'stderr' | 'log';

/** JSON fields whose values are words of our own, which a password such as "deploy" must not garble. */
const FIXED_WORDS = new Set(['command', 'outcome', 'action', 'kind', 'status', 'reason', 'protocol', 'setting']);
const PAINT = colors.createColors(true);

/** Everything that we print passes through here, to have its secrets masked and its control characters escaped. */
export class Printer {
  readonly secrets = new Secrets();
  /** Takes the progress display off the screen before a line is written. */
  beforeWrite?: () => void;
  private logFile?: number;
  private held?: (() => void)[];
  private readonly closed = new Set<Channel>();

  constructor(private readonly env: Context['env']) {
    // A reader that goes away, such as `head`, must not stop a deploy half-way.
    for (const channel of ['stdout', 'stderr'] as const) process[channel].on('error', () => this.closed.add(channel));
  }

  isTerminal(channel: Channel): boolean {
    return channel !== 'log' && Boolean(process[channel].isTTY) && this.env.TERM !== 'dumb';
  }

  /** Unlimited in a pipe, where a line must stay one line. */
  width(channel: Channel): number {
    return channel !== 'log' && this.isTerminal(channel) ? process[channel].columns || 80 : Number.POSITIVE_INFINITY;
  }

  openLog(file: string): void {
    try {
      this.logFile = openSync(file, 'a', 0o600);
    } catch (error) {
      throw new EnmusterError('local-file', 'Could not open the log file.', { path: file, reply: messageOf(error) });
    }
  }

  clean(text: string, spare = ''): string {
    return escapeControls(this.secrets.mask(text), spare);
  }

  render(line: Line, channel: Channel): string {
    const colored = this.isTerminal(channel) && !this.env.NO_COLOR;
    return partsOf(line)
      .map((part) => (colored && typeof part !== 'string' ? PAINT[part.style] : String)(this.clean(textOf(part))))
      .join('');
  }

  lines(channel: Channel, lines: readonly Line[]): void {
    const join = (to: Channel) => lines.map((line) => `${this.render(line, to)}\n`).join('');
    if (this.logFile !== undefined) this.log(join('log'));
    if (channel !== 'log') this.write(channel, join(channel));
  }

  /** Text that keeps its line feeds and tabs, such as help or a script. */
  text(channel: Channel, text: string): void {
    const cleaned = this.clean(text.replaceAll('\r\n', '\n'), '\n\t').replace(/[^\n]$/, '$&\n');
    this.log(cleaned);
    if (channel !== 'log') this.write(channel, cleaned);
  }

  json(document: object): void {
    const mask = (key: string, value: unknown) =>
      typeof value === 'string' && !FIXED_WORDS.has(key) ? this.secrets.mask(value) : value;
    this.write('stdout', `${escapeControls(JSON.stringify(document, mask, 2), '\n')}\n`);
  }

  /** Keeps the screen still while a person answers a question. */
  async holdDuring<T>(work: () => Promise<T>): Promise<T> {
    this.beforeWrite?.();
    this.held = [];
    try {
      return await work();
    } finally {
      const held = this.held;
      this.held = undefined;
      for (const write of held) write();
    }
  }

  get holding(): boolean {
    return this.held !== undefined;
  }

  /** Resolves once a slow reader has been handed everything. */
  async flush(): Promise<void> {
    const open = (['stdout', 'stderr'] as const).filter((channel) => !this.closed.has(channel));
    await Promise.all(open.map((channel) => new Promise((resolve) => process[channel].write('', resolve))));
  }

  private write(channel: 'stdout' | 'stderr', text: string): void {
    if (text === '' || this.closed.has(channel)) return;
    if (this.held) {
      this.held.push(() => this.write(channel, text));
      return;
    }
    this.beforeWrite?.();
    process[channel].write(text);
  }

  private log(text: string): void {
    if (this.logFile === undefined) return;
    const time = new Date().toISOString();
    try {
      writeSync(this.logFile, text.replace(/^(?=.)/gm, `${time} `));
    } catch (error) {
      this.logFile = undefined;
      this.lines('stderr', [`warning: Could not write to the log file: ${messageOf(error)}`]);
    }
  }
}
