import type { Manifest, ManifestEntry } from '../model/manifest.ts';

/** A manifest that is worked out when it is first looked at. A push with nothing to do never looks. */
export class LazyManifest implements Manifest {
  private made?: Manifest;

  constructor(private readonly make: () => Manifest) {}

  private get all(): Manifest {
    this.made ??= this.make();
    return this.made;
  }

  get size(): number {
    return this.all.size;
  }

  get(path: string): ManifestEntry | undefined {
    return this.all.get(path);
  }

  has(path: string): boolean {
    return this.all.has(path);
  }

  forEach(...args: Parameters<Manifest['forEach']>): void {
    this.all.forEach(...args);
  }

  keys() {
    return this.all.keys();
  }

  values() {
    return this.all.values();
  }

  entries() {
    return this.all.entries();
  }

  [Symbol.iterator]() {
    return this.all.entries();
  }
}
