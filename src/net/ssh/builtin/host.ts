import type { Context } from '../../../base/context.ts';
import { interrupted } from '../../../base/errors.ts';
import type { Credentials, SshSettings } from '../../../model/target.ts';
import type { Dialer } from '../../dialer.ts';
import { addressOf } from '../../handshake.ts';
import type { SshHost } from '../connection.ts';
import { insistOnConfig } from '../needs.ts';
import type { HostConfig } from '../ssh-config/host-config.ts';
import { algorithmsFor } from './algorithms.ts';
import { BuiltinConnection } from './connection.ts';
import { findIdentities } from './identities.ts';
import { type Account, Login } from './login.ts';
import { HostTrust, type TrustSettings } from './trust.ts';

export interface HostOptions {
  readonly config: HostConfig;
  readonly settings: SshSettings & TrustSettings;
  readonly findPassword: Credentials['login'];
  readonly dialer: Dialer;
  readonly timeoutMs: number;
  readonly compress?: boolean;
}

/** An SSH host, reached with ssh2. What one login learns, such as its key and an opened private key, serves the next. */
export class BuiltinHost implements SshHost<BuiltinConnection> {
  readonly peer: string;
  private prepared?: Promise<[HostTrust, Account]>;

  constructor(
    private readonly options: HostOptions,
    private readonly context: Context,
  ) {
    this.peer = addressOf(options.config.host, options.config.port);
  }

  async connect(signal?: AbortSignal): Promise<BuiltinConnection> {
    this.prepared ??= this.prepare();
    const [trust, account] = await this.prepared;
    const { config, dialer, timeoutMs, compress = false } = this.options;
    const login = new Login(account, this.peer, this.context);
    for (;;) {
      const connection = new BuiltinConnection(await dialer.dial(config.host, config.port, signal), {
        peer: this.peer,
        timeoutMs,
        compress,
        algorithms: algorithmsFor(config, trust.algorithms()),
        acceptsKey: (key) => trust.accepts(key),
      });
      const abort = () => connection.fail(interrupted());
      signal?.addEventListener('abort', abort);
      try {
        await connection.exchange(() => {});
        this.context.trace?.(`${this.peer} runs ${connection.wire.software}, and its key is accepted`);
        if (await login.run(connection)) return connection;
        connection.close();
      } catch (error) {
        connection.close();
        if (signal?.aborted) throw interrupted();
        if (connection.refusedKey) await trust.reconsider(connection.refusedKey);
        else {
          if (connection.failure?.details.reply?.includes('no matching host key')) trust.throwIfPinMissed();
          throw error;
        }
      } finally {
        signal?.removeEventListener('abort', abort);
      }
    }
  }

  private async prepare(): Promise<[HostTrust, Account]> {
    const { config, settings, findPassword } = this.options;
    const notes = new Set(await insistOnConfig(config, settings));
    const trust = HostTrust.load(config, settings, this.context);
    const identities = await findIdentities(config, settings, this.context, notes);
    for (const note of notes) this.context.detail(note);
    return [trust, { config, user: config.user, identities, notes, findPassword }];
  }
}
