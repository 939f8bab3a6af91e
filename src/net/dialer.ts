import type { Socket } from 'node:net';

/** Opens TCP connections the way a target asks: through its proxy and tunnel, from `bind`, within `limitRate`. */
export interface Dialer {
  /** False through a proxy or a tunnel: the socket's addresses are then not the host's, and nothing can call back. */
  readonly direct: boolean;
  /**
   * Resolves to a connected socket with Nagle off, fit to be wrapped in TLS. Rejects with a `connect` error, whose
   * reason is `unreachable` if the host refused or stayed silent for the time-out, or `interrupted` on `signal`.
   */
  dial(host: string, port: number, signal?: AbortSignal): Promise<Socket>;
  close(): void;
}
