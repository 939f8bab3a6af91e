import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Context } from '../base/context.ts';
import { codeOf, EnmusterError, messageOf } from '../base/errors.ts';
import { packageFile } from '../base/package.ts';
import { Secrets } from '../base/secrets.ts';
import { handlersFor } from './calls.ts';
import { Feed } from './feed.ts';
import { admit, SAFETY_HEADERS } from './gate.ts';
import { badRequest, parseInput } from './input.ts';
import { problemOf, serialise } from './outgoing.ts';
import { Projects } from './projects.ts';

/** Room for every path of a very large plan. */
const LARGEST_BODY = 64 * 2 ** 20;
const TEXT = 'text/plain; charset=utf-8';

const FILES = new Map([
  ['/', { name: 'index.html', type: 'text/html; charset=utf-8' }],
  ['/main.js', { name: 'main.js', type: 'text/javascript; charset=utf-8' }],
  ['/main.css', { name: 'main.css', type: 'text/css; charset=utf-8' }],
  ['/icon.svg', { name: 'icon.svg', type: 'image/svg+xml' }],
]);

export interface OpenWindow {
  /** With the token: whoever has it can do all that the page can. */
  readonly url: string;
  /** Cancels what is under way, and waits until it has cleaned up. */
  close(): Promise<void>;
}

/** Serves the window on loopback. Port 0 is any free one. */
export async function openWindow(
  { port = 0, config }: { port?: number; config?: string },
  { env, cwd }: Pick<Context, 'env' | 'cwd'>,
): Promise<OpenWindow> {
  const token = randomBytes(24).toString('hex');
  const secrets = new Secrets();
  const changed = () => feed.changed();
  const projects: Projects = new Projects({ env, secrets, changed }, cwd);
  const feed = new Feed({
    state: (id) => serialise(projects.state(id), secrets),
    follow: async (id) => projects.shown(id)?.follow(),
  });
  const handlers = new Map<string, (input: never, signal: AbortSignal) => Promise<unknown>>(
    Object.entries(handlersFor(projects, changed)).map(([name, handler]) => [`/api/${name}`, handler]),
  );

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const reply = (status: number, type: string, body: string | Buffer) =>
      void response.writeHead(status, { ...SAFETY_HEADERS, 'Content-Type': type }).end(body);
    const rest = admit(request, token);
    if (rest === undefined) return reply(403, TEXT, 'Open the whole address that `git enmuster ui` printed.\n');
    const [path = '', query] = rest.split('?');
    const file = request.method === 'GET' && FILES.get(path);
    const handler = request.method === 'POST' && handlers.get(path);
    try {
      if (file) reply(200, file.type, await readFile(packageFile(`dist/window/${file.name}`)));
      else if (handler) {
        const waiting = new AbortController();
        response.on('close', () => waiting.abort());
        const output = await handler(parseInput(await readBody(request)) as never, waiting.signal);
        reply(200, 'application/json', serialise(output ?? null, secrets));
      } else if (path === '/events') {
        response.writeHead(200, { ...SAFETY_HEADERS, 'Content-Type': 'text/event-stream' });
        feed.add(response, new URLSearchParams(query).get('project') || undefined);
      } else if (path === '') response.writeHead(302, { ...SAFETY_HEADERS, Location: `/${token}/` }).end();
      else reply(404, TEXT, 'There is no such page.\n');
    } catch (error) {
      reply(400, 'application/json', serialise(problemOf(error), secrets));
    }
  }

  const server = createServer((request, response) => void serve(request, response).catch(() => response.destroy()));
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error) => {
    const cause = codeOf(error) === 'EADDRINUSE' ? 'is in use' : `can't be used (${messageOf(error)})`;
    throw new EnmusterError('usage', `Port ${port} ${cause}.`, { hint: 'Leave out --port, and a free one is chosen.' });
  });
  await projects.open(config);
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/${token}/`,
    async close() {
      server.close();
      await projects.close();
      server.closeAllConnections();
    },
  };
}

async function readBody(request: IncomingMessage): Promise<string> {
  let body = '';
  for await (const text of request.setEncoding('utf8')) {
    body += text;
    if (body.length > LARGEST_BODY) throw badRequest();
  }
  return body;
}
