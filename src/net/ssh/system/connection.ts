import type { Socket } from 'node:net';
import { Duplex, PassThrough } from 'node:stream';
import type { Context } from '../../../base/context.ts';
import { EnmusterError } from '../../../base/errors.ts';
import { type Channel, SshConnection } from '../connection.ts';
import { isRunning } from './masters.ts';
import { startTied, type Tied } from './program.ts';

export interface SessionOptions {
  readonly peer: string;
  readonly software: string;
  /** `ssh` with its options, and then the words that name the host. */
  readonly command: readonly string[];
  readonly to: readonly string[];
  readonly cwd: string;
  readonly env: Context['env'];
  readonly timeoutMs: number;
  readonly master?: {
    readonly path: string;
    readonly socket: Socket;
    lastWords?(): string | undefined;
    /** Given for a master that we didn't start, which may send no keep-alives. */
    onSilence?(): void;
  };
}

const CHECKS_PER_TIMEOUT = 4;
/** What `ssh` exits with when the failure is its own. */
const SSH_FAILED = 255;

/** Sessions that are each a run of `ssh`. */
export class SystemConnection extends SshConnection {
  readonly software: string;
  private silentChecks = 0;

  constructor(private readonly options: SessionOptions) {
    super();
    const { master, software, timeoutMs, peer } = options;
    this.software = software;
    master?.socket.on('close', () => this.fail(this.lost()));
    this.watch(() => master?.socket.destroy());
    if (!master?.onSilence) return;
    const watchdog = setInterval(() => {
      // Any end of a session, even a refusal, takes a word from the host.
      if (++this.silentChecks === 2) this.open(['-s'], 'sftp').end().resume();
      if (this.silentChecks <= CHECKS_PER_TIMEOUT) return;
      master.onSilence?.();
      this.fail(this.broken(`The master connection to ${peer} was silent for ${timeoutMs / 1000} s.`));
    }, timeoutMs / CHECKS_PER_TIMEOUT).unref();
    this.watch(() => clearInterval(watchdog));
  }

  async exec(command: string): Promise<Channel> {
    return this.open([], command);
  }

  async subsystem(name: string): Promise<Channel> {
    return this.open(['-s'], name);
  }

  /** `ssh` reads no faster than it can send. */
  async drained(): Promise<void> {}

  close(): void {
    this.fail(this.broken(`The connection to ${this.options.peer} was closed.`));
  }

  private open(flags: readonly string[], remote: string): Session {
    if (this.failure) throw this.failure;
    const { command, to, master, cwd, env } = this.options;
    const session = new Session({
      start: () => startTied([...command, ...flags, ...to, remote], { cwd, env }),
      onLife: () => {
        this.silentChecks = 0;
      },
      checkConnection: async () => {
        if (master && !(await isRunning(master.path))) this.fail(this.lost());
      },
    });
    session.on(
      'close',
      this.watch(() => session.close()),
    );
    return session;
  }

  private lost(): EnmusterError {
    return this.broken(`The connection to ${this.options.peer} was lost.`).with({
      reply: this.options.master?.lastWords?.(),
    });
  }

  private broken(message: string): EnmusterError {
    return new EnmusterError('connect', message, { reason: 'transient' });
  }
}

interface SessionHooks {
  start(): Tied;
  onLife(): void;
  /** Runs before the session's end is told, so that a broken connection is not taken for a refusal or a status. */
  checkConnection(): Promise<void>;
}

class Session extends Duplex implements Channel {
  readonly stderr = new PassThrough();
  private ssh!: Tied;
  /** What was sent before the host first spoke, for a second try. */
  private opening?: Buffer[] = [];
  private closing = false;

  constructor(private readonly hooks: SessionHooks) {
    super({ autoDestroy: false });
    this.on('error', () => {});
    this.run();
  }

  close(): void {
    this.closing = true;
    this.ssh.stop();
    for (const stream of this.ssh.child.stdio.slice(0, 3)) stream?.destroy();
  }

  override _read(): void {
    this.ssh.child.stdout.resume();
  }

  override _write(chunk: Buffer, _: BufferEncoding, done: () => void): void {
    const isOpening = this.opening?.push(chunk);
    this.ssh.child.stdin.write(chunk, () => {
      // A large write ends only once the host has made room for it.
      if (!isOpening && chunk.length > 65_536) this.hooks.onLife();
      done();
    });
  }

  override _final(done: () => void): void {
    this.ssh.child.stdin.end();
    done();
  }

  private run(mayRepeat = true): void {
    this.ssh = this.hooks.start();
    const { child } = this.ssh;
    let refused = false;
    child.stdout.on('data', (chunk: Buffer) => {
      this.opening = undefined;
      this.hooks.onLife();
      if (!this.push(chunk)) child.stdout.pause();
    });
    child.stderr.on('data', (chunk: Buffer) => {
      refused ||= chunk.includes('Session open refused');
      this.stderr.write(chunk);
    });
    child.on('close', async (status) => {
      if (!this.closing) this.hooks.onLife();
      if (status === SSH_FAILED && !this.closing) await this.hooks.checkConnection();
      // OpenSSH counts a session that was closed a moment ago against MaxSessions.
      if (refused && mayRepeat && this.opening && !this.closing) return this.repeat(this.opening);
      this.emit('exit', status);
      this.on('end', () => this.destroy()).push(null);
      // Nobody may be reading an idle session.
      this.read(0);
    });
  }

  private repeat(opening: readonly Buffer[]): void {
    this.run(false);
    for (const chunk of opening) this.ssh.child.stdin.write(chunk);
    if (this.writableEnded) this.ssh.child.stdin.end();
  }
}
