import { setMaxListeners } from 'node:events';
import { createWriteStream } from 'node:fs';
import { mkdir, mkdtemp, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { Context } from '../base/context.ts';
import { codeOf, EnmusterError, messageOf, throwIfAborted } from '../base/errors.ts';
import { FileBlob } from './payload.ts';

/** What an open source holds on to: a private temporary folder, made when first needed, and child processes. */
export class Scratch {
  private root?: Promise<string>;
  private count = 0;
  private readonly cleanUps: (() => unknown)[] = [];
  private readonly closing = new AbortController();
  /** Fires on Ctrl-C, and when the source is closed. */
  readonly signal: AbortSignal = this.closing.signal;

  constructor(
    readonly context: Context,
    /** A dry run, which may write nowhere else. */
    readonly readOnly: boolean,
  ) {
    const abort = (): void => this.closing.abort();
    if (context.signal?.aborted) abort();
    context.signal?.addEventListener('abort', abort);
    this.onClose(() => context.signal?.removeEventListener('abort', abort));
    setMaxListeners(0, this.signal);
  }

  /** A path that nothing has yet. */
  async newPath(): Promise<string> {
    throwIfAborted(this.signal);
    this.root ??= mkdtemp(join(tmpdir(), 'enmuster-')).then((folder) => realpath(folder));
    return join(await this.root, String(this.count++));
  }

  async newFolder(): Promise<string> {
    const folder = await this.newPath();
    await mkdir(folder);
    return folder;
  }

  async spool(chunks: AsyncIterable<Buffer>): Promise<{ file: string; size: number }> {
    const file = await this.newPath();
    const output = createWriteStream(file);
    try {
      await pipeline(chunks, output, { signal: this.signal });
    } catch (error) {
      throwIfAborted(this.signal);
      if (codeOf(error) !== 'ENOSPC' && codeOf(error) !== 'EDQUOT') throw error;
      throw new EnmusterError('local-file', `There is no room for temporary files in ${tmpdir()}.`, {
        reply: messageOf(error),
        hint: 'Free some space, or point TMPDIR at a larger disk.',
      });
    }
    return { file, size: output.bytesWritten };
  }

  async store(chunks: AsyncIterable<Buffer>): Promise<FileBlob> {
    const { file, size } = await this.spool(chunks);
    return FileBlob.hash(file, size);
  }

  onClose(cleanUp: () => unknown): void {
    this.cleanUps.push(cleanUp);
  }

  async close(): Promise<void> {
    this.closing.abort();
    await Promise.allSettled(this.cleanUps.splice(0).map(async (cleanUp) => cleanUp()));
    const root = await this.root?.catch(() => undefined);
    if (!root) return;
    await rm(root, { recursive: true, force: true, maxRetries: 3 }).catch((error) =>
      this.context.warn(`Can't remove the temporary folder ${root}: ${messageOf(error)}`),
    );
  }
}
