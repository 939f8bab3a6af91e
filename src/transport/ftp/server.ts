import type { Context } from '../../base/context.ts';
import type { Target } from '../../model/target.ts';
import { createDialer } from '../../net/dial.ts';
import type { Dialer } from '../../net/dialer.ts';
import { type Charset, charsetOf } from './charset.ts';

const IMPLICIT_PORT = 990;
const PLAIN_PORT = 21;

/** How to reach one server, and what its connections have learnt of it so far. */
export class Server {
  readonly host: string;
  readonly port: number;
  readonly security: 'none' | 'explicit' | 'implicit';
  readonly charset: Charset;
  readonly dialer: Dialer;
  readonly timeoutMs: number;
  /** How long to wait for what should come at once, where giving up only means taking a slower way. */
  readonly patienceMs: number;

  /** The login folder. Absent until the first login. */
  home?: string;
  features = new Map<string, string>();
  product?: 'vsftpd' | 'proftpd' | 'pure-ftpd' | 'pyftpdlib' | 'ftp-srv';
  /** Whether a command may be sent before the one ahead of it is answered. */
  pipelining: boolean;
  /** Whether EPSV and EPRT are to be used, rather than PASV and PORT. */
  extended: boolean;
  hasCarriedData = false;

  constructor(
    readonly target: Target,
    readonly context: Context,
  ) {
    const { scheme, host, port } = target.connection;
    const implicit = scheme === 'ftps' && port !== PLAIN_PORT;
    this.host = host;
    this.port = port ?? (implicit ? IMPLICIT_PORT : PLAIN_PORT);
    this.security = implicit ? 'implicit' : scheme === 'ftp' ? 'none' : 'explicit';
    this.charset = charsetOf(target.ftp.charset);
    this.dialer = createDialer(target, context);
    this.timeoutMs = target.network.timeoutMs;
    this.patienceMs = Math.min(this.timeoutMs, 3000);
    this.pipelining = target.ftp.pipeline;
    this.extended = target.ftp.epsv;
  }

  get passiveCommand(): string {
    return this.extended ? 'EPSV' : 'PASV';
  }

  stopPipelining(): void {
    if (this.pipelining) this.context.detail(`${this.host} mishandles pipelined commands: sending them one by one.`);
    this.pipelining = false;
  }
}
