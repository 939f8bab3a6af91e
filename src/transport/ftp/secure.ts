import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { Control } from './control.ts';
import type { Server } from './server.ts';

/** Loaded late: plain FTP doesn't pay for TLS. */
const loadTls = () => import('../../net/tls.ts');

/**
 * ProFTPD and Pure-FTPd read a few kB of a TLS record, and then wait for the network with the rest of it unread. A
 * burst of commands in small records never leaves them that way.
 */
const CONTROL_RECORD_BYTES = 512;

export async function secureControl(server: Server, socket: Socket): Promise<TLSSocket> {
  const control = await secure(server, socket);
  control.setMaxSendFragment(CONTROL_RECORD_BYTES);
  return control;
}

async function secure(server: Server, socket: Socket, session?: Buffer): Promise<TLSSocket> {
  const { host, context, timeoutMs, target } = server;
  const { startTls } = await loadTls();
  return startTls(socket, { host, settings: target.tls, context, timeoutMs, session, maxVersion: target.ftp.maxTls });
}

/** Resumes the control connection's session, by which servers know that both connections are one client's. */
export async function secureData(server: Server, control: Control, socket: Socket): Promise<TLSSocket> {
  const { latestSession } = await loadTls();
  const data = await secure(server, socket, control.dataSession ?? latestSession(control.socket as TLSSocket));
  return data.on('session', (ticket) => {
    if (data.isSessionReused()) control.dataSession = ticket;
  });
}

/** Explains an error on a socket under TLS. */
export async function explainTls(server: Server, cause: unknown): Promise<Error> {
  return (await loadTls()).tlsFailure(cause, server.host);
}
