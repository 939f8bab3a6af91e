import { constants, deflateRawSync } from 'node:zlib';

const ZLIB_HEADER = Buffer.of(0x78, 0x01);
const MAX_STORED_BYTES = 0xffff;
const MIN_COMPRESSED_BYTES = 256;
/** A packet this large that doesn't shrink is part of an image or an archive, and so are the next few. */
const TELLING_BYTES = 16_384;
const PACKETS_TO_STORE = 7;

/**
 * The zlib stream of a connection's outgoing packets. It runs on the main thread, so unlike ssh2's own it uses the
 * fastest level and skips what won't shrink. Each packet stands alone, which is what lets the two kinds mix.
 */
export class PacketCompressor {
  private started = false;
  private toStore = 0;

  compress(payload: Buffer): Buffer[] {
    const parts: Buffer[] = this.started ? [] : [ZLIB_HEADER];
    this.started = true;
    const { length } = payload;
    if (length <= MAX_STORED_BYTES && (length < MIN_COMPRESSED_BYTES || this.toStore-- > 0)) {
      const blockHeader = Buffer.of(0, length, length >> 8, ~length, ~length >> 8);
      return [...parts, blockHeader, payload];
    }
    const deflated = deflateRawSync(payload, { level: 1, finishFlush: constants.Z_SYNC_FLUSH });
    this.toStore = length >= TELLING_BYTES && deflated.length > length * 0.97 ? PACKETS_TO_STORE : 0;
    return [...parts, deflated];
  }
}
