import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { sleep } from '../base/concurrency.ts';

const LONGEST_WAIT_MS = 30;
const CACHED_LOOKUP_MS = 2;

/** Node sends a new socket's first packet from the event loop, once it has the host's address. */
export function untilFirstPacket(): Promise<void> {
  return sleep(CACHED_LOOKUP_MS);
}

/** Waits a moment for `connecting` to open a socket, and send its first packet. */
export async function untilDialled(connecting: Promise<unknown>): Promise<void> {
  let end = () => {};
  const ended = new Promise<void>((resolve) => {
    end = resolve;
  });
  const timer = setTimeout(end, LONGEST_WAIT_MS);
  subscribe('net.client.socket', end);
  connecting.then(end, end);
  await ended;
  clearTimeout(timer);
  unsubscribe('net.client.socket', end);
  await untilFirstPacket();
}
