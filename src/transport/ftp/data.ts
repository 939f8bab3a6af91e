import { once } from 'node:events';
import { type AddressInfo, createServer, isIPv4, type Socket } from 'node:net';
import { inBackground } from '../../base/concurrency.ts';
import { EnmusterError, isTransient, messageOf, throwIfAborted } from '../../base/errors.ts';
import { limiterOf, limitWrites } from '../../net/rate.ts';
import type { Control } from './control.ts';
import { broken, DATA_HINT } from './refusals.ts';
import { isDone, passivePortIn, type Reply, textOf } from './replies.ts';
import type { Server } from './server.ts';

/** Servers stop listening on a port that goes unused. */
const SPARE_LIFE_MS = 5000;

/** A data connection that is ready for a transfer command. */
export interface DataChannel {
  /** In active mode this resolves only after the command. */
  readonly socket: Promise<Socket>;
  /** Its port was asked for ahead of need. */
  readonly spare?: boolean;
  close(): void;
}

/** To put at the end of a burst, so that the next transfer need not wait a round trip for its port. */
export function sparePortCommands(server: Server): string[] {
  return server.pipelining && !server.target.ftp.active ? [server.passiveCommand] : [];
}

export function keepSparePort(control: Control, reply: Reply | undefined): void {
  const port = reply && passivePortIn(reply);
  if (port) control.spare = { port, at: Date.now() };
}

export function openData(server: Server, control: Control, signal?: AbortSignal): Promise<DataChannel> {
  return server.target.ftp.active ? listen(server, control) : dialPassive(server, control, signal);
}

async function dialPassive(server: Server, control: Control, signal?: AbortSignal): Promise<DataChannel> {
  const { spare } = control;
  control.spare = undefined;
  const commands = server.extended ? ['EPSV', 'PASV'] : ['PASV'];
  const offers = spare && Date.now() - spare.at < SPARE_LIFE_MS ? [spare.port, ...commands] : commands;
  // The name may stand for several machines, and only the one that holds the control connection is listening.
  const host = (server.dialer.direct && control.addresses.remote) || server.host;
  let words: string | undefined;
  let silent = false;
  for (const offer of offers) {
    if (silent && offer === 'EPSV') continue;
    const reply = typeof offer === 'string' ? await control.send(offer) : undefined;
    const port = reply ? passivePortIn(reply) : (offer as number);
    if (!port) {
      words ??= reply && textOf(reply);
      continue;
    }
    // A firewall that reads only PASV drops the packets to any other port, so don't wait long the first time.
    const brief =
      offer !== 'PASV' && server.extended && !server.hasCarriedData
        ? AbortSignal.timeout(server.patienceMs)
        : undefined;
    try {
      const socket = await server.dialer.dial(host, port, brief ?? signal);
      socket.on('error', () => {});
      if (offer === 'PASV' && server.extended) server.context.detail('EPSV does not work here: using PASV.');
      if (offer === 'PASV') server.extended = false;
      return { socket: Promise.resolve(socket), spare: !reply, close: () => socket.destroy() };
    } catch (error) {
      throwIfAborted(signal);
      silent = brief?.aborted ?? false;
      if (silent) continue;
      if (!isTransient(error) && offer === 'PASV') throw error;
      words = (error as EnmusterError).details?.reply ?? messageOf(error);
    }
  }
  throw broken(`Could not open a data connection to ${server.host}.`, { reply: words, hint: DATA_HINT });
}

async function listen(server: Server, control: Control): Promise<DataChannel> {
  const { local = '', remote } = control.addresses;
  const listener = createServer({ noDelay: true });
  let accepted: Socket | undefined;
  let giveUp = () => {};
  const socket = new Promise<Socket>((resolve, reject) => {
    giveUp = () => reject(broken(`${server.host} did not call back with a data connection.`, { hint: DATA_HINT }));
    listener.on('connection', (caller) => {
      caller.on('error', () => {});
      // Whoever else calls would be handed the file.
      if (accepted || caller.remoteAddress !== remote) return void caller.destroy();
      accepted = caller;
      resolve(limitWrites(caller, limiterOf(server.target.network)));
    });
  });
  const close = () => {
    listener.close();
    accepted?.destroy();
    giveUp();
  };
  inBackground(socket);
  try {
    await once(listener.listen(0, local), 'listening');
    await announce(server, control, local, (listener.address() as AddressInfo).port);
    return { socket, close };
  } catch (error) {
    close();
    throw error instanceof EnmusterError ? error : broken(`Could not listen on ${local}.`, { reply: messageOf(error) });
  }
}

async function announce(server: Server, control: Control, address: string, port: number): Promise<void> {
  const extended = `EPRT |${isIPv4(address) ? 1 : 2}|${address.replace(/%.*/, '')}|${port}|`;
  const plain = `PORT ${address.replaceAll('.', ',')},${port >> 8},${port & 0xff}`;
  let reply = server.extended || !isIPv4(address) ? await control.send(extended) : undefined;
  if (!isDone(reply) && isIPv4(address)) {
    reply = await control.send(plain);
    if (isDone(reply)) server.extended = false;
  }
  if (reply && !isDone(reply)) {
    throw new EnmusterError('connect', `${server.host} refused active mode.`, {
      reply: textOf(reply),
      hint: 'Remove "ftp.active". Behind a router, only passive mode works.',
    });
  }
}
