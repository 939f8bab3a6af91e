import { spawn } from 'node:child_process';
import { once } from 'node:events';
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

/**
 * It makes a fifth less than gzip does, in half the time. One process serves the whole stream, as starting one for each
 * block costs more than that saves. If it fails, the stream is cut short, which the host notices. Undefined if this machine
 * has no `zstd`.
 */
export async function startZstd(): Promise<Compressor | undefined> {
  const child = spawn(programPath('zstd', process.env), ['-3', '-c', '-q', '--single-thread'], {
    stdio: ['pipe', 'pipe', 'ignore'],
    windowsHide: true,
  });
  if (!(await once(child, 'spawn').catch(() => undefined))) return undefined;
  const output: Buffer[] = [];
  const soFar = () => Buffer.concat(output.splice(0));
  const ended = new Promise((resolve) => child.on('close', resolve).on('error', resolve));
  child.stdout.on('data', (chunk: Buffer) => output.push(chunk));
  child.stdin.on('error', () => {});
  let last: Promise<unknown> = Promise.resolve();
  const inTurn = (work: () => Promise<unknown>): Promise<Buffer> => {
    const result = last.then(work).then(soFar);
    last = result;
    return result;
  };
  const write = (parts: readonly Buffer[]) =>
    new Promise((resolve) => {
      child.stdin.cork();
      for (const part of parts) child.stdin.write(part);
      child.stdin.write('', resolve);
      child.stdin.uncork();
    });
  return {
    decoder: 'zstd -dcq',
    add: (parts) => inTurn(() => write(parts)),
    end: () =>
      inTurn(() => {
        child.stdin.end();
        return ended;
      }),
    close: () => child.kill(),
  };
}
