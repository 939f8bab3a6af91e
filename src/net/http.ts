import { setMaxListeners } from 'node:events';
import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { unescape as unescapeUrl } from 'node:querystring';
import type { TLSSocket } from 'node:tls';
import type { buildConnector, Dispatcher } from 'undici';
import request from 'undici/lib/api/api-request.js';
import Agent from 'undici/lib/dispatcher/agent.js';
import Client from 'undici/lib/dispatcher/client.js';
import type { Context } from '../base/context.ts';
import { codeOf, EnmusterError, type ErrorKind, interrupted, messageOf } from '../base/errors.ts';
import type { Connection, Target } from '../model/target.ts';
import { createDialer } from './dial.ts';
import type { Dialer } from './dialer.ts';
import { addressOf, bareHost } from './handshake.ts';
import { isTlsError, latestSession, startTls, tlsFailure } from './tls.ts';

/** Of undici's calls, only `request` is loaded. It follows no redirect. */
export type Requester = Pick<Dispatcher, 'request' | 'dispatch' | 'destroy' | 'on'>;

export interface HttpDispatcher {
  /** For any origin, over up to `connections` kept-alive connections to each. */
  readonly dispatcher: Requester;
  /** One connection of its own, made when needed, that carries up to `pipelining` requests at once. */
  openConnection(origin: string, pipelining: number): Requester;
  /** Dials now for the next request to this origin, and sends nothing. */
  connectAhead(url: URL): void;
  /** Fails what is still running. Never throws. */
  close(): Promise<void>;
}

export interface HttpOptions {
  /** How long a connection may carry nothing, either way; 0 is for ever. The default is the target's `timeout`. */
  readonly silenceMs?: number;
}

/** undici's own time-outs would cut off a long upload that is making progress, so silence is timed at the socket. */
const CLIENT_OPTIONS = { headersTimeout: 0, bodyTimeout: 0 };

const dialFailures = new WeakSet<Error>();

/** Whether a request failed for want of a connection, so that nothing of it was sent. */
export function isDialFailure(error: unknown): boolean {
  return error instanceof Error && dialFailures.has(error);
}

/** HTTP and HTTPS by the target's proxy, tunnel, `bind`, `limitRate` and TLS settings. */
export function createHttpDispatcher(target: Target, context: Context, options: HttpOptions = {}): HttpDispatcher {
  const { timeoutMs, connections } = target.network;
  const { silenceMs = timeoutMs } = options;
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  const { signal } = closing;
  const dialers = new Map<boolean, Dialer>();
  const lastSecured = new Map<string, TLSSocket>();

  async function open(host: string, port: number, secure: boolean): Promise<Socket> {
    const dialer = dialers.get(secure) ?? createDialer(target, context, { proxyVariables: true, secure });
    dialers.set(secure, dialer);
    const plain = await dialer.dial(host, port, signal);
    if (!secure) return plain;
    const address = addressOf(host, port);
    const earlier = lastSecured.get(address);
    const own = isAt(target.connection, host, port) && !isAt(target.receiver.connection, host, port);
    const settings = { host, settings: target.tls, context, timeoutMs, signal };
    const socket = await startTls(plain, {
      ...settings,
      role: own ? 'host' : 'related',
      session: earlier && latestSession(earlier),
    });
    lastSecured.set(address, socket);
    return socket;
  }

  type Origin = Pick<URL, 'hostname' | 'port' | 'protocol'>;
  const keyOf = ({ protocol, hostname, port }: Origin): string => `${protocol}${bareHost(hostname)}:${port}`;
  const dial = ({ hostname, port, protocol }: Origin): Promise<Socket> =>
    open(bareHost(hostname), Number(port) || (protocol === 'https:' ? 443 : 80), protocol === 'https:');
  const ahead = new Map<string, Promise<Socket | undefined>>();

  async function takeOrDial(origin: Origin): Promise<Socket> {
    const early = ahead.get(keyOf(origin));
    ahead.delete(keyOf(origin));
    const socket = early && (await early);
    return socket && !socket.destroyed ? socket : dial(origin);
  }

  const connect: buildConnector.connector = (origin, callback) => {
    const host = bareHost(origin.hostname);
    takeOrDial(origin).then(
      (socket) => {
        socket.setTimeout(silenceMs, () => socket.destroy(silence(host, silenceMs)));
        // Node leaves a socket open after a TLS alert, and undici would report only the close that follows.
        socket.once('error', (error) => socket.destroy(error));
        callback(null, socket);
      },
      (error: Error) => {
        dialFailures.add(error);
        callback(error, null);
      },
    );
  };

  const all = new Set<Agent | Client>();
  const adopt = (dispatcher: Agent | Client): Requester => {
    for (const other of all) if (other.destroyed) all.delete(other);
    all.add(dispatcher);
    return Object.assign(dispatcher, { request });
  };
  return {
    dispatcher: adopt(new Agent({ ...CLIENT_OPTIONS, connect, connections })),
    openConnection: (origin, pipelining) => adopt(new Client(origin, { ...CLIENT_OPTIONS, connect, pipelining })),
    connectAhead(url) {
      if (ahead.has(keyOf(url))) return;
      // A failure is met again, and reported, when the request is made.
      const dialling = dial(url).then(
        (socket) => socket.on('error', () => {}),
        () => undefined,
      );
      ahead.set(keyOf(url), dialling);
    },
    async close() {
      for (const early of ahead.values()) void early.then((socket) => socket?.destroy());
      const ended = Promise.allSettled([...all].map((dispatcher) => dispatcher.destroy()));
      closing.abort();
      await ended;
      for (const dialer of dialers.values()) dialer.close();
    },
  };
}

