import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import * as zlib from 'node:zlib';
import { programPath } from '../../base/programs.ts';

/** A format whose stream may have many members, so that blocks can be compressed on several threads, each in its way. */
export interface Compression {
  /** The host's command. */
  readonly decoder: string;
  /** A larger block finds more to share, and takes more memory. */
  readonly blockBytes: number;
  /** The link's rate is in bytes a second: a slower one leaves time to try harder. */
  compress(block: Buffer, rate: number): Promise<Buffer>;
  /** For what would not shrink. */
  store(block: Buffer): Promise<Buffer>;
}

const MB = 1024 * 1024;
const gzip = (block: Buffer, level: number) => promisify(zlib.gzip)(block, { level, chunkSize: block.length + 1024 });

export const GZIP: Compression = {
  decoder: 'gzip -dc',
  blockBytes: MB / 2,
  compress: (block, rate) => gzip(block, rate < 5 * MB ? 6 : 2),
  store: (block) => gzip(block, 0),
};

type Encoder = (block: Buffer, level: number) => Promise<Buffer>;

/** Node has it from 22.15. */
const { zstdCompress } = zlib as {
  zstdCompress?(block: Buffer, options: object, done: (error: Error | null, frame: Buffer) => void): void;
};
const LEVEL_PARAMETER = 100;

const byNode: Encoder | undefined =
  zstdCompress &&
  ((block, level) => promisify(zstdCompress)(block, { params: { [LEVEL_PARAMETER]: level }, chunkSize: MB }));

const byProgram: Encoder = (block, level) =>
  new Promise((resolve, reject) => {
    const options = { encoding: 'buffer', maxBuffer: 2 * block.length + MB, windowsHide: true } as const;
    const args = [`-${level}`, '-c', '-q', '--single-thread'];
    execFile(programPath('zstd', process.env), args, options, (error, frame) =>
      error ? reject(error) : resolve(frame),
    )
      .stdin?.on('error', () => {})
      .end(block);
  });

/** RFC 8878: the magic number, no options, and a window of one block. */
const FRAME_HEADER = Buffer.of(0x28, 0xb5, 0x2f, 0xfd, 0, 0x38);
const RAW_BLOCK_BYTES = 128 * 1024;

function rawFrame(data: Buffer): Buffer {
  const parts: Buffer[] = [FRAME_HEADER];
  for (let at = 0; at === 0 || at < data.length; at += RAW_BLOCK_BYTES) {
    const block = data.subarray(at, at + RAW_BLOCK_BYTES);
    const header = Buffer.alloc(3);
    header.writeUIntLE((block.length << 3) | Number(at + RAW_BLOCK_BYTES >= data.length), 0, 3);
    parts.push(header, block);
  }
  return Buffer.concat(parts);
}

let found: Promise<Compression | undefined> | undefined;

/** Zstandard, if this machine can write it. It makes a fifth less than gzip does, in half the time. */
export function findZstd(): Promise<Compression | undefined> {
  const encode = byNode ?? byProgram;
  const zstd: Compression = {
    decoder: 'zstd -dcq',
    blockBytes: 4 * MB,
    compress: (block, rate) => encode(block, rate < 5 * MB ? 9 : 3).catch(() => rawFrame(block)),
    store: async (block) => rawFrame(block),
  };
  found ??= encode(Buffer.of(), 1).then(
    (frame) => (frame.subarray(0, 4).equals(FRAME_HEADER.subarray(0, 4)) ? zstd : undefined),
    () => undefined,
  );
  return found;
}
