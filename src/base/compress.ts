import { promisify } from 'node:util';
import * as zlib from 'node:zlib';

/** Less is compressed or unpacked sooner than it is handed to another thread and back. */
const WORTH_A_THREAD_BYTES = 8192;

function offThreadIfLarge(here: typeof zlib.gzipSync, there: typeof zlib.gzip) {
  return async (input: Buffer, options: zlib.ZlibOptions): Promise<Buffer> =>
    input.length < WORTH_A_THREAD_BYTES ? here(input, options) : promisify(there)(input, options);
}

export const gzip = offThreadIfLarge(zlib.gzipSync, zlib.gzip);
export const deflate = offThreadIfLarge(zlib.deflateRawSync, zlib.deflateRaw);
export const inflate = offThreadIfLarge(zlib.inflateRawSync, zlib.inflateRaw);
