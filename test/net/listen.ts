import { once } from 'node:events';
import { onTestFinished } from 'vitest';

/** Listens on loopback until the running test ends. Resolves to the port. */
export async function listen(server, address = '127.0.0.1') {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(0, address), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return server.address().port;
}
