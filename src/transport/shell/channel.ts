import { randomBytes } from 'node:crypto';
import { collect } from '../../base/content.ts';
import { EnmusterError } from '../../base/errors.ts';
import type { Channel, SshConnection } from '../../net/ssh/connection.ts';
import { checkListing } from '../listing-limit.ts';
import { PRELUDE } from './quote.ts';

const MAX_ERROR_OUTPUT = 2000;

/** The shell ended while the connection lived. */
export class ShellEnded extends EnmusterError {
  constructor(output: string) {
    super('connect', "The host's shell ended unexpectedly.", {
      reason: 'transient',
      reply: output.trim() || undefined,
    });
  }
}

/**
 * A running `sh` that carries out each line that it is sent. `read` takes nothing past its line and fails on one that
 * was cut short, so a command can be followed by its input, and half a command is never run.
 */
export class ShellChannel {
  /** Ends each reply. It is random, so no file or greeting holds it. */
  readonly marker = `@${randomBytes(16).toString('hex')}@`;
  /** A command that prints the marker. */
  readonly mark = `printf ${this.marker}`;
  /** Resolves to the exit status, if the host tells one. */
  readonly closed: Promise<number | undefined>;
  errorOutput = '';
  private ended = false;
  private discarded = false;
  private stream!: Channel;
  private unread: Buffer = Buffer.alloc(0);
  private readonly waiting = new Set<() => void>();
  private onClosed: (status?: number) => void = () => {};

  constructor(private readonly connection: SshConnection) {
    this.closed = new Promise((resolve) => {
      this.onClosed = resolve;
    });
  }

  /** Starts it. The first reply is the login shell's greeting, and the second is what `probe` printed. */
  async start(probe: string): Promise<void> {
    // One pair of single quotes, with no `!`, `\` or line feed in it, means the same in sh, csh and fish. The
    // marker is printed in halves, as a restricted shell may repeat the command that it refuses.
    const mark = `printf %s%s ${this.marker.slice(0, 9)} ${this.marker.slice(9)}`;
    const script = `${mark}; ${probe}; ${mark}; while IFS= read -r _line; do eval "$_line"; done`;
    const stream = await this.connection.exec(`sh -c '${script}'`);
    this.stream = stream;
    let status: number | undefined;
    const wake = () => {
      for (const waiter of this.waiting) waiter();
      this.waiting.clear();
    };
    const end = () => {
      this.ended = true;
      unwatch?.();
      this.onClosed(status);
      wake();
    };
    let unwatch: (() => void) | undefined;
    unwatch = this.connection.watch(end);
    stream.on('readable', wake).on('drain', wake).on('close', end);
    stream.on('exit', (code: number | null) => {
      status = code ?? undefined;
    });
    stream.stderr.on('data', (chunk: Buffer) => {
      this.errorOutput = `${this.errorOutput}${chunk}`.slice(-MAX_ERROR_OUTPUT);
    });
    this.send(`${PRELUDE}\n`);
  }

  /** Whether it can take a command. */
  get usable(): boolean {
    return !this.ended && !this.discarded && this.stream.writable;
  }

  /** Queues data, however much. */
  send(data: Buffer | string): void {
    if (this.usable) this.stream.write(data);
  }

  /** Waits until there is room to send more, the shell has ended, or `signal` fires. */
  async room(signal?: AbortSignal): Promise<void> {
    while (this.usable && this.stream.writableNeedDrain && !signal?.aborted) await this.change(signal);
    if (this.usable && !signal?.aborted) await this.connection.drained(signal);
  }

  endInput(): void {
    if (this.usable) this.stream.end();
  }

  /** Hangs up, dropping what is not sent or read yet. */
  discard(): void {
    if (this.connection.failure || this.discarded) return;
    this.discarded = true;
    this.stream.removeAllListeners('readable').on('data', () => {});
    this.stream.resume().close();
  }

  /** The output up to the next marker. Throws if the shell ends first. */
  async *untilMarker(): AsyncGenerator<Buffer, void> {
    for (;;) {
      const at = this.unread.indexOf(this.marker);
      // Only what could be the marker's start is held back, so a script's output shows as it comes.
      const doubtful = this.unread.indexOf('@', Math.max(0, this.unread.length - this.marker.length + 1));
      const sure = at !== -1 ? at : doubtful !== -1 ? doubtful : this.unread.length;
      const output = this.unread.subarray(0, sure);
      this.unread = this.unread.subarray(at === -1 ? sure : at + this.marker.length);
      if (output.length > 0) yield output;
      if (at !== -1) return;
      const chunk = await this.read();
      if (!chunk) throw this.connection.failure ?? new ShellEnded(`${this.unread}${this.errorOutput}`);
      this.unread = this.unread.length > 0 ? Buffer.concat([this.unread, chunk]) : chunk;
    }
  }

  /** All further output. Throws if the connection breaks. */
  async *untilEnd(): AsyncGenerator<Buffer, void> {
    for (let chunk: Buffer | undefined = this.unread; chunk; chunk = await this.read()) yield chunk;
    await this.closed;
    if (this.connection.failure) throw this.connection.failure;
  }

  async reply(): Promise<string> {
    return (await collect(bounded(this.untilMarker()))).toString();
  }

  private async read(): Promise<Buffer | undefined> {
    for (;;) {
      const chunk: Buffer | null = this.stream.read();
      if (chunk) return chunk;
      if (this.ended) return undefined;
      await this.change();
    }
  }

  private change(signal?: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = () => {
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      signal?.addEventListener('abort', wake);
      this.waiting.add(wake);
    });
  }
}

async function* bounded(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  let bytes = 0;
  for await (const chunk of chunks) {
    bytes += chunk.length;
    checkListing('a folder on the host', 0, bytes);
    yield chunk;
  }
}
