import { EnmusterError, interrupted } from '../../base/errors.ts';
import type { SshConnection, SshHost } from './connection.ts';

/** Holds one connection and what `start` sets up on it, and makes both anew once the connection has broken. */
export class Reconnecting<T, C extends SshConnection> {
  private connection?: C;
  private session?: Promise<T>;
  private readonly closing = new AbortController();

  constructor(
    private readonly host: SshHost<C>,
    private readonly start: (connection: C) => Promise<T>,
  ) {}

  /** `signal` ends an attempt to connect that this call begins. */
  get(signal?: AbortSignal): Promise<T> {
    if (this.closing.signal.aborted) {
      return Promise.reject(new EnmusterError('connect', `The connection to ${this.host.peer} is closed.`));
    }
    if (!this.session || this.connection?.failure) {
      this.connection = undefined;
      this.session = this.open(signal ? AbortSignal.any([signal, this.closing.signal]) : this.closing.signal);
    }
    return this.session;
  }

  close(): void {
    this.closing.abort();
    this.connection?.close();
  }

  private async open(signal: AbortSignal): Promise<T> {
    let connection: C | undefined;
    const abort = () => connection?.fail(interrupted());
    try {
      connection = await this.host.connect(signal);
      signal.addEventListener('abort', abort);
      if (signal.aborted) abort();
      const session = await this.start(connection);
      this.connection = connection;
      return session;
    } catch (error) {
      connection?.close();
      // A refused login stays refused: trying again could lock the account.
      if (!(error instanceof EnmusterError && error.details.reason === 'login')) this.session = undefined;
      throw error;
    } finally {
      signal.removeEventListener('abort', abort);
    }
  }
}
