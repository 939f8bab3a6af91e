import { inBackground, mapLimit } from '../../base/concurrency.ts';
import { asEnmusterError, EnmusterError, throwIfAborted } from '../../base/errors.ts';
import type { Download, Outcome } from '../transport.ts';
import { failureOf, unwrap } from './results.ts';
import type { ReceiverSession } from './session.ts';
import { parallelRequests } from './upload.ts';

const BATCH_FILES = 200;

interface Read {
  /** Of this piece. */
  readonly length: number;
  /** Of the file. */
  readonly size: number;
  /** Differs once the file is replaced or written. */
  readonly version: string;
}

export async function download(
  session: ReceiverSession,
  files: readonly Download[],
  signal?: AbortSignal,
): Promise<Outcome<boolean>[]> {
  const batches = Array.from({ length: Math.ceil(files.length / BATCH_FILES) }, (_, index) =>
    files.slice(index * BATCH_FILES, (index + 1) * BATCH_FILES),
  );
  let stopped: EnmusterError | undefined;
  const outcomes = await mapLimit(batches, parallelRequests(session), async (batch) => {
    const done: Outcome<boolean>[] = [];
    try {
      while (!stopped && done.length < batch.length)
        done.push(...(await fetch(session, batch.slice(done.length), signal)));
    } catch (error) {
      stopped ??= asEnmusterError(error, 'download');
    }
    return batch.map((_, index) => done[index] ?? (stopped as EnmusterError));
  });
  throwIfAborted(signal);
  return outcomes.flat();
}

/** The outcomes of as many of the first files as one reply starts on. */
async function fetch(session: ReceiverSession, files: readonly Download[], signal?: AbortSignal) {
  const items = files.map(({ path }) => ({ path, offset: 0 }));
  const { results, data } = await session.call<Read | null>('read', session.fitting(items, 0), { signal });
  const outcomes: Outcome<boolean>[] = [];
  let at = 0;
  for (const [index, result] of results.entries()) {
    throwIfAborted(signal);
    const { path, consume } = files[index] as Download;
    if (result.error !== undefined) outcomes.push(failureOf('download', 'read', path, result));
    else if (!result.value) outcomes.push(false);
    else {
      const start = data.subarray(at, at + result.value.length);
      at += start.length;
      const consumed = consume(piecesOf(session, path, result.value, start, signal));
      outcomes.push(await consumed.then(() => true).catch((error) => asEnmusterError(error, 'download')));
    }
  }
  return outcomes;
}

/** The next pieces are on their way while one is consumed. */
async function* piecesOf(session: ReceiverSession, path: string, first: Read, start: Buffer, signal?: AbortSignal) {
  const { replyBytes } = session.facts;
  const readAt = async (offset: number): Promise<Buffer> => {
    const { results, data } = await session.call<Read | null>('read', [{ path, offset }], { signal });
    const { version } = unwrap(results[0], 'download', 'read', path) ?? {};
    if (version === first.version && data.length === Math.min(replyBytes, first.size - offset)) return data;
    throw new EnmusterError('download', `${path} changed on the host while it was read.`, {
      reason: 'transient',
      path,
    });
  };
  const ahead: Promise<Buffer>[] = [Promise.resolve(start)];
  for (let offset = start.length; ahead.length > 0; ) {
    for (; offset < first.size && ahead.length < 3; offset += replyBytes) ahead.push(inBackground(readAt(offset)));
    const piece = await (ahead.shift() as Promise<Buffer>);
    if (piece.length > 0) yield piece;
  }
}
