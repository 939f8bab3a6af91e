import type { Context } from '../../base/context.ts';
import { EnmusterError, isTransient } from '../../base/errors.ts';
import { isWithin } from '../../base/paths.ts';
import type { Target } from '../../model/target.ts';
import { Budget } from './budget.ts';
import { type ClientKey, findClientKey } from './client-key.ts';
import { type Endpoint, type PostOptions, REPLY_BYTES } from './endpoint.ts';
import { DataFolderUnwritable, type Facts, shakeHands, unproven } from './handshake.ts';
import { checkPin } from './pins.ts';
import { derive, fields, pack, requestOf, seal, sizeOf, uint32s, unpack, unseal } from './wire.ts';

/** How many earlier requests a receiver lets a later one overtake. */
const OVERLAP = 16;
const MOST_ITEMS = 5000;
const SALT_BYTES = 16;

export type Op =
  | 'prepare'
  | 'stat'
  | 'list'
  | 'read'
  | 'write'
  | 'digest'
  | 'hash'
  | 'sums'
  | 'assemble'
  | 'readlink'
  | 'writable'
  | 'apply'
  | 'refresh'
  | 'input'
  | 'start'
  | 'poll'
  | 'forget';

export type Result<T> =
  | { readonly value: T; readonly error?: undefined }
  | { readonly value?: undefined; readonly error: string; readonly full?: boolean };

export interface Answer<T> {
  /** For the first items. There are fewer if the receiver ran out of time or room, and none after a 413. */
  readonly results: readonly Result<T>[];
  readonly data: Buffer;
}

export interface CallOptions extends PostOptions {
  readonly compressible?: readonly Buffer[];
  readonly stored?: readonly Buffer[];
  /** The request is packed at once, but not sent before this resolves. */
  readonly turn?: Promise<void>;
}

interface Keys {
  readonly key: Buffer;
  readonly facts: Facts;
  readonly fingerprint: string;
  /** By both clocks, as the steady one stands still while the machine sleeps. */
  readonly born: readonly [number, number];
  readonly awaited: Set<number>;
  sent: number;
}

/** Sealed requests to one project of a receiver that has proved who it is. */
export class ReceiverSession {
  readonly facts: Facts;
  readonly budget: Budget;
  private keys: Keys | undefined;
  private renewing: Promise<Keys> | undefined;

  private constructor(
    readonly endpoint: Endpoint,
    private readonly client: ClientKey | undefined,
    readonly target: Target,
    private readonly context: Context,
    private readonly first: Keys,
  ) {
    this.keys = first;
    this.facts = first.facts;
    this.budget = new Budget(first.facts.requestBytes, target.network.limitRate);
  }

  static async open(endpoint: Endpoint, target: Target, context: Context): Promise<ReceiverSession> {
    const trust = (seen: string) => checkPin(endpoint.origin + endpoint.path, seen, target.receiver.key, context);
    try {
      const client = await findClientKey(context);
      const agreeing = agreeKeys(endpoint, client, target, trust, context.signal);
      endpoint.warmUp();
      const keys = await agreeing;
      const { php, entry, client: pem, requestBytes } = keys.facts;
      context.detail(`Receiver on PHP ${php}: project ${entry}, as ${pem}, up to ${requestBytes} bytes a request.`);
      return new ReceiverSession(endpoint, client, target, context, keys);
    } catch (error) {
      await endpoint.close();
      throw error;
    }
  }

  /** The first of `items`, from `start`, that fit in one request. */
  fitting<T>(items: readonly T[], start: number, most = MOST_ITEMS): T[] {
    let room = this.budget.bytes;
    let end = start;
    while (end < items.length && end - start < most) {
      room -= Buffer.byteLength(JSON.stringify(items[end])) + 1;
      if (room < 0 && end > start) break;
      end++;
    }
    return items.slice(start, end);
  }

  /** A result for every item, in as few requests as the limits allow. Only for what is safe to do twice. */
  async each<T>(op: Op, items: readonly object[], options?: PostOptions): Promise<Result<T>[]> {
    const results: Result<T>[] = [];
    while (results.length < items.length) {
      results.push(...(await this.call<T>(op, this.fitting(items, results.length), options)).results);
    }
    return results;
  }

  /** A call reaches one state folder outside the root. That is a former one while the state is moved out of it. */
  private stateDirFor(items: readonly { path?: string; from?: string }[]): string {
    const { stateDir } = this.target;
    const holds = (folder: string) => items.some(({ path, from }) => isWithin(path ?? from ?? '', folder));
    return this.facts.grants.find((folder) => folder !== stateDir && holds(folder) && !holds(stateDir)) ?? stateDir;
  }

