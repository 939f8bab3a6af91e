import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { writeAtomically } from '../base/files.ts';
import type { Manifest } from '../model/manifest.ts';
import type { Target } from '../model/target.ts';
import { FORMAT_VERSION, sha256 } from './envelope.ts';
import { decodeManifest, manifestName } from './format.ts';
import { LazyManifest } from './lazy-manifest.ts';

type Item = 'lock-name' | 'manifest';

interface CachedManifest {
  readonly name: string;
  readonly entries: Manifest;
}

/** Local copies that spare round trips. Whoever reads one checks it against the host, so it may fail or be stale. */
export class SiteCache {
  /** Both are read at once, while the login is still under way, and don't follow later writes. */
  readonly lockName: Promise<string>;
  readonly manifest: Promise<CachedManifest | undefined>;
  private readonly folder: string;
  private readonly stateDirFile: string;

  constructor(
    cacheFolder: string,
    target: Target,
    private readonly readOnly: boolean,
    expectsNoChange = false,
  ) {
    const key = sha256(`${target.connection.display}\n${target.stateDir}`).slice(0, 20);
    this.folder = join(cacheFolder, `sites-v${FORMAT_VERSION}`, key);
    const owner = sha256([target.connection.display, target.name, target.source.path].join('\n')).slice(0, 20);
    this.stateDirFile = join(this.folder, '..', `state-dir-${owner}`);
    this.lockName = readFile(join(this.folder, 'lock-name'), 'utf8').catch(() => '');
    this.manifest = readFile(join(this.folder, 'manifest'))
      .then((file) => ({
        name: manifestName(file),
        entries: expectsNoChange ? new LazyManifest(() => decodeManifest(file)) : decodeManifest(file),
      }))
      .catch(() => undefined);
  }

  /** Where this target last found its state, whatever `stateDir` says now. */
  lastStateDir(): Promise<string | undefined> {
    return readFile(this.stateDirFile, 'utf8').catch(() => undefined);
  }

  async noteStateDir(stateDir: string): Promise<void> {
    if (this.readOnly || stateDir === (await this.lastStateDir())) return;
    await writeAtomically(this.stateDirFile, stateDir, 0o600).catch(() => {});
  }

  async write(item: Item, data: Buffer | string): Promise<void> {
    if (!this.readOnly) await writeAtomically(join(this.folder, item), data, 0o600).catch(() => {});
  }
}
