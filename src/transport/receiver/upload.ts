import { hash } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { inBackground, mapLimit, Places } from '../../base/concurrency.ts';
import type { Content } from '../../base/content.ts';
import { asEnmusterError, EnmusterError, throwIfAborted } from '../../base/errors.ts';
import { isCompressible } from '../compressible.ts';
import type { Outcome, Upload, Uploaded } from '../transport.ts';
import { ContentReader } from './content-reader.ts';
import { failureOf, statOf, type WireStat } from './results.ts';
import type { CallOptions, ReceiverSession } from './session.ts';

/** Each takes one of the host's PHP workers, of which there are often five. */
const PARALLEL_REQUESTS = 4;
/** These many more are read and compressed meanwhile. */
const REQUESTS_AHEAD = 2;
const PARALLEL_READS = 32;
const BATCH_FILES = 400;
/** Batches start small and double, so that the link is busy while the next ones are read and compressed. */
const FIRST_BATCH_BYTES = 512 * 1024;
const ITEM_BYTES = 200;

interface Transfer {
  readonly file: Upload;
  readonly reader: ContentReader;
  /** Where the next piece to be planned starts. */
  next: number;
  /** The request with the piece before that. It rejects if the piece did not arrive. */
  latest?: Promise<void>;
  /** Resolves when that piece has left, or failed. Pieces that shared the link would arrive out of turn, and wait. */
  left?: Promise<void>;
  outcome?: Outcome<Uploaded>;
}

interface Piece {
  readonly transfer: Transfer;
  readonly offset: number;
  readonly bytes: Buffer;
  readonly compressible: boolean;
}

/** How a request keeps its place among the pieces of one file. */
type Order = Pick<CallOptions, 'after' | 'turn' | 'onSent'>;

type Planned = Pick<Piece, 'transfer' | 'offset'> & { readonly size: number };

/** How far a cut upload is known to have come, so that each new try need not hash all of that again. */
const confirmed = new WeakMap<Content, { session: ReceiverSession; path: string; length: number }>();

export function parallelRequests({ target }: ReceiverSession): number {
  // One connection is left for small calls, such as the lock's heartbeat.
  return Math.max(1, Math.min(PARALLEL_REQUESTS, target.network.connections - 1));
}

export async function upload(
  session: ReceiverSession,
  files: readonly Upload[],
  signal?: AbortSignal,
): Promise<Outcome<Uploaded>[]> {
  const transfers: Transfer[] = [];
  for (const file of files) {
    const next = file.offset && (await holdsPrefix(session, file, file.offset, signal)) ? file.offset : 0;
    transfers.push({ file, next, reader: new ContentReader(file.path, file.content, next, signal) });
  }
  const run = new UploadRun(session, transfers, signal);
  await Promise.all(Array.from({ length: parallelRequests(session) + REQUESTS_AHEAD }, () => run.work()));
  await Promise.all(transfers.map(({ reader }) => reader.close()));
  throwIfAborted(signal);
  return transfers.map(({ outcome }) => outcome ?? (run.stopped as EnmusterError));
}

/** Many small files share a request. A large one has a request for each piece, and those overlap on the wire. */
class UploadRun {
  /** What ended the run early: a broken connection, or a full disk. */
  stopped: EnmusterError | undefined;
  private position = 0;
  private batchBytes = FIRST_BATCH_BYTES;
  private reading: Promise<unknown> = Promise.resolve();
  private readonly places: Places;

  constructor(
    private readonly session: ReceiverSession,
    private readonly transfers: readonly Transfer[],
    private readonly signal?: AbortSignal,
  ) {
    this.places = new Places(parallelRequests(session));
  }

  async work(): Promise<void> {
    while (!this.stopped && !this.signal?.aborted) {
      const batch = this.plan();
      const [first] = batch;
      if (!first) return;
      const { transfer } = first;
      const { left } = transfer;
      // Places are given in the order of the plan, so a piece never holds one that the piece before it needs.
      const place = this.places.take();
      const turn = place.then(() => (this.stopped ? Promise.reject(this.stopped) : left));
      const order: Order = { after: transfer.latest, turn: inBackground(turn) };
      transfer.left = new Promise((resolve) => {
        order.onSent = resolve;
      });
      const sending = this.read(batch, order).finally(order.onSent);
      transfer.latest = inBackground(
        sending.then(() => {
          if (transfer.outcome instanceof EnmusterError) throw transfer.outcome;
        }),
      );
      await sending.catch((error) => {
        if (error !== transfer.outcome) this.stopped ??= asEnmusterError(error, 'upload').with({}, kindOf(error));
      });
      (await place)();
    }
  }

  private plan(): Planned[] {
    const batch: Planned[] = [];
    const { bytes } = this.session.budget;
    let room = Math.min(bytes, this.batchBytes);
    this.batchBytes = 2 * room;
    for (; this.position < this.transfers.length && batch.length < BATCH_FILES; this.position++) {
      const transfer = this.transfers[this.position] as Transfer;
      if (transfer.outcome) continue;
      const offset = transfer.next;
      const rest = transfer.file.content.size - offset;
      room -= overheadOf(transfer);
      if (rest > room && batch.length > 0) break;
      // Pieces of one file wait for each other, so it is cut only if no request holds it.
      const size = rest <= bytes - overheadOf(transfer) ? rest : Math.min(rest, Math.max(room, 1));
      batch.push({ transfer, offset, size });
      transfer.next += size;
      room -= size;
      if (size < rest) break;
      // A piece that waits for the one before must not hold up other files, nor fail with it.
      if (transfer.latest) room = 0;
    }
    return batch;
  }

