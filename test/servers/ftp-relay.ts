import { once } from 'node:events';
import { existsSync, rmSync, statSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

export const HANG_UP = Symbol('hang up');
export const SILENCE = Symbol('silence');
export const RESET = Symbol('reset');

/**
 * Makes a real plain-FTP server misbehave, for the running test. `relay.faults` can be changed at any time:
 *
 * - `greeting`: sent in place of the server's.
 * - `burst(lines)`: the commands to keep, of those that came in one packet.
 * - `command({verb, argument, line, forward, connection})`: a reply, `HANG_UP` or `SILENCE`; `undefined` passes the
 *   command on. `forward(line)` resolves to the server's reply. `connection.count` counts the connection's commands.
 * - `upload(bytes, command)`: the bytes that the server gets.
 * - `download(bytes, command)`: the bytes that the client gets, or `RESET`. Listings pass through here too.
 * - `verdict(reply, command)`: the final reply of a transfer.
 * - `deadEpsv`: EPSV names a port where nothing listens.
 *
 * `relay.commands` holds every command that was kept.
 */
export async function startFtpRelay(host, port, faults = {}) {
  const open = new Set();
  const keep = (socket) => {
    open.add(socket.on('error', () => {}).on('close', () => open.delete(socket)));
    return socket;
  };
  const listen = async (onConnection) => {
    const server = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => onConnection(keep(socket)));
    await once(keep(server).listen(0, host.address), 'listening');
    return server;
  };
  const dial = (to) => keep(connect({ port: to, host: host.address, noDelay: true }));
  const relay = { faults, commands: [], connections: 0 };
  relay.port = (await listen((client) => serve(client, relay, { listen, dial, port }))).address().port;
  onTestFinished(() => {
    for (const socket of open) socket.destroy ? socket.destroy() : socket.close();
  });
  return relay;
}

function serve(client, relay, { listen, dial, port }) {
  relay.connections++;
  const upstream = dial(port);
  const lines = createInterface({ input: upstream, crlfDelay: Infinity })
    .on('error', () => {})
    [Symbol.asyncIterator]();
  const connection = { count: 0 };
  const say = (reply) => client.write(`${reply}\r\n`);
  const hangUp = () => {
    client.end();
    upstream.destroy();
  };
  let passive = null;

  async function readReply() {
    const reply = [];
    do {
      const { value, done } = await lines.next();
      if (done) throw new Error('The server hung up.');
      reply.push(value);
    } while (!reply.at(-1).startsWith(`${reply[0].slice(0, 3)} `));
    return reply.join('\r\n');
  }
  function forward(line) {
    upstream.write(`${line}\r\n`);
    return readReply();
  }
  async function offerPort(verb) {
    passive?.server.close();
    let arrived = null;
    const socket = new Promise((resolve) => {
      arrived = resolve;
    });
    passive = { socket, server: await listen(arrived) };
    const { port } = passive.server.address();
    if (verb === 'PASV') return `227 Entering Passive Mode (127,0,0,1,${port >> 8},${port & 255})`;
    if (relay.faults.deadEpsv) passive.server.close();
    return `229 Entering Extended Passive Mode (|||${port}|)`;
  }
  async function transfer(command) {
    const { upload, download, verdict } = relay.faults;
    const near = await passive.socket;
    const far = dial(Number(/\|(\d+)\|/.exec(await forward('EPSV'))[1]));
    const first = await forward(command.line);
    if (!first.startsWith('1')) return first;
    say(first);
    if (/^(STOR|APPE)$/.test(command.verb)) {
      const bytes = await buffer(near);
      far.end(upload?.(bytes, command) ?? bytes);
    } else {
      const received = await buffer(far);
      const bytes = download?.(received, command) ?? received;
      if (bytes === RESET) near.resetAndDestroy();
      else near.end(bytes);
    }
    const last = await readReply();
    return verdict?.(last, command) ?? last;
  }
  async function answer(line) {
    const [verb] = line.split(' ', 1);
    const command = { verb, argument: line.slice(verb.length + 1), line, forward, connection };
    relay.commands.push(line);
    connection.count++;
    let reply = await relay.faults.command?.(command);
    if (reply === SILENCE) return new Promise(() => {});
    if (reply === HANG_UP) throw new Error('Hanging up.');
    if (/^(EPSV|PASV)$/.test(verb)) reply ??= await offerPort(verb);
    else if (/^(STOR|APPE|RETR|LIST|MLSD)$/.test(verb)) reply ??= await transfer(command);
    reply ??= await forward(line);
    say(reply);
    if (reply.startsWith('421')) throw new Error('Hanging up.');
  }

  let turn = readReply().then((greeting) => {
    if (relay.faults.greeting !== SILENCE) say(relay.faults.greeting ?? greeting);
  });
  let partial = '';
  turn.catch(hangUp);
  client.setEncoding('utf8').on('data', (text) => {
    const whole = (partial + text).split('\r\n');
    partial = whole.pop();
    for (const line of relay.faults.burst?.(whole) ?? whole) turn = turn.then(() => answer(line));
    turn.catch(hangUp);
  });
  client.on('end', () => turn.then(hangUp, () => {})).on('close', () => upstream.destroy());
}

