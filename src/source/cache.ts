import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { writeAtomically } from '../base/files.ts';
import type { SourceOptions } from './source.ts';

/** A local file of `key → text`. It only saves time, so one that is unreadable or of another version counts as empty. */
export class LocalCache {
  private readonly used: string[] = [];
  private readonly added = new Map<string, string>();
  /** Keys are mostly asked for in the order of the file, which spares making this. */
  private positions?: Map<string, number>;
  private next = 0;
  private changed = false;

  /** `fields` holds each key, followed by its value. */
  private constructor(
    private readonly file: string | undefined,
    private readonly fields: readonly string[],
  ) {}

  /** The file is a line of version and checksum, then keys and values with a NUL after each. */
  static async load(cacheFolder: string, name: string, options: SourceOptions): Promise<LocalCache> {
    const file = join(cacheFolder, 'sources', name);
    const bytes = options.checksum ? undefined : await readFile(file).catch(() => undefined);
    const body = bytes?.subarray(bytes.indexOf('\n') + 1);
    const isWhole = body && bytes?.toString('utf8', 0, bytes.length - body.length) === headerFor(body);
    return new LocalCache(options.readOnly ? undefined : file, isWhole ? body.toString().split('\0').slice(0, -1) : []);
  }

  get(key: string): string | undefined {
    this.used.push(key);
    return this.find(key);
  }

  set(key: string, value: string): void {
    this.added.set(key, value);
    this.changed = true;
  }

  /** Keeps only the keys that were asked for since loading. */
  async save(): Promise<void> {
    if (!this.changed || !this.file) return;
    this.changed = false;
    const kept = this.used.map((key) => {
      const value = this.find(key);
      return value === undefined ? '' : `${key}\0${value}\0`;
    });
    const body = Buffer.from(kept.join(''));
    await writeAtomically(this.file, Buffer.concat([Buffer.from(headerFor(body)), body]), 0o600).catch(() => {});
  }

  private find(key: string): string | undefined {
    const { fields, added } = this;
    if (added.size > 0 && added.has(key)) return added.get(key);
    const at = fields[this.next] === key ? this.next : this.positionOf(key);
    if (at === undefined) return undefined;
    this.next = at + 2;
    return fields[at + 1];
  }

  private positionOf(key: string): number | undefined {
    if (!this.positions) {
      this.positions = new Map();
      for (let at = 0; at < this.fields.length; at += 2) this.positions.set(this.fields[at] as string, at);
    }
    return this.positions.get(key);
  }
}

function headerFor(body: Buffer): string {
  return `enmuster-cache 1 ${createHash('sha1').update(body).digest('hex')}\n`;
}
