import { promisify } from 'node:util';
import * as zlib from 'node:zlib';

/** Less is compressed or unpacked sooner than it is handed to another thread and back. */
const WORTH_A_THREAD_BYTES = 8192;

function offThreadIfLarge(name: 'gzip' | 'deflateRaw' | 'inflateRaw') {
  return async (input: Buffer, options: zlib.ZlibOptions): Promise<Buffer> =>
    input.length < WORTH_A_THREAD_BYTES ? zlib[`${name}Sync`](input, options) : promisify(zlib[name])(input, options);
}

export const gzip = offThreadIfLarge('gzip');
export const deflate = offThreadIfLarge('deflateRaw');
export const inflate = offThreadIfLarge('inflateRaw');
