import { type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import { gzip } from '../../base/compress.ts';
import { programPath } from '../../base/programs.ts';
import { isCompressible } from '../compressible.ts';

/** Compresses one stream. The results, in the order of the calls, make it up. */
export interface Compressor {
  /** The host's command. */
  readonly decoder: string;
  /** The link's rate is in bytes a second: a slower one leaves time to try harder. */
  add(block: readonly Buffer[], rate: number): Promise<Buffer>;
  /** Gives the rest. */
  end?(): Promise<Buffer>;
  close?(): void;
}

const SLOW_RATE = 5_000_000;

/** A gzip stream may have many members: each block is one, so that they can be compressed on several threads. */
export const GZIP: Compressor = {
  decoder: 'gzip -dc',
  add(parts, rate) {
    const block = Buffer.concat(parts);
    const level = isCompressible(block) ? (rate < SLOW_RATE ? 6 : 2) : 0;
    return gzip(block, { level, chunkSize: block.length + 1024 });
  },
};

const ZSTD_LEVELS = { fast: 3, slow: 9 };

/**
 * It makes a fifth less than gzip does, in half the time. Undefined if this machine has no `zstd`. If it fails, the
 * stream is cut short, which the host notices.
 */
export async function startZstd(): Promise<Compressor | undefined> {
  let frame = new ZstdFrame(ZSTD_LEVELS.fast);
  if (!(await frame.started)) return undefined;
  let last: Promise<unknown> = Promise.resolve();
  const inTurn = (work: () => Promise<Buffer>): Promise<Buffer> => {
    const result = last.then(work);
    last = result;
    return result;
  };
  return {
    decoder: 'zstd -dcq',
    add: (block, rate) =>
      inTurn(async () => {
        if (rate >= SLOW_RATE || frame.level === ZSTD_LEVELS.slow) return frame.add(block);
        const rest = await frame.end();
        // What follows a broken frame must not be taken for its sequel.
        if (!frame.isWhole) return rest;
        frame = new ZstdFrame(ZSTD_LEVELS.slow);
        return Buffer.concat([rest, await frame.add(block)]);
      }),
    end: () => inTurn(() => frame.end()),
    close: () => frame.close(),
  };
}

/** One run of `zstd`. Starting one for each block would cost more than it saves. */
class ZstdFrame {
  readonly started: Promise<boolean>;
  private isClosed = false;
  private readonly child: ChildProcessByStdio<Writable, Readable, null>;
  private readonly ended: Promise<unknown>;
  private readonly output: Buffer[] = [];

  constructor(readonly level: number) {
    const child = spawn(programPath('zstd', process.env), [`-${level}`, '-c', '-q', '--single-thread'], {
      stdio: ['pipe', 'pipe', 'ignore'],
      windowsHide: true,
    });
    this.child = child;
    this.started = new Promise((resolve) => child.on('spawn', () => resolve(true)).on('error', () => resolve(false)));
    this.ended = new Promise((resolve) => child.on('close', resolve).on('error', resolve));
    child.stdout.on('data', (chunk: Buffer) => this.output.push(chunk));
    child.stdin.on('error', () => {});
  }

  get isWhole(): boolean {
    return this.child.exitCode === 0 && !this.isClosed;
  }

  /** Gives the output so far. */
  async add(parts: readonly Buffer[]): Promise<Buffer> {
    const { stdin } = this.child;
    await new Promise((resolve) => {
      stdin.cork();
      for (const part of parts) stdin.write(part);
      stdin.write('', resolve);
      stdin.uncork();
    });
    return Buffer.concat(this.output.splice(0));
  }

  async end(): Promise<Buffer> {
    this.child.stdin.end();
    await this.ended;
    return Buffer.concat(this.output.splice(0));
  }

  close(): void {
    this.isClosed = true;
    this.child.kill();
  }
}