  /** One request. */
  async call<T>(op: Op, items: readonly object[], options: CallOptions = {}): Promise<Answer<T>> {
    const head = { op, stateDir: this.stateDirFor(items), seconds: this.target.network.timeoutMs / 3000, items };
    const message = await pack(head, options.compressible, options.stored, this.budget.gzipLevel);
    await options.turn;
    const keys = await this.currentKeys();
    const number = ++keys.sent;
    const numbers = uint32s(number, ...[...keys.awaited].slice(-OVERLAP));
    const header = Buffer.concat(fields(Buffer.from(keys.facts.ticket, 'base64'), numbers));
    const request = requestOf('C', header, seal(derive(keys.key, 'call'), number, message, header));
    const size = sizeOf(request);
    const started = performance.now();
    keys.awaited.add(number);
    this.context.trace?.(`> ${number} ${op}: ${items.length} items, ${size} bytes`);
    try {
      const { frame, status, summary } = await this.endpoint.post(request, options);
      this.context.trace?.(`< ${number} ${summary}, ${frame?.body.length ?? 0} bytes`);
      if (frame?.type === 'A') {
        this.budget.arrived(size, performance.now() - started);
        return await this.readAnswer(keys.key, number, frame.body, items.length);
      }
      if (frame?.type === 'B') throw new DataFolderUnwritable(this.url);
      if (frame?.type === 'R') {
        if (this.keys === keys) this.keys = undefined;
        throw new EnmusterError('connect', `The receiver at ${this.url} ended the session.`, {
          reason: 'transient',
          hint: "PHP's error log has the cause. If PHP has no temporary folder, upgrade the receiver with `git enmuster server install`.",
        });
      }
      const tooLarge = frame?.type === 'L' || status === 413;
      if (tooLarge && this.budget.refused(size)) return { results: [], data: Buffer.of() };
      throw new EnmusterError('connect', `The reply from ${this.url} is not the receiver's.`, {
        reason: 'transient',
        reply: summary,
        hint: "The web server's and PHP's error logs may have the cause.",
      });
    } catch (error) {
      if (isTransient(error)) this.budget.cut(size);
      throw error;
    } finally {
      keys.awaited.delete(number);
    }
  }

  close(): Promise<void> {
    return this.endpoint.close();
  }

  private get url(): string {
    return this.endpoint.connection.display;
  }

  private async readAnswer<T>(key: Buffer, number: number, body: Buffer, asked: number): Promise<Answer<T>> {
    const message = unseal(derive(key, 'answer ', body.subarray(0, SALT_BYTES)), number, body.subarray(SALT_BYTES));
    if (!message) throw unproven(this.url);
    const answer = await unpack(message, REPLY_BYTES);
    const { results, error } = (answer?.head ?? {}) as { results?: Result<T>[]; error?: string };
    if (answer && Array.isArray(results) && results.length > 0 && results.length <= asked) {
      return { results, data: answer.data };
    }
    throw new EnmusterError('connect', `The receiver at ${this.url} could not handle the request.`, { reply: error });
  }

  /** A session is replaced half way through its life, which leaves its last requests time to arrive. */
  private async currentKeys(): Promise<Keys> {
    if (this.keys) {
      const [wall, steady] = this.keys.born;
      const age = Math.max(Date.now() - wall, performance.now() - steady);
      if (age < this.keys.facts.sessionSeconds * 500) return this.keys;
    }
    const trust = async (seen: string) => {
      if (seen !== this.first.fingerprint) throw unproven(this.url);
    };
    this.renewing ??= agreeKeys(this.endpoint, this.client, this.target, trust).finally(() => {
      this.renewing = undefined;
    });
    this.keys = await this.renewing;
    return this.keys;
  }
}

async function agreeKeys(
  endpoint: Endpoint,
  client: ClientKey | undefined,
  target: Target,
  trust: (fingerprint: string) => Promise<void>,
  signal?: AbortSignal,
): Promise<Keys> {
  const born = [Date.now(), performance.now()] as const;
  const { key, facts, fingerprint } = await shakeHands(endpoint, client, target.receiver.project, signal);
  await trust(fingerprint);
  if ('error' in facts) {
    throw new EnmusterError('config', `The receiver at ${endpoint.connection.display} cannot open the project.`, {
      reply: facts.error,
      hint: 'Name the project with "project", and an instance with #name after the URL.',
    });
  }
  return { key, facts, fingerprint, born, awaited: new Set(), sent: 0 };
}
