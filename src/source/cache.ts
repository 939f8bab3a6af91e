import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { writeAtomically } from '../base/files.ts';
import type { SourceOptions } from './source.ts';

/** A local file of `key → text`. It only saves time, so one that is unreadable or of another version counts as empty. */
export class LocalCache {
  private readonly used: string[] = [];
  private changed = false;

  private constructor(
    private readonly file: string | undefined,
    private readonly known: Map<string, string>,
  ) {}

  /** The file is a line of version and checksum, then keys and values with a NUL after each. */
  static async load(cacheFolder: string, name: string, options: SourceOptions): Promise<LocalCache> {
    const file = join(cacheFolder, 'sources', name);
    const known = new Map<string, string>();
    const bytes = options.checksum ? undefined : await readFile(file).catch(() => undefined);
    const body = bytes?.subarray(bytes.indexOf('\n') + 1);
    if (body && bytes?.toString('utf8', 0, bytes.length - body.length) === headerFor(body)) {
      const fields = body.toString().split('\0');
      for (let at = 1; at < fields.length; at += 2) known.set(fields[at - 1] as string, fields[at] as string);
    }
    return new LocalCache(options.readOnly ? undefined : file, known);
  }

  get(key: string): string | undefined {
    this.used.push(key);
    return this.known.get(key);
  }

  set(key: string, value: string): void {
    this.known.set(key, value);
    this.changed = true;
  }

  /** Keeps only the keys that were asked for since loading. */
  async save(): Promise<void> {
    if (!this.changed || !this.file) return;
    this.changed = false;
    const kept = this.used.filter((key) => this.known.has(key));
    const body = Buffer.from(kept.map((key) => `${key}\0${this.known.get(key)}\0`).join(''));
    await writeAtomically(this.file, Buffer.concat([Buffer.from(headerFor(body)), body]), 0o600).catch(() => {});
  }
}

function headerFor(body: Buffer): string {
  return `enmuster-cache 1 ${createHash('sha1').update(body).digest('hex')}\n`;
}
