import { isUtf8 } from 'node:buffer';
import { openSync, writeSync } from 'node:fs';
import colors from 'picocolors';
import type { Context } from '../../base/context.ts';
import { EnmusterError, messageOf } from '../../base/errors.ts';
import { Secrets } from '../../base/secrets.ts';
import { escapeControls } from './escape.ts';
import { type Line, partsOf, textOf, wrap } from './line.ts';

/** `log` is for lines that only the log file gets. */
export type Channel = 'stdout' | 'stderr' | 'log';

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

  isColored(channel: Channel): boolean {
    return this.isTerminal(channel) && !this.env.NO_COLOR;
  }

  get logging(): boolean {
    return this.logFile !== undefined;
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

  /** Breaks prose to fit. It is masked first, since a break could split a secret. */
  fold(channel: Channel, text: string, indent: number): string[] {
    const width = Math.max(this.width(channel) - indent, 30);
    const lines = this.secrets.mask(text).split(/\r?\n/);
    return lines.flatMap((line) => (line.length > width ? wrap(line, width) : line || []));
  }

  render(line: Line, channel: Channel): string {
    const colored = this.isColored(channel);
    return partsOf(line)
      .map((part) => (colored && typeof part !== 'string' ? PAINT[part.style] : String)(this.clean(textOf(part))))
      .join('');
  }

  lines(channel: Channel, lines: readonly Line[]): void {
    // GitHub Actions obeys a line that starts with `::`, which a server's reply could.
    const join = (to: Channel) =>
      lines.map((line) => `${this.render(line, to).replace(/^(\s*)::/, '$1: :')}\n`).join('');
    if (this.logging) this.log(join('log'));
    if (channel !== 'log') this.write(channel, join(channel));
  }

  /** Text that keeps its line feeds and tabs, such as help or a script. */
  text(channel: Channel, text: string): void {
    const cleaned = this.clean(text.replaceAll('\r\n', '\n'), '\n\t').replace(/[^\n]$/, '$&\n');
    this.log(cleaned);
    if (channel !== 'log') this.write(channel, cleaned);
  }

  /** Another program's output on its way to a pipe, where a patch must stay a patch: only masked. */
  relay(bytes: Buffer): void {
    // Latin-1 carries any bytes through a string unchanged.
    const encoding = isUtf8(bytes) ? 'utf8' : 'latin1';
    this.write('stdout', Buffer.from(this.secrets.mask(bytes.toString(encoding)), encoding));
  }

  json(document: object): void {
    this.write('stdout', `${escapeControls(JSON.stringify(this.secrets.maskData(document), null, 2), '\n')}\n`);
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

  private write(channel: 'stdout' | 'stderr', text: string | Buffer): void {
    if (text.length === 0 || this.closed.has(channel)) return;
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