  private async read(batch: readonly Planned[], order: Order): Promise<void> {
    // One batch at a time, or the first would not leave before all were read.
    const reading = this.reading.then(() => readPieces(batch));
    this.reading = reading.then(() => setImmediate());
    await this.send(await reading, order);
  }

  /** Usually one request. It takes more where the host turns out to want smaller ones, or runs out of time. */
  private async send(all: readonly Piece[], order: Order): Promise<void> {
    let queue = all;
    while (queue.length > 0) {
      throwIfAborted(this.signal);
      const [now, later] = divide(queue, this.session.budget.bytes);
      const pieces = now.toSorted((a, b) => Number(b.compressible) - Number(a.compressible));
      const bytesOf = (compressible: boolean) =>
        pieces.filter((piece) => piece.compressible === compressible).map(({ bytes }) => bytes);
      const { results } = await this.session.call<WireStat & Pick<Uploaded, 'refused'>>('write', itemsOf(pieces), {
        compressible: bytesOf(true),
        stored: bytesOf(false),
        signal: this.signal,
        ...order,
      });
      for (const [index, result] of results.entries()) {
        const piece = pieces[index] as Piece;
        if (result.error !== undefined) {
          const error = failureOf('upload', 'write', piece.transfer.file.path, result);
          piece.transfer.outcome ??= error;
          if (result.full) this.stopped ??= error;
        } else if (isLast(piece)) piece.transfer.outcome ??= { ...statOf(result.value), refused: result.value.refused };
        else {
          const { content, path } = piece.transfer.file;
          confirmed.set(content, { session: this.session, path, length: result.value.size });
        }
      }
      // A 413 can come before the piece ahead of this one is through, and that one may need the host's workers.
      await order.after;
      queue = [...pieces.slice(results.length), ...later].filter(({ transfer }) => !transfer.outcome);
    }
  }
}

async function readPieces(batch: readonly Planned[]): Promise<Piece[]> {
  const pieces = await mapLimit(batch, PARALLEL_READS, ({ transfer, offset, size }) =>
    transfer.reader.read(size).then(
      (bytes): Piece[] => [{ transfer, offset, bytes, compressible: isCompressible(bytes) }],
      (error): Piece[] => {
        transfer.outcome ??= asEnmusterError(error, 'local-file');
        return [];
      },
    ),
  );
  return pieces.flat();
}

function kindOf(error: unknown) {
  return error instanceof EnmusterError && error.kind !== 'connect' ? error.kind : 'upload';
}

function overheadOf({ file }: Transfer): number {
  return ITEM_BYTES + Buffer.byteLength(JSON.stringify(file.path));
}

function isLast({ transfer, offset, bytes }: Piece): boolean {
  return offset + bytes.length === transfer.file.content.size;
}

/** The pieces that fit in `room`, the first of them cut if need be, and the rest. */
function divide(pieces: readonly Piece[], room: number): [Piece[], Piece[]] {
  let left = room;
  const count = pieces.findIndex(({ transfer, bytes }) => {
    left -= overheadOf(transfer) + bytes.length;
    return left < 0;
  });
  if (count === -1) return [[...pieces], []];
  const [first, ...others] = pieces as [Piece, ...Piece[]];
  const size = Math.max(1, room - overheadOf(first.transfer));
  if (count > 0 || size >= first.bytes.length) return [pieces.slice(0, count || 1), pieces.slice(count || 1)];
  const rest = { ...first, offset: first.offset + size, bytes: first.bytes.subarray(size) };
  return [[{ ...first, bytes: first.bytes.subarray(0, size) }], [rest, ...others]];
}

function itemsOf(pieces: readonly Piece[]): object[] {
  let end = 0;
  return pieces.map((piece) => {
    const { transfer, offset, bytes } = piece;
    const { path, mode, mtime } = transfer.file;
    const at = end;
    end += bytes.length;
    const time = mtime === undefined ? undefined : Math.floor(mtime);
    return { path, offset, at, size: bytes.length, hash: sha256(bytes), last: isLast(piece), mode, mtime: time };
  });
}

/** Whether what an earlier upload left really is the start of this content. */
async function holdsPrefix(session: ReceiverSession, file: Upload, length: number, signal?: AbortSignal) {
  const { path, content } = file;
  const known = confirmed.get(content);
  const start = known?.session === session && known.path === path && known.length <= length ? known.length : 0;
  const reader = new ContentReader(path, content, start, signal);
  const ranges: { path: string; offset: number; size: number }[] = [];
  const hashes: string[] = [];
  try {
    for (let offset = start; offset < length; offset += session.facts.replyBytes) {
      const size = Math.min(session.facts.replyBytes, length - offset);
      ranges.push({ path, offset, size });
      hashes.push(sha256(await reader.read(size)));
    }
  } catch {
    // Reading it from the start meets the same error, and reports it.
    return false;
  } finally {
    await reader.close();
  }
  const results = await session.each<string>('digest', ranges, { signal });
  return results.every(({ value }, index) => value === hashes[index]);
}

function sha256(bytes: Buffer): string {
  return hash('sha256', bytes);
}
