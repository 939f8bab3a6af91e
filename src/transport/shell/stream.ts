import { inBackground } from '../../base/concurrency.ts';
import { collect } from '../../base/content.ts';
import { asEnmusterError, type EnmusterError, throwIfAborted } from '../../base/errors.ts';
import type { Upload } from '../transport.ts';
import type { ShellChannel } from './channel.ts';
import { type Compressor, GZIP } from './compression.ts';

const BLOCK_BYTES = 512 * 1024;
const BLOCKS_AT_ONCE = 3;
/** A shorter wait for the link says little about its rate. */
const TELLING_WAIT_MS = 50;
/** Files up to this size are read whole, several at a time. */
export const SMALL_BYTES = 512 * 1024;
const FILES_AHEAD = 48;
const ABORT_GRACE_MS = 3000;

/** Several buffers at once spare a turn of the loop for each. */
type Chunks = AsyncIterable<Buffer | readonly Buffer[]>;

/** What a command printed, and the broken connection that cut it short, if one did. */
export interface StreamResult {
  readonly output: string;
  readonly broken?: EnmusterError;
}

/** Runs a last command that reads compressed data, and feeds it `chunks` until they end or it does. */
export async function streamInto(
  shell: ShellChannel,
  command: string,
  chunks: Chunks,
  signal?: AbortSignal,
  compressor = GZIP,
): Promise<StreamResult> {
  // Without the `exit`, the shell would take for commands whatever data the command left unread.
  shell.send(`${command}; exit\n`);
  const output: Buffer[] = [];
  const reading = (async () => {
    for await (const chunk of shell.untilEnd()) output.push(chunk);
  })().catch(asEnmusterError);
  const link = { bytes: 0, waited: 0 };
  const rate = () => (link.waited > TELLING_WAIT_MS ? (1000 * link.bytes) / link.waited : Number.POSITIVE_INFINITY);
  for await (const member of compress(chunks, compressor, rate, signal)) {
    const start = performance.now();
    if (member.length > 0) shell.send(member);
    // This only fails with the connection, and `reading` reports that.
    await shell.room(signal).catch(() => {});
    link.waited += performance.now() - start;
    link.bytes += member.length;
    if (!shell.usable || signal?.aborted) break;
  }
  shell.endInput();
  const broken = await withGrace(reading, signal);
  throwIfAborted(signal);
  return { output: Buffer.concat(output).toString(), broken: broken ?? undefined };
}

/** After an abort the host gets a moment to stop writing, but not the time that a slow link would take. */
function withGrace<T>(work: Promise<T>, signal?: AbortSignal): Promise<T | undefined> {
  return new Promise((resolve) => {
    let timer: NodeJS.Timeout | undefined;
    const countDown = () => {
      timer = setTimeout(() => resolve(undefined), ABORT_GRACE_MS);
    };
    if (signal?.aborted) countDown();
    else signal?.addEventListener('abort', countDown);
    work.then(resolve).finally(() => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', countDown);
    });
  });
}

/** A few blocks are under way at once, so that the link is busy while the next ones are read and compressed. */
async function* compress(
  chunks: Chunks,
  compressor: Compressor,
  rate: () => number,
  signal?: AbortSignal,
): AsyncIterable<Buffer> {
  const members: Promise<Buffer>[] = [];
  let parts: Buffer[] = [];
  let bytes = 0;
  const closeBlock = () => {
    members.push(inBackground(compressor.add(parts, rate())));
    [parts, bytes] = [[], 0];
  };
  for await (const some of chunks) {
    if (signal?.aborted) return;
    for (const chunk of Buffer.isBuffer(some) ? [some] : some) {
      for (let start = 0; start < chunk.length; start += BLOCK_BYTES) {
        const part = chunk.length > BLOCK_BYTES ? chunk.subarray(start, start + BLOCK_BYTES) : chunk;
        parts.push(part);
        bytes += part.length;
        if (bytes >= BLOCK_BYTES) closeBlock();
        if (members.length >= BLOCKS_AT_ONCE) yield await (members.shift() as Promise<Buffer>);
      }
    }
  }
  closeBlock();
  if (compressor.end) members.push(compressor.end());
  for (const member of members) yield await member;
}

/** Each file with its bytes from its offset, which small files have ready, as reading one by one is slow. */
export function* readAhead(files: readonly Upload[]): Generator<[Upload, AsyncIterable<Buffer>]> {
  const begin = ({ content, offset }: Upload): AsyncIterable<Buffer> => {
    const whole = content.size <= SMALL_BYTES ? inBackground(collect(content.open(offset))) : undefined;
    return (async function* () {
      if (whole) yield await whole;
      else yield* content.open(offset);
    })();
  };
  const begun = files.slice(0, FILES_AHEAD).map(begin);
  for (const [index, file] of files.entries()) {
    const later = files[index + FILES_AHEAD];
    if (later) begun.push(begin(later));
    yield [file, begun.shift() as AsyncIterable<Buffer>];
  }
}
