import { once } from 'node:events';
import type { Socket } from 'node:net';
import ssh2, { type Algorithms, type ClientChannel } from 'ssh2';
import { EnmusterError, type ErrorDetails, messageOf } from '../../../base/errors.ts';
import { ChannelRefused, SshConnection } from '../connection.ts';
import { noAlgorithm, otherProtocol, ownLimit } from '../refusals.ts';
import { type AuthReply, Wire } from './wire.ts';

export interface ConnectionOptions {
  /** The host and port, for messages. */
  readonly peer: string;
  readonly timeoutMs: number;
  readonly compress: boolean;
  readonly algorithms: Algorithms;
  /** Must answer at once: while it waited, ssh2 would misread what OpenSSH sends next. */
  acceptsKey(key: Buffer): boolean;
}

type ChannelRequest = (done: (error: Error | undefined, channel: ClientChannel) => void) => void;

const CHECKS_PER_TIMEOUT = 4;
/** Servers that only borrow OpenSSH's name lack these. */
const OPENSSH_ALGORITHM = /umac-\d+-etm@openssh\.com|sntrup761x25519-sha512@openssh\.com/;

/** One SSH connection. ssh2 never answers a request once its socket is gone, so every wait here ends with it. */
export class BuiltinConnection extends SshConnection {
  readonly wire: Wire;
  /** The host's key, if `acceptsKey` said no. */
  refusedKey?: Buffer;
  banner = '';

  private readonly client = new ssh2.Client();
  private onReply?: (reply: AuthReply) => void;
  private loggedIn = false;
  private hasChannel = false;
  /** The first session was asked for before its channel was open, and has had no answer. */
  private isAhead = false;
  private offersLikeOpenSsh = false;
  private heard = false;
  private silentChecks = 0;

  constructor(
    private readonly socket: Socket,
    private readonly options: ConnectionOptions,
  ) {
    super();
    const { peer, timeoutMs, compress, algorithms } = options;
    this.client.on('error', (error) => this.fail(this.explain(error)));
    this.client.on('end', () => this.fail(this.lost())).on('close', () => this.fail(this.lost()));
    this.client.on('banner', (text) => {
      this.banner = text;
    });
    this.client.connect({
      sock: socket,
      username: '',
      readyTimeout: 0,
      algorithms: {
        ...algorithms,
        compress: compress ? ['zlib@openssh.com', 'none'] : ['none', 'zlib@openssh.com', 'zlib'],
      },
      hostVerifier: (key: Buffer) => {
        if (!options.acceptsKey(key)) this.refusedKey = Buffer.from(key);
        return !this.refusedKey;
      },
    });
    this.wire = new Wire(this.client, (reply) => {
      this.loggedIn ||= reply.type === 'success';
      this.onReply?.(reply);
    });
    socket.on('data', (data: Buffer) => {
      const mistake = this.heard ? undefined : otherProtocol(peer, data.toString('latin1', 0, 200));
      if (mistake) this.fail(mistake);
      if (!this.loggedIn) this.offersLikeOpenSsh ||= OPENSSH_ALGORITHM.test(data.toString('latin1'));
      this.heard = true;
      this.silentChecks = 0;
    });
    const watchdog = setInterval(() => {
      // During a login, the silence may be ours: a person is typing.
      if (!this.loggedIn && !this.onReply) return;
      if (++this.silentChecks > CHECKS_PER_TIMEOUT) {
        const phase = this.loggedIn ? '' : this.heard ? ' during the login' : ' after we connected';
        this.fail(this.broken(`${peer} was silent for ${timeoutMs / 1000} s${phase}.`));
      } else if (this.loggedIn && this.silentChecks > 1) this.wire.ping();
    }, timeoutMs / CHECKS_PER_TIMEOUT).unref();
    this.watch(() => {
      clearInterval(watchdog);
      socket.destroy();
    });
  }

  get software(): string {
    return this.wire.software;
  }

  /** Sends a message of the login, and waits for the reply. */
  async exchange(send: () => void): Promise<AuthReply> {
    try {
      this.silentChecks = 0;
      return await this.whileOpen((resolve) => {
        this.onReply = resolve;
        send();
      });
    } finally {
      this.onReply = undefined;
    }
  }

  exec(command: string): Promise<ClientChannel> {
    return this.session('exec', command, (done) => this.client.exec(command, done));
  }

  subsystem(name: string): Promise<ClientChannel> {
    return this.session('subsystem', name, (done) => this.client.subsys(name, done));
  }

  forward(host: string, port: number): Promise<ClientChannel> {
    return this.channel((done) => this.client.forwardOut('127.0.0.1', 0, host, port, done));
  }

  /** Waits for the socket's buffer to empty. Some servers grant a window so large that it holds nothing back. */
  async drained(signal?: AbortSignal): Promise<void> {
    if (!this.socket.writableNeedDrain) return;
    await this.whileOpen((resolve) => once(this.socket, 'drain', { signal }).then(resolve, resolve));
  }

  close(): void {
    if (!this.failure && this.loggedIn) this.client.end();
    this.fail(this.broken(`The connection to ${this.options.peer} was closed.`));
  }

  private async whileOpen<T>(start: (resolve: (value: T) => void, reject: (error: Error) => void) => void): Promise<T> {
    let cancel = () => {};
    try {
      return await new Promise<T>((resolve, reject) => {
        if (!this.socket.writable) this.fail(this.lost());
        cancel = this.watch(reject);
        if (!this.failure) start(resolve, reject);
      });
    } finally {
      cancel();
    }
  }

  /** OpenSSH counts a session that was closed a moment ago against MaxSessions, so a refusal gets a second try. */
  private session(kind: 'exec' | 'subsystem', what: string, request: ChannelRequest): Promise<ClientChannel> {
    const isFirst = !this.hasChannel;
    const opening = this.channel(request);
    if (isFirst && !this.failure && this.offersLikeOpenSsh && this.software.startsWith('OpenSSH_')) {
      this.wire.startAhead(kind, what);
      this.isAhead = true;
    }
    return opening
      .catch(() => this.channel(request))
      .finally(() => {
        this.isAhead = false;
      });
  }

  private channel(request: ChannelRequest): Promise<ClientChannel> {
    this.hasChannel = true;
    return this.whileOpen<ClientChannel>((resolve, reject) =>
      request((error, channel) => {
        if (error) reject(new ChannelRefused(error.message.replace(/^\(SSH\) /, '')));
        // A write after the end is reported by the channel's closing.
        else resolve(channel.on('error', () => {}));
      }),
    );
  }

  private explain(cause: Error): EnmusterError {
    const reply = messageOf(cause);
    return reply.includes('no matching')
      ? ownLimit(noAlgorithm(this.options.peer, reply))
      : this.lost({ reply, cause });
  }

  private lost(details: ErrorDetails = {}): EnmusterError {
    const phase = this.loggedIn ? '' : ' before the login was complete';
    // OpenSSH hangs up on a request for a channel that it has refused.
    const hint = this.isAhead
      ? "If this goes on, ask whether the host allows sessions: OpenSSH's MaxSessions may be 0."
      : undefined;
    return this.broken(`The connection to ${this.options.peer} was lost${phase}.`, { hint, ...details });
  }

  private broken(message: string, details: ErrorDetails = {}): EnmusterError {
    return new EnmusterError('connect', message, { reason: this.heard ? 'transient' : 'unreachable', ...details });
  }
}
