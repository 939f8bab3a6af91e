import { together } from '../base/concurrency.ts';
import type { SiteState } from '../model/history.ts';
import type { Manifest, ManifestEntry } from '../model/manifest.ts';
import type { Step, Transport } from '../transport/transport.ts';
import { applyAll, readFiles, writeFiles } from './batches.ts';
import type { SiteCache } from './cache.ts';
import { DamagedState, sha256 } from './envelope.ts';
import {
  decodeHead,
  decodeManifest,
  encodeHead,
  encodeManifest,
  type Head,
  manifestName,
  stateFields,
  storedFields,
} from './format.ts';
import { LazyManifest } from './lazy-manifest.ts';

/** Differences that the head carries before the manifest is written anew: about what TCP sends in one flight. */
const MAX_DIFFERENCES = 250;

interface Base {
  readonly name?: string;
  readonly entries: Manifest;
  readonly file?: Buffer;
}

const NO_BASE: Base = { entries: new Map() };

/** States that are uploaded, but not yet in force. */
export interface PreparedStates {
  /** For each state, the step that puts it in force. */
  readonly swaps: Step[];
  /** Must run between two swaps. */
  readonly between: Step;
  /** Removes what the last state no longer needs. */
  readonly leftovers: Step[];
  /** Call once the last swap has run. */
  done(): Promise<void>;
}

/**
 * A head and its manifest in one folder. A new head replaces the old, which becomes `head-previous`. FTP needs two
 * renames for that, so a reader that finds no head takes the previous one, which is then still true.
 */
export class StateFiles {
  /** The state last read or written, and its head's checksum. A head names its manifest, so that stands for all. */
  inForce?: { readonly id: string; readonly state: SiteState };
  private readonly headIds = new WeakMap<Head, string>();
  private base = NO_BASE;
  private hasHead = true;

  constructor(
    readonly transport: Transport,
    private readonly folder: () => string,
    private readonly cache?: SiteCache,
  ) {}

  /** The names in the folder that the state in force needs. */
  get inUse(): string[] {
    return ['head', 'head-previous', this.base.name ?? ''];
  }

  async readHead(name: 'head' | 'head-previous'): Promise<Head | undefined> {
    const [file] = await readFiles(this.transport, 'head', [this.at(name)]);
    if (name === 'head') this.hasHead = file !== undefined;
    const head = file && decodeHead(file);
    if (head) this.headIds.set(head, sha256(file));
    return head;
  }

  async readState(head: Head, useCache: boolean): Promise<SiteState> {
    const { base, changed, removed, local: _, ...stored } = head;
    if (base === undefined) this.base = NO_BASE;
    else if (base !== this.base.name) this.base = await this.readBase(base, useCache);
    const { entries } = this.base;
    const whole = () => withDifferences(entries, head);
    const state = {
      ...stateFields(stored),
      manifest: entries instanceof LazyManifest ? new LazyManifest(whole) : whole(),
    };
    const id = this.headIds.get(head);
    this.inForce = id === undefined ? undefined : { id, state };
    return state;
  }

  /** Uploads the states, and `extraFiles` in the same batch. */
  async prepare(
    states: readonly (SiteState & { local?: string })[],
    extraFiles: readonly (readonly [string, Buffer])[] = [],
  ): Promise<PreparedStates> {
    const files = [...extraFiles];
    const bases = [this.base];
    let base = this.base;
    for (const [index, { manifest, ...rest }] of states.entries()) {
      let differences = compare(base.entries, manifest);
      const tooMany = differences.changed.size + differences.removed.length > MAX_DIFFERENCES + manifest.size / 200;
      if (tooMany || manifest.size === 0) {
        base = await newBase(manifest);
        // The name is the content's, so one that is there already must not be written over.
        if (base.name && base.file && !bases.some(({ name }) => name === base.name)) {
          files.push([this.at(base.name), base.file]);
        }
        bases.push(base);
        differences = { changed: new Map(), removed: [] };
      }
      files.push([
        this.at(`head-${index}`),
        await encodeHead({ ...storedFields(rest), ...differences, base: base.name }),
      ]);
    }
    const backup = this.at('head-previous');
    const between: Step = { op: 'remove', path: backup };
    await together([writeFiles(this.transport, files), applyAll(this.transport, [this.hasHead ? [between] : []])]);
    const unused = new Set(bases.flatMap(({ name }) => (name && name !== base.name ? [name] : [])));
    return {
      swaps: states.map((_, index) => {
        const move = { from: this.at(`head-${index}`), to: this.at('head') };
        return index === 0 && !this.hasHead ? { op: 'rename', ...move } : { op: 'replace', ...move, backup };
      }),
      between,
      leftovers: [...unused].map((name) => ({ op: 'remove', path: this.at(name), optional: true })),
      done: async () => {
        if (base !== this.base && base.file) await this.cache?.write('manifest', base.file);
        this.base = base;
        this.hasHead = true;
        const [state, head] = [states.at(-1), files.at(-1)?.[1]];
        this.inForce = state && head && { id: sha256(head), state };
      },
    };
  }

  async write(state: SiteState & { local?: string }): Promise<void> {
    const prepared = await this.prepare([state]);
    await applyAll(this.transport, [prepared.swaps, prepared.leftovers]);
    await prepared.done();
  }

  private async readBase(name: string, useCache: boolean): Promise<Base> {
    const cached = useCache ? await this.cache?.manifest : undefined;
    if (cached?.name === name) return cached;
    // With no cache this is likely to be CI, with something to send.
    if (useCache) this.transport.warmUp?.();
    const [file] = await readFiles(this.transport, 'manifest', [this.at(name)]);
    if (!file) throw new DamagedState('its manifest is missing');
    const entries = decodeManifest(file);
    if (manifestName(file) !== name) throw new DamagedState('its manifest is not the one that the head names');
    await this.cache?.write('manifest', file);
    return { name, entries };
  }

  private at(name: string): string {
    return `${this.folder()}/${name}`;
  }
}

async function newBase(entries: Manifest): Promise<Base> {
  if (entries.size === 0) return NO_BASE;
  const file = await encodeManifest(entries);
  return { name: manifestName(file), entries, file };
}

function withDifferences(base: Manifest, { changed, removed }: Head): Manifest {
  if (changed.size + removed.length === 0) return base;
  const manifest = new Map(base);
  for (const path of removed) manifest.delete(path);
  for (const [path, entry] of changed) manifest.set(path, entry);
  return manifest;
}

/** Entries are never changed in place, so identity is enough. */
function compare(base: Manifest, manifest: Manifest): Pick<Head, 'changed' | 'removed'> {
  const changed = new Map<string, ManifestEntry>();
  for (const [path, entry] of manifest) if (base.get(path) !== entry) changed.set(path, entry);
  return { changed, removed: [...base.keys()].filter((path) => !manifest.has(path)) };
}
