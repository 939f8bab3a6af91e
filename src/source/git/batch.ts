import type { Writable } from 'node:stream';
import { EnmusterError } from '../../base/errors.ts';
import { type Git, gitFailure } from '../../base/git.ts';

export interface GitObject {
  readonly id: string;
  readonly body: Buffer;
}

/** Left to itself, Git maps whole packs, and its memory grows with what it has read. */
export const SMALL_MEMORY = [
  'core.packedGitWindowSize=8m',
  'core.packedGitLimit=32m',
  'core.deltaBaseCacheLimit=32m',
  'core.bigFileThreshold=1m',
].flatMap((setting) => ['-c', setting]);

const LINE_FEED = 10;

/** Splits the output of `git cat-file --batch` into objects. A name that Git does not know gives undefined. */
export async function* parseBatch(chunks: AsyncIterable<Buffer>): AsyncIterable<GitObject | undefined> {
  let header = '';
  let object: GitObject | undefined;
  let filled = 0;
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; ) {
      if (object && filled < object.body.length) {
        const copied = chunk.copy(object.body, filled, at);
        filled += copied;
        at += copied;
      } else if (object) {
        at++;
        yield object;
        object = undefined;
      } else {
        const end = chunk.indexOf(LINE_FEED, at);
        header += chunk.toString('latin1', at, end === -1 ? undefined : end);
        if (end === -1) break;
        at = end + 1;
        const [, id, size] = /^([0-9a-f]{40,64}) [a-z]+ (\d+)$/.exec(header) ?? [];
        header = '';
        filled = 0;
        if (id) object = { id, body: Buffer.allocUnsafe(Number(size)) };
        else yield undefined;
      }
    }
  }
}

interface Request {
  resolve(object: GitObject | undefined): void;
  reject(error: unknown): void;
}

/** One `git cat-file --batch` for any number of readers. Objects come whole, so a slow reader holds up no other. */
export class BatchReader {
  private running?: { input: Writable; waiting: Request[] };

  constructor(private readonly git: Git) {}

  read(name: string): Promise<GitObject | undefined> {
    if (/[\r\n\0]/.test(name)) return Promise.resolve(undefined);
    this.running ??= this.start();
    const { input, waiting } = this.running;
    if (!input.writableCorked) {
      input.cork();
      process.nextTick(() => input.uncork());
    }
    input.write(`${name}\n`);
    return new Promise((resolve, reject) => waiting.push({ resolve, reject }));
  }

  private start(): { input: Writable; waiting: Request[] } {
    const { child, ended } = this.git.start([...SMALL_MEMORY, 'cat-file', '--batch']);
    const waiting: Request[] = [];
    const answer = async (): Promise<never> => {
      for await (const object of parseBatch(child.stdout)) waiting.shift()?.resolve(object);
      const end = await ended;
      throw end instanceof EnmusterError ? end : gitFailure('cat-file', end.stderr);
    };
    answer().catch((error) => {
      this.running = undefined;
      for (const request of waiting) request.reject(error);
    });
    return { input: child.stdin, waiting };
  }
}
