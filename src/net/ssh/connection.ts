import type { Duplex, Readable } from 'node:stream';
import type { EnmusterError } from '../../base/errors.ts';

/** A command or subsystem on the host. It emits `exit` with the status, if the host tells one, and then `close`. */
export interface Channel extends Duplex {
  readonly stderr: Readable;
  /** Hangs up. */
  close(): void;
}

/** The host is there, and said no to a channel. */
export class ChannelRefused extends Error {}

/** A host that can be logged in to, by either client. */
export interface SshHost<C extends SshConnection = SshConnection> {
  /** The host and port, for messages. */
  readonly peer: string;
  /** A new connection, verified and logged in. `signal` only ends the attempt. */
  connect(signal?: AbortSignal): Promise<C>;
}

/** One verified connection, as the transports see it. */
export abstract class SshConnection {
  /** Why it can no longer be used. */
  failure?: EnmusterError;
  private readonly watchers = new Set<(failure: EnmusterError) => void>();

  /** The host's program and version; empty if another program logged in. */
  abstract readonly software: string;

  /** A refusal is either a `ChannelRefused`, or a channel that closes with the reason on its `stderr`. */
  abstract exec(command: string): Promise<Channel>;

  abstract subsystem(name: string): Promise<Channel>;

  /** Waits until the connection itself has room, which a channel's own `drain` may not tell. */
  abstract drained(signal?: AbortSignal): Promise<void>;

  abstract close(): void;

  /** Calls `watcher` when the connection ends, or now if it has. Returns a function that cancels this. */
  watch(watcher: (failure: EnmusterError) => void): () => void {
    if (this.failure) watcher(this.failure);
    else this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }

  fail(failure: EnmusterError): void {
    if (this.failure) return;
    this.failure = failure;
    for (const watcher of this.watchers) watcher(failure);
    this.watchers.clear();
  }
}
