import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** Two sockets that are connected over loopback, for code that needs a real one in front of a stream. */
export async function socketPair(): Promise<[Socket, Socket]> {
  const server = createServer({ noDelay: true, allowHalfOpen: true });
  const accepted: Socket[] = [];
  server.on('connection', (socket) => accepted.push(socket.on('error', () => {})));
  let inner: Socket | undefined;
  try {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const outer = connect({ host: '127.0.0.1', port: (server.address() as AddressInfo).port, noDelay: true });
    await once(
      outer.on('error', () => {}),
      'connect',
    );
    // Another local program could reach the port too: only our own socket is let into the tunnel.
    const isOurs = (socket: Socket) => socket.remotePort === outer.localPort && socket.remoteAddress === '127.0.0.1';
    for (inner = accepted.find(isOurs); !inner; inner = accepted.find(isOurs)) await once(server, 'connection');
    return [outer, inner];
  } finally {
    server.close();
    for (const socket of accepted) if (socket !== inner) socket.destroy();
  }
}