/** Faults that are each one kind of bad server. Those that take `host` need a server that keeps to the home. */
export const FTP_FAULTS = {
  /** Drops the tail of uploads, the first `times` times, and answers 226. */
  dropsTail(pattern = /./, times = 1) {
    let left = times;
    const upload = (bytes, { argument }) =>
      pattern.test(argument) && bytes.length > 1 && left-- > 0 ? bytes.subarray(0, bytes.length >> 1) : bytes;
    return { upload };
  },

  /** Answers 552 once it has taken a part of a matching upload. */
  overQuota: (pattern) => ({
    upload: (bytes, { argument }) => (pattern.test(argument) ? bytes.subarray(0, bytes.length >> 1) : bytes),
    verdict: (reply, { verb, argument }) => (verb === 'STOR' && pattern.test(argument) ? '552 Quota exceeded' : reply),
  }),

  hangsUpAfter: (count) => ({
    command: ({ connection }) => (connection.count > count ? '421 Too many commands' : undefined),
  }),

  /** Leaves out of listings the lines that `keep(line, index)` doesn't want. */
  filtersListings(keep) {
    const filter = (lines) => lines.filter((line, index) => line === '' || keep(line, index));
    return {
      download: (bytes, { verb }) => (verb === 'RETR' ? bytes : filter(String(bytes).split('\r\n')).join('\r\n')),
      async command({ verb, line, forward }) {
        if (verb !== 'STAT') return undefined;
        const lines = (await forward(line)).split('\r\n');
        return lines.length < 3
          ? lines.join('\r\n')
          : [lines[0], ...filter(lines.slice(1, -1)), lines.at(-1)].join('\r\n');
      },
    };
  },

  hidesDotFiles: () => FTP_FAULTS.filtersListings((line) => !/ \.\S*$/.test(line)),

  refusesDotNames: () => ({
    command: ({ verb, argument }) =>
      /^(MKD|STOR|RNTO)$/.test(verb) && argument.includes('/.') ? '553 Prohibited file name' : undefined,
  }),

  /** As on Windows. The source is forgotten, as after any RNTO. */
  refusesOverwritingRename: (host) => ({
    async command({ verb, argument, forward }) {
      if (verb !== 'RNTO' || !existsSync(join(host.home, argument))) return undefined;
      const reply = await forward('RNTO /no/such/folder');
      return reply.startsWith('503') ? reply : '550 Cannot create a file when that file already exists.';
    },
  }),

  removesFullFolders: (host) => ({
    command({ verb, argument }) {
      const path = join(host.home, argument);
      if (verb !== 'RMD' || !existsSync(path) || !statSync(path).isDirectory()) return undefined;
      rmSync(path, { recursive: true });
      return '250 Removed.';
    },
  }),
};

/** Several faults at once. */
export function combined(...all) {
  async function command(details) {
    for (const faults of all) {
      const reply = await faults.command?.(details);
      if (reply !== undefined) return reply;
    }
    return undefined;
  }
  return Object.assign({}, ...all, { command });
}
