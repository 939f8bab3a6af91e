import type { Blob } from './payload.ts';
import type { Scratch } from './scratch.ts';

const CR = 13;
const LF = 10;
const END_OF_FILE = 26;
/** Backspace, tab, form feed and escape. */
const PRINTABLE_CONTROLS = new Set([8, 9, 12, 27]);

/** What Git counts to tell text from binary data. */
async function countBytes(blob: Blob) {
  const counts = { crlf: 0, loneCr: 0, loneLf: 0, nul: 0, printable: 0, unprintable: 0 };
  let previous = -1;
  for await (const chunk of blob.open()) {
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at] as number;
      if (byte === CR) counts.loneCr++;
      else if (byte === LF && previous === CR) counts.crlf++;
      else if (byte === LF) counts.loneLf++;
      else if (byte === 127 || (byte < 32 && !PRINTABLE_CONTROLS.has(byte))) counts.unprintable++;
      else counts.printable++;
      if (byte === 0) counts.nul++;
      previous = byte;
    }
  }
  counts.loneCr -= counts.crlf;
  if (previous === END_OF_FILE) counts.unprintable--;
  return counts;
}

export async function* withLineEnds(chunks: AsyncIterable<Buffer>, end: '\n' | '\r\n'): AsyncIterable<Buffer> {
  let held = '';
  for await (const chunk of chunks) {
    const text = held + chunk.toString('latin1');
    held = text.endsWith('\r') ? '\r' : '';
    yield Buffer.from(text.slice(0, text.length - held.length).replace(/\r?\n/g, end), 'latin1');
  }
  if (held) yield Buffer.from(held);
}

/** For `ascii`. A NUL means binary data or UTF-16, which a change of line ends would ruin. */
export async function toLineFeeds(blob: Blob, scratch: Scratch): Promise<Blob> {
  const { crlf, nul } = await countBytes(blob);
  return crlf === 0 || nul > 0 ? blob : scratch.store(withLineEnds(blob.open(), '\n'));
}

/** Git's `eol=crlf`. With `text=auto` it leaves alone binary data, and text that has a carriage return already. */
export async function toCrlf(blob: Blob, auto: boolean, scratch: Scratch): Promise<Blob> {
  const { crlf, loneCr, loneLf, nul, printable, unprintable } = await countBytes(blob);
  const untouchable = crlf + loneCr + nul > 0 || Math.floor(printable / 128) < unprintable;
  return loneLf === 0 || (auto && untouchable) ? blob : scratch.store(withLineEnds(blob.open(), '\r\n'));
}
