import type { Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { inBackground } from '../../base/concurrency.ts';
import { EnmusterError, interrupted, isTransient, messageOf, throwIfAborted } from '../../base/errors.ts';
import type { Control } from './control.ts';
import { type DataChannel, keepSparePort, openData, sparePortCommands } from './data.ts';
import { broken, DATA_HINT } from './refusals.ts';
import { isDone, type Reply } from './replies.ts';
import { secureData } from './secure.ts';
import type { Server } from './server.ts';

const SLICE_BYTES = 64 * 1024;
const LIMITED_SLICE_BYTES = 4096;

/** The server said no, with this reply. */
export class Refused extends Error {
  constructor(
    readonly reply: Reply,
    /** The transfer was under way, so the file may have changed. */
    readonly begun = false,
  ) {
    super(reply.lines[0]);
  }
}

export interface TransferRequest {
  readonly command: string;
  /** Awaited just ahead of the command, which is held back if it throws. */
  ready?(): Promise<unknown>;
  /** Commands to send afterwards. */
  readonly after?: readonly string[];
  /** `after` changes something, so it must wait for the transfer to succeed. */
  readonly afterWrites?: boolean;
  readonly signal?: AbortSignal;
}

/** Runs a command that has a data connection. `move` sends or receives. Throws `Refused` for the server's no. */
export async function withTransfer<T>(
  server: Server,
  control: Control,
  request: TransferRequest,
  move: (transfer: Transfer) => Promise<T>,
): Promise<T> {
  const channel = await openData(server, control, request.signal);
  const transfer = new Transfer(server, control, channel, request);
  try {
    await transfer.start();
    return await move(transfer);
  } catch (error) {
    // The server may have forgotten a port that was asked for ahead of other commands.
    if (!(channel.spare && error instanceof Refused && error.reply.code === 425 && !error.begun)) throw error;
  } finally {
    await transfer.close();
  }
  control.spare = undefined;
  return withTransfer(server, control, request, move);
}

export class Transfer {
  /** The server has said that it is transferring. */
  private begun = false;
  private socket?: Socket;
  private beginning!: Promise<void>;
  /** The final reply to the command. */
  verdict?: Promise<Reply>;
  private queued?: Promise<Reply[]>;
  private settled = false;
  /** Why we cut the data connection. */
  private cause?: Error;

  constructor(
    private readonly server: Server,
    private readonly control: Control,
    private readonly channel: DataChannel,
    private readonly request: TransferRequest,
  ) {
    control.failureListeners.add(this.cut);
    request.signal?.addEventListener('abort', this.onAbort);
  }

  async start(): Promise<void> {
    const { server, control, request } = this;
    const { after = [] } = request;
    await request.ready?.();
    throwIfAborted(request.signal);
    this.beginning = new Promise((resolve) => {
      const onPreliminary = () => {
        this.begun = true;
        resolve();
      };
      this.verdict = control.send(request.command, { onPreliminary });
      const onEnd = (reply?: Reply) => {
        this.settled = true;
        if (reply && !isDone(reply)) this.cut(new Refused(reply, this.begun));
        resolve();
      };
      this.verdict.then(onEnd, () => onEnd());
    });
    // Only vsftpd leaves commands alone while it transfers: ProFTPD and Pure-FTPd would answer them out of order.
    if (server.product === 'vsftpd' && server.pipelining && !request.afterWrites) this.queued = this.ask(after);
    control.setTransferring(true);
  }

  /** Resolves to the replies to `after`. */
  async send(chunks: AsyncIterable<Buffer>): Promise<Reply[]> {
    // The first bytes need not wait for the server's go-ahead: if it refuses, it never reads them.
    if (!this.server.pipelining) await this.accepted();
    const socket = await this.connect();
    // Unread bytes, such as TLS tickets, would make our close a reset, which loses the file's tail.
    socket.resume();
    const sliceBytes = this.server.target.network.limitRate ? LIMITED_SLICE_BYTES : SLICE_BYTES;
    for await (const chunk of chunks) {
      for (let start = 0; start < chunk.length; start += sliceBytes) {
        await this.guard(written((done) => socket.write(chunk.subarray(start, start + sliceBytes), done)));
      }
    }
    if (!this.server.dialer.direct) await (await import('../../net/tls.ts')).ticketsArrived(socket);
    // A server that has all the bytes may hang up first, so its verdict counts and not how our goodbye went.
    socket.end();
    return this.finish();
  }

  /** Resolves once the server has agreed to the command. */
  async accepted(): Promise<void> {
    await this.guard(this.beginning);
    if (this.cause) throw this.cause;
  }

  /** Yields the bytes, and ends only when the server has confirmed that they were all. */
  async *receive(): AsyncIterable<Buffer> {
    const chunks = (await this.connect())[Symbol.asyncIterator]();
    for (let next = await this.guard(chunks.next()); !next.done; next = await this.guard(chunks.next())) {
      yield next.value as Buffer;
    }
    this.socket?.end();
    await this.finish();
  }

  async close(): Promise<void> {
    const { control, verdict } = this;
    control.failureListeners.delete(this.cut);
    this.request.signal?.removeEventListener('abort', this.onAbort);
    this.cut(broken('The transfer was given up.'));
    control.setTransferring(false);
    if (!verdict) return;
    if (this.settled) return void (await this.queued?.catch(() => {}));
    // Let the server finish with the file. Servers differ in how many replies a cut transfer gets, so then hang up.
    await this.soon(verdict);
    control.close();
  }

  private async finish(): Promise<Reply[]> {
    this.control.setTransferring(false);
    const reply = await (this.verdict as Promise<Reply>);
    if (!isDone(reply)) throw new Refused(reply, this.begun);
    if (this.cause) throw this.cause;
    this.server.hasCarriedData = true;
    const { after = [] } = this.request;
    return after.length > 0 ? (this.queued ?? this.ask(after)) : [];
  }

  private ask(commands: readonly string[]): Promise<Reply[]> {
    const asking = this.control.sendAll([...commands, ...sparePortCommands(this.server)]).then((replies) => {
      keepSparePort(this.control, replies[commands.length]);
      return replies.slice(0, commands.length);
    });
    return inBackground(asking);
  }

  private async connect(): Promise<Socket> {
    const raw = await this.guard(this.channel.socket);
    this.socket = this.server.security === 'none' ? raw : await this.guard(secureData(this.server, this.control, raw));
    return this.socket.on('error', () => {});
  }

  /** Times one wait on the data connection. If that breaks, the server's own account of it is the better error. */
  private async guard<T>(wait: Promise<T>): Promise<T> {
    const { host, timeoutMs } = this.server;
    const [verb] = this.request.command.split(' ', 1);
    const onSilence = () =>
      this.control.fail(broken(`${host} was silent for ${timeoutMs / 1000} s during ${verb}.`, { hint: DATA_HINT }));
    const timer = setTimeout(onSilence, timeoutMs);
    let cause: unknown;
    try {
      const result = await wait;
      if (!this.cause) return result;
    } catch (error) {
      cause = error;
    } finally {
      clearTimeout(timer);
    }
    if (cause instanceof EnmusterError && !isTransient(cause) && !this.cause) throw cause;
    if (!this.cause) await this.soon(this.verdict);
    throw (
      this.cause ??
      broken(`The data connection broke during ${verb}.`, { reply: messageOf(cause), hint: DATA_HINT, cause })
    );
  }

  private async soon(reply: Promise<Reply> | undefined): Promise<void> {
    await Promise.race([reply?.catch(() => {}), delay(this.server.patienceMs / 3, undefined, { ref: false })]);
  }

  private readonly cut = (cause: Error): void => {
    this.cause ??= cause;
    this.socket?.destroy();
    this.channel.close();
  };

  private readonly onAbort = (): void => {
    this.cut(interrupted());
    // This ends any wait for a reply that doesn't come.
    this.soon(this.verdict).then(() => this.settled || this.control.close());
  };
}

function written(write: (done: (error?: Error | null) => void) => void): Promise<void> {
  return new Promise((resolve, reject) => write((error) => (error ? reject(error) : resolve())));
}
