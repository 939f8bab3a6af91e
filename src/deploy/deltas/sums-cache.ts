import { readdir, readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import * as zlib from 'node:zlib';
import { mapLimit } from '../../base/concurrency.ts';
import type { Content } from '../../base/content.ts';
import { writeAtomically } from '../../base/files.ts';
import { type Sums, summing, sumsFrom } from './sums.ts';

const VERSION = 1;
/** When the folder holds more than twice this many, the oldest go, down to this. */
export const KEPT_SUMS = 500;
const PARALLEL_FILES = 8;

/** The block sums of large contents that were sent, a file for each id. Any fault only loses the saving. */
export class SumsCache {
  private readonly folder: string;
  private readonly added = new Map<string, { size: number; sums: Sums }>();

  constructor(cacheFolder: string) {
    this.folder = join(cacheFolder, `sums-v${VERSION}`);
  }

  async get(id: string, size: number): Promise<Sums | undefined> {
    // The id comes from the host.
    const file = /^[0-9a-f]{40,64}$/.test(id) ? await readFile(join(this.folder, id)).catch(ignore) : undefined;
    const start = (file?.indexOf('\n') ?? 0) + 1;
    const sums = sumsFrom(file?.subarray(start), size);
    return sums && file?.toString('latin1', 0, start) === headerFor(size, sums) ? sums : undefined;
  }

  /** The same content. The first time that it is read from start to end, its sums are noted for `save`. */
  learning(id: string, content: Content): Content {
    const { size } = content;
    const isWanted = () => !this.added.has(id) && this.added.size < KEPT_SUMS;
    const note = (sums: Sums) => this.added.set(id, { size, sums });
    return {
      size,
      open: (start) => (start || !isWanted() ? content.open(start) : summing(content.open(), size, note)),
    };
  }

  async save(): Promise<void> {
    if (this.added.size === 0) return;
    await mapLimit([...this.added], PARALLEL_FILES, ([id, { size, sums }]) =>
      writeAtomically(join(this.folder, id), Buffer.concat([Buffer.from(headerFor(size, sums)), sums.crcs]), 0o600),
    )
      .then(() => this.prune())
      .catch(ignore);
  }

  private async prune(): Promise<void> {
    const files = (await readdir(this.folder)).map((name) => join(this.folder, name));
    if (files.length <= 2 * KEPT_SUMS) return;
    const dated = await mapLimit(files, PARALLEL_FILES, async (file) => ({ file, time: (await stat(file)).mtimeMs }));
    const oldest = dated.sort((a, b) => b.time - a.time).slice(KEPT_SUMS);
    await mapLimit(oldest, PARALLEL_FILES, ({ file }) => rm(file, { force: true }));
  }
}

function headerFor(size: number, { blockBytes, crcs }: Sums): string {
  return `enmuster-sums ${VERSION} ${size} ${blockBytes} ${zlib.crc32(crcs)}\n`;
}

function ignore(): undefined {}
