import type { Socket } from 'node:net';
import { inBackground } from '../../base/concurrency.ts';
import { EnmusterError, messageOf } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { liftLimit } from '../../net/rate.ts';
import { frameForProftpd, unpadded } from './proftpd.ts';
import { broken } from './refusals.ts';
import { NotAReply, type Reply, ReplyParser, textOf } from './replies.ts';
import type { Server } from './server.ts';

const REPLY_BYTES = 1024 * 1024;
const TRACED_LINES = 40;

/** The codes below 400 that can answer a command. Any other means that replies and commands are out of step. */
const SUCCESS: Readonly<Record<string, RegExp>> = {
  USER: /^(23|33)/,
  PASS: /^(20|23|33)/,
  AUTH: /^(234|334)/,
  FEAT: /^2[01]/,
  NOOP: /^2(00|50)/,
  PWD: /^257/,
  EPSV: /^22[79]/,
  PASV: /^227/,
  SIZE: /^213/,
  MDTM: /^2(13|5)/,
  STAT: /^2[01]/,
  RNFR: /^350/,
  REST: /^350/,
};

export interface SendOptions {
  /** Give up soon on each reply but the first: the commands test whether the server can take a burst. */
  readonly impatient?: boolean;
  /** This many of the last bytes are written only after the first reply. */
  readonly holdsBack?: number;
  /** A transfer has begun. */
  onPreliminary?(): void;
}

interface Pending extends SendOptions {
  /** Empty for the greeting. */
  readonly verb: string;
  /** It was sent before the command ahead of it was answered. */
  readonly pipelined: boolean;
  resolve(reply: Reply): void;
  reject(error: EnmusterError): void;
}

/** One control connection: it sends commands, and pairs each with its reply. After any doubt about that it is dead. */
export class Control {
  /** A passive port that was asked for ahead of need. */
  spare?: { readonly port: number; readonly at: number };
  /** The newest TLS session of a data connection, for servers that take a ticket only once. */
  dataSession?: Buffer;
  failure?: EnmusterError;
  readonly failureListeners = new Set<(error: EnmusterError) => void>();
  /** The addresses of both ends, which mean nothing through a proxy or tunnel. */
  readonly addresses: { readonly local?: string; readonly remote?: string };

  private readonly parser: ReplyParser;
  private readonly pending: Pending[] = [];
  private timer?: NodeJS.Timeout;
  private transferring = false;

  constructor(
    public socket: Socket,
    private readonly server: Server,
    private readonly id: number,
  ) {
    this.parser = new ReplyParser((bytes) => {
      const line = server.charset.decode(bytes);
      return server.product === 'proftpd' ? unpadded(line) : line;
    });
    this.addresses = { local: socket.localAddress, remote: socket.remoteAddress };
    socket.on('error', () => {});
    // "limitRate" is for files: commands that waited their turn would draw out the switch.
    liftLimit(socket);
  }

  /** Starts reading, and resolves to the greeting. */
  greeting(): Promise<Reply> {
    const reply = this.expect('', {});
    this.listen();
    this.watch();
    return reply;
  }

  /** Goes on over the socket that `wrap` makes of the present one. */
  async upgrade(wrap: (socket: Socket) => Promise<Socket>): Promise<void> {
    // What came in clear text must never pass for something said under TLS.
    if (!this.parser.isEmpty) this.fail(broken(`${this.server.host} sent clear text after agreeing to TLS.`));
    if (this.failure) throw this.failure;
    this.socket.off('data', this.onData).off('error', this.onError).off('close', this.onClose);
    this.socket = await wrap(this.socket);
    if (this.failure) this.socket.destroy();
  }

  listen(): void {
    this.socket.on('data', this.onData).on('error', this.onError).on('close', this.onClose).resume();
  }

  send(command: string, options?: SendOptions): Promise<Reply> {
    return this.burst([command], options)[0] as Promise<Reply>;
  }

  /** Writes the commands at once. A refusal is a reply like any other; only a dead connection rejects. */
  burst(commands: readonly string[], options: SendOptions = {}): Promise<Reply>[] {
    const { failure } = this;
    if (failure) return commands.map(() => inBackground(Promise.reject(failure)));
    const lines = commands.map((command) => this.encode(command));
    const wasIdle = this.pending.length === 0;
    const replies = commands.map((command, index) => {
      const [verb = ''] = command.split(' ', 1);
      this.server.context.trace?.(`ftp ${this.id} > ${verb === 'PASS' ? 'PASS ***' : command}`);
      return this.expect(verb, { ...options, impatient: options.impatient && index > 0 });
    });
    const inBurst = lines.length > 1 || !wasIdle;
    const pieces = this.server.product === 'proftpd' ? frameForProftpd(lines, inBurst) : [Buffer.concat(lines)];
    if (options.holdsBack) {
      const last = pieces.pop() as Buffer;
      pieces.push(last.subarray(0, -options.holdsBack));
      const rest = last.subarray(-options.holdsBack);
      inBackground(Promise.resolve(replies[0]).then(() => this.socket.write(rest)));
    }
    for (const piece of pieces) if (piece.length > 0) this.socket.write(piece);
    if (wasIdle) this.watch();
    return replies;
  }