function isAt(connection: Connection | undefined, host: string, port: number): boolean {
  if (connection?.scheme !== 'https' && connection?.scheme !== 'davs') return false;
  const named = `https://${addressOf(connection.host, connection.port ?? 443)}`;
  return new URL(named).host === new URL(`https://${addressOf(host, port)}`).host;
}

function silence(host: string, milliseconds: number): EnmusterError {
  return new EnmusterError('connect', `${host} was silent for ${milliseconds / 1000} s.`, {
    reason: 'transient',
    hint: 'For a slow host, raise "timeout".',
  });
}

/** Explains what a request, or the reading of its body, threw. `kind` is that of a connection that broke. */
export function httpFailure(cause: unknown, host: string, kind: ErrorKind = 'connect'): EnmusterError {
  if (cause instanceof EnmusterError) {
    return cause.details.reason === 'transient' && !isDialFailure(cause) ? cause.with({}, kind) : cause;
  }
  const code = codeOf(cause) ?? '';
  const name = cause instanceof Error ? cause.name : '';
  const reply = messageOf(cause);
  if (name === 'AbortError') return interrupted();
  if (isTlsError(cause)) return tlsFailure(cause, host);
  if (name === 'HTTPParserError' || code === 'UND_ERR_HEADERS_OVERFLOW') {
    const hint = 'Check the scheme and the port of the URL.';
    return new EnmusterError('connect', `${host} did not answer in HTTP.`, {
      reason: 'unreachable',
      reply,
      hint,
      cause,
    });
  }
  if (code === 'UND_ERR_INVALID_ARG' || code === 'UND_ERR_REQ_CONTENT_LENGTH_MISMATCH') {
    return new EnmusterError(kind, `Could not make the request to ${host}.`, { reply, cause });
  }
  return new EnmusterError(kind, `The connection to ${host} broke.`, { reason: 'transient', reply, cause });
}

/** The login that a URL holds. A lone `%` stands for itself. */
export function loginIn({ username, password }: URL): { user: string; password: string } {
  return { user: unescapeUrl(username), password: unescapeUrl(password) };
}

/** A status, with the gist of its page. */
export function quotePage(code: number, page: string): string {
  const status = `${code} ${STATUS_CODES[code] ?? ''}`.trim();
  const words = page
    .replace(/<(head|style|script|h1|address)\b.*?<\/\1>/gis, ' ')
    .replace(/<[^<>]*>/g, ' ')
    .replace(/\s+/g, ' ')
    .trim();
  if (words === '' || words === STATUS_CODES[code]) return status;
  return `${status}: ${words.length > 200 ? `${words.slice(0, 200)}…` : words}`;
}
