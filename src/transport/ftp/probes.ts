import { randomBytes } from 'node:crypto';
import { EnmusterError } from '../../base/errors.ts';
import { childOf, nameOf, parentOf } from '../../base/paths.ts';
import type { Client } from './client.ts';
import { readFolders } from './folders.ts';
import { isDone, type Reply } from './replies.ts';

/** What hosts trim or replace without a word: white space at either end, a final dot, control characters. */
const FRAGILE = /^\s|[\s.]$|\p{Cc}/u;

/** Finds out what a server does by trying it in a scratch folder, where a surprise does no harm. */
export class Probes {
  private removal?: Promise<boolean | undefined>;
  private readonly shapes = new Map<string, Promise<boolean | undefined>>();

  constructor(private readonly client: Client) {}

  /** Whether a folder that is listed as empty is safe to remove: RMD spares a full one, or listings hide nothing. */
  async removesSafely(near: string): Promise<boolean> {
    this.removal ??= this.tryRemoval(near);
    return (await remember(this.removal, () => (this.removal = undefined))) ?? false;
  }

  /** Whether the host would store the last name of `path` as another, which may be that of a file that is there. */
  async altersName(path: string): Promise<boolean> {
    if (!FRAGILE.test(nameOf(path)) || this.client.cannotSend(path)) return false;
    const shape = nameOf(path).replace(/^\.|[^\s.\p{Cc}]+/gu, 'x');
    const probe = this.shapes.get(shape) ?? this.tryName(shape, parentOf(path));
    this.shapes.set(shape, probe);
    return (await remember(probe, () => this.shapes.delete(shape))) ?? false;
  }

  private async tryRemoval(near: string): Promise<boolean | undefined> {
    const spares = await this.inScratch(near, async (scratch) => {
      const [outer, inner] = [this.client.at(scratch), this.client.at(`${scratch}/x`)];
      const [, made, removed] = await this.run([
        `MKD ${outer}`,
        `MKD ${inner}`,
        `RMD ${outer}`,
        `RMD ${inner}`,
        `RMD ${outer}`,
      ]);
      return isDone(made) && (isDone(removed) || (removed as Reply).code >= 500) ? !isDone(removed) : undefined;
    });
    return spares === false ? (await this.tryName('.x', near)) === false : spares;
  }

  /** Whether a folder made under this name is missing from the listing. */
  private tryName(name: string, near: string): Promise<boolean | undefined> {
    const { client } = this;
    return this.inScratch(near, async (scratch) => {
      const [outer, inner] = await this.run([`MKD ${client.at(scratch)}`, `MKD ${client.at(`${scratch}/${name}`)}`]);
      if (!isDone(outer)) return undefined;
      const [listing] = await readFolders(client, [scratch]);
      const names = Array.isArray(listing) ? listing.map((entry) => entry.name) : undefined;
      const made = [...new Set([...(names ?? []), name])].map((entry) => `${scratch}/${entry}`);
      await this.run([...made, scratch].map((path) => `RMD ${client.at(path)}`));
      return names && isDone(inner) ? !names.includes(name) : undefined;
    });
  }

  /** Tries in our own folder, where a visitor wouldn't see what an interruption leaves; failing that, in `near`. */
  private async inScratch<T>(
    near: string,
    attempt: (scratch: string) => Promise<T | undefined>,
  ): Promise<T | undefined> {
    const name = scratchName();
    return (await attempt(childOf(this.client.server.target.stateDir, name))) ?? attempt(childOf(near, name));
  }

  private async run(commands: string[]): Promise<Reply[]> {
    const { server, pool } = this.client;
    return pool.use({ commands: server.pipelining ? commands.length : undefined }, (control) =>
      control.sendAll(commands),
    );
  }
}

/** A probe that broke or proved nothing is forgotten, so that the next call tries again. */
async function remember<T>(probe: Promise<T | undefined>, forget: () => void): Promise<T | undefined> {
  let result: T | undefined;
  try {
    result = await probe;
    return result;
  } finally {
    if (result === undefined) forget();
  }
}

export function alteredName(path: string): EnmusterError {
  const message = `The host would store ${JSON.stringify(path)} under another name.`;
  return new EnmusterError('upload', message, { path, hint: 'Rename it, or add it to "exclude".' });
}

export function scratchName(): string {
  return `enmuster-scratch-${randomBytes(6).toString('hex')}`;
}
