import { mapLimit } from '../../base/concurrency.ts';
import { collect, contentOf } from '../../base/content.ts';
import { EnmusterError, isTransient } from '../../base/errors.ts';
import { isWithin } from '../../base/paths.ts';
import type { Outcome, RemoteStat } from '../transport.ts';
import { type Client, inBursts } from './client.ts';
import { download, upload } from './files.ts';
import { lookUp, timeIn } from './lookup.ts';
import { type Renamer, type Replace, rename } from './renames.ts';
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

  constructor(
    private readonly client: Client,
    private readonly renamer: Renamer,
  ) {}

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

  /** Returns the steps that are done. The others have changed nothing, and need their two renames after all. */
  async replace(steps: readonly Replace[]): Promise<Replace[]> {
    const { client } = this;
    const copied = steps.filter((step) => this.copies.get(step));
    const done: Replace[] = [];
    // A few at a time, each just after a last look: an edit since the copy would be in no backup.
    for (const some of inBursts(copied, () => 1, client.width)) {
      const questions = some.map((step) => [`${this.copies.get(step)?.mtime ? 'MDTM' : 'SIZE'} ${client.at(step.to)}`]);
      const answers = (await client.ask(questions)).flat();
      const same = some.filter((step, index) => {
        const { mtime, size } = this.copies.get(step) as RemoteStat;
        return mtime ? timeIn(answers[index]) === mtime : sizeIn(answers[index]) === size;
      });
      const errors = await this.renamer.run(same.map(({ from, to }) => ({ op: 'rename', from, to })));
      const placed = same.filter((_, index) => !errors[index]);
      done.push(...placed);
      for (const step of some) this.copies.set(step, undefined);
      await this.remove(some.filter((step) => !placed.includes(step)).map(({ backup }) => backup));
    }
    return done;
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
    if (stored?.size === size && !stored.refused?.includes('mode')) {
      if (!irreplaceable) return true;
      if ((await client.pool.use({}, (control) => rename(control, client.at(path), client.at(backup)))).done)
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
