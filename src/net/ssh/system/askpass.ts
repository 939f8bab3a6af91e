import { once } from 'node:events';
import { accessSync, constants, writeFileSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { shellQuote } from '../../../base/shell-quote.ts';

export interface Prompt {
  readonly text: string;
  /** `confirm`, `none` for a notice, or empty. */
  readonly kind: string;
  /** The `ssh` that asks, which may be a jump host's. */
  readonly pid: number;
}

export interface Askpass {
  readonly program: string;
  answerWith(answer: (prompt: Prompt) => Promise<string>): void;
  close(): void;
}

const RELAY = `const [path, pid, text] = process.argv.slice(1);
const socket = require('net').connect({ path });
socket.end(JSON.stringify({ text, kind: process.env.SSH_ASKPASS_PROMPT || '', pid: Number(pid) }));
socket.pipe(process.stdout);`;

/**
 * Has `ssh` bring its questions to us, so that no secret stands in a file, an argument or a variable. Resolves to
 * `undefined` where the folder allows no programs.
 */
export async function serveAskpass(folder: string): Promise<Askpass | undefined> {
  const [program, path] = [join(folder, 'askpass'), join(folder, 'answers')];
  const relay = [process.execPath, '-e', RELAY, '--', path].map(shellQuote).join(' ');
  writeFileSync(program, `#!/bin/sh\nNODE_OPTIONS= exec ${relay} "$PPID" "$1"\n`, { mode: 0o700 });
  const sockets: Socket[] = [];
  const server = createServer({ allowHalfOpen: true }, (socket) => sockets.push(socket.on('error', () => {})));
  try {
    accessSync(program, constants.X_OK);
    await once(server.listen(path), 'listening');
  } catch {
    return undefined;
  }
  return {
    program,
    answerWith(answer) {
      server.on('connection', (socket: Socket) => {
        let request = '';
        socket.setEncoding('utf8').on('data', (text) => {
          request += text;
        });
        // A question that is refused gets no answer: ssh would send an empty one on as the password.
        const reply = async () => socket.end(`${await answer(JSON.parse(request) as Prompt)}\n`);
        socket.on('end', () => reply().catch(() => {}));
      });
    },
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