  /** The replies in order: by one burst, or one by one where the server needs that. */
  async sendAll(commands: readonly string[], options?: SendOptions): Promise<Reply[]> {
    if (this.server.pipelining) return Promise.all(this.burst(commands, options));
    const replies: Reply[] = [];
    for (const command of commands) replies.push(await this.send(command));
    return replies;
  }

  /** While data moves the control connection is silent, and it is the data connection that is timed. */
  setTransferring(transferring: boolean): void {
    this.transferring = transferring;
    this.watch();
  }

  fail(error: EnmusterError): void {
    if (this.failure) return;
    this.failure = error;
    clearTimeout(this.timer);
    this.socket.destroy();
    for (const listener of this.failureListeners) listener(error);
    for (const { reject } of this.pending.splice(0)) reject(error);
  }

  close(): void {
    if (!this.failure && this.pending.length === 0 && this.socket.writable) this.socket.write('QUIT\r\n');
    this.fail(broken('The connection is closed.'));
  }

  private expect(verb: string, options: SendOptions): Promise<Reply> {
    const pipelined = this.pending.length > 0;
    return inBackground(
      new Promise((resolve, reject) => this.pending.push({ ...options, verb, pipelined, resolve, reject })),
    );
  }

  private encode(command: string): Buffer {
    if (/[\r\n\0]/.test(command)) throw new EnmusterError('other', 'An FTP command must be one line.');
    const line = `${command}\r\n`;
    return this.server.charset.encode(line) ?? Buffer.from(line);
  }

  private readonly onData = (chunk: Buffer): void => {
    try {
      for (const reply of this.parser.push(chunk)) this.onReply(reply);
    } catch (error) {
      if (!(error instanceof NotAReply)) throw error;
      this.outOfStep(error.message);
    }
    const limit = this.pending[0]?.verb === 'STAT' ? LIMITS.listingBytes : REPLY_BYTES;
    if (this.parser.held > limit) {
      this.fail(new EnmusterError('download', `${this.server.host} sent a reply of more than ${limit} bytes.`));
    }
    this.watch();
  };

  private onReply(reply: Reply): void {
    if (this.failure) return;
    const { trace } = this.server.context;
    const head = this.pending[0];
    if (trace) for (const line of reply.lines.slice(0, TRACED_LINES)) trace(`ftp ${this.id} < ${line}`);
    if (reply.code === 421) {
      this.fail(broken(`${this.server.host} ended the connection${this.phase}.`, { reply: textOf(reply) }));
    } else if (head && reply.code < 200) {
      head.onPreliminary?.();
    } else if (head && (reply.code >= 400 || (SUCCESS[head.verb] ?? /^2/).test(String(reply.code)))) {
      this.pending.shift();
      head.resolve(reply);
    } else {
      this.outOfStep(textOf(reply));
    }
  }

  private outOfStep(reply: string): void {
    const { host, port } = this.server;
    if (this.pending[0]?.verb === '') {
      const ssh = reply.startsWith('SSH-');
      const hint = ssh ? 'Use an sftp:// or ssh:// URL.' : 'Check the scheme and the port of the URL.';
      const message = `Port ${port} of ${host} speaks ${ssh ? 'SSH, not FTP' : 'something other than FTP'}.`;
      this.fail(new EnmusterError('connect', message, { reason: 'unreachable', reply, hint }));
      return;
    }
    if (this.pending.some(({ pipelined }) => pipelined)) this.server.stopPipelining();
    this.fail(broken(`${host} sent a reply out of turn${this.phase}.`, { reply }));
  }

  private readonly onError = (cause: Error): void => {
    this.fail(broken(`The connection to ${this.server.host} broke${this.phase}.`, { reply: messageOf(cause), cause }));
  };

  private readonly onClose = (): void => {
    this.fail(broken(`${this.server.host} closed the connection${this.phase}.`));
  };

  private get phase(): string {
    const verb = this.pending[0]?.verb;
    if (verb === undefined) return '';
    if (verb === '') return ' before its greeting';
    return verb === 'USER' || verb === 'PASS' ? ' during the login' : ` during ${verb}`;
  }

  private watch(): void {
    clearTimeout(this.timer);
    const head = this.pending[0];
    if (!head || this.transferring) return;
    const { host, security, patienceMs, timeoutMs } = this.server;
    const limit = head.impatient ? patienceMs : timeoutMs;
    this.timer = setTimeout(() => {
      if (head.pipelined) this.server.stopPipelining();
      const mayWantTls = head.verb === '' && security !== 'implicit';
      const hint = mayWantTls
        ? 'If the port expects TLS from the start, use ftps://.'
        : 'If it is only slow, raise "timeout".';
      const reason = head.verb === '' ? 'unreachable' : 'transient';
      this.fail(broken(`${host} was silent for ${limit / 1000} s${this.phase}.`, { hint, reason }));
    }, limit);
  }
}
