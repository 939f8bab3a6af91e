import { mapLimit } from '../../base/concurrency.ts';
import { collect, contentOf } from '../../base/content.ts';
import { EnmusterError, isTransient } from '../../base/errors.ts';
import { isWithin } from '../../base/paths.ts';
import type { Outcome, RemoteStat } from '../transport.ts';
import type { Client } from './client.ts';
import { download, upload } from './files.ts';
import { lookUp, timeIn } from './lookup.ts';
import { type Replace, rename } from './renames.ts';
import { sizeIn } from './replies.ts';

/** A larger file is not worth the traffic. */
const COPY_BYTES = 8 * 1024 * 1024;

/**
 * Where renames go one at a time, two of them would leave a path empty for two round trips. There the backup is made
 * by fetching the old file and sending it back, and one rename puts the new file over it.
 */
export class BackupCopies {
  /** Each step that was considered, with the file as it was when copied. */
  private readonly copies = new Map<Replace, RemoteStat | undefined>();

  constructor(private readonly client: Client) {}

  async make(steps: readonly Replace[]): Promise<void> {
    const { client } = this;
    const wanted = steps.filter((step) => !this.copies.has(step) && !isWithin(step.to, client.server.target.stateDir));
    const found = await lookUp(
      client,
      wanted.map(({ to }) => to),
    );
    await mapLimit(wanted, client.width, async (step, index) => {
      const old = found[index];
      const fits = old && !(old instanceof EnmusterError) && old.kind === 'file' && old.size <= COPY_BYTES;
      this.copies.set(step, fits && old.mode !== undefined && (await this.copy(step, old)) ? old : undefined);
    });
  }

  /** False, with nothing changed, if the step needs its two renames after all. */
  async replace(step: Replace): Promise<boolean> {
    const { client } = this;
    const old = this.copies.get(step);
    if (!old) return false;
    const [from, to] = [client.at(step.from), client.at(step.to)];
    const isPlaced = await client.pool.use({}, async (control) => {
      // An edit since the copy would be in no backup.
      const isSame =
        old.mtime === undefined
          ? sizeIn(await control.send(`SIZE ${to}`)) === old.size
          : timeIn(await control.send(`MDTM ${to}`)) === old.mtime;
      return isSame && (await rename(control, from, to)).done;
    });
    this.copies.set(step, undefined);
    if (!isPlaced) await this.remove([step.backup]);
    return isPlaced;
  }

  /** Removes the copies of steps that never ran. */
  dropUnused(): Promise<void> {
    return this.remove([...this.copies].flatMap(([{ backup }, old]) => (old ? backup : [])));
  }

  private async copy({ to, backup, irreplaceable }: Replace, { size, mode, mtime }: RemoteStat): Promise<boolean> {
    const { client } = this;
    let bytes: Buffer = Buffer.alloc(0);
    const consume = async (chunks: AsyncIterable<Buffer>) => {
      bytes = await collect(chunks);
    };
    if (!unlessRefused(await download(client, [{ path: to, consume }])) || bytes.length !== size) return false;
    // Nothing says what the host's own file should hold, so a part of it must never lie in its place.
    const path = irreplaceable ? `${backup}-part` : backup;
    const stored = unlessRefused(await upload(client, [{ path, content: contentOf(bytes), mode, mtime }]));
    const place = () => client.pool.use({}, (control) => rename(control, client.at(path), client.at(backup)));
    if (stored?.size === size && !stored.refused?.includes('mode') && (!irreplaceable || (await place()).done)) {
      return true;
    }
    await this.remove([path]);
    return false;
  }

  private async remove(paths: readonly string[]): Promise<void> {
    await this.client.ask(paths.map((path) => [`DELE ${this.client.at(path)}`]));
  }
}

/** `undefined` for a refusal. A broken connection throws. */
function unlessRefused<T>([outcome]: readonly Outcome<T>[]): T | undefined {
  if (isTransient(outcome) && !outcome.details.reply) throw outcome;
  return outcome instanceof EnmusterError ? undefined : outcome;
}
