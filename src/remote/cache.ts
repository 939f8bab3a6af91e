import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { writeAtomically } from '../base/files.ts';
import type { Target } from '../model/target.ts';
import { FORMAT_VERSION, sha256 } from './envelope.ts';

type Item = 'vault' | 'manifest';

/** Local copies that spare round trips. Whoever reads one checks it against the host, so it may fail or be stale. */
export class SiteCache {
  private readonly folder: string;

  constructor(
    cacheFolder: string,
    target: Target,
    private readonly readOnly: boolean,
  ) {
    const key = sha256(`${target.connection.display}\n${target.stateDir}`).slice(0, 20);
    this.folder = join(cacheFolder, `sites-v${FORMAT_VERSION}`, key);
  }

  read(item: Item): Promise<Buffer | undefined> {
    return readFile(join(this.folder, item)).catch(() => undefined);
  }

  async write(item: Item, data: Buffer | string): Promise<void> {
    if (!this.readOnly) await writeAtomically(join(this.folder, item), data, 0o600).catch(() => {});
  }
}
