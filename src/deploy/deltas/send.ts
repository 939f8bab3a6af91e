import { randomBytes } from 'node:crypto';
import { together } from '../../base/concurrency.ts';
import type { Content } from '../../base/content.ts';
import { EnmusterError, isTransient } from '../../base/errors.ts';
import { draftOf } from '../../transport/patch.ts';
import { remaindersOf } from '../../transport/resume.ts';
import type { Assembly, Outcome, Step, Upload, Uploaded } from '../../transport/transport.ts';
import type { Arrival } from '../planning/delivery.ts';
import type { Session } from '../transaction/session.ts';
import type { LiveFiles } from './bases.ts';
import { baseFinder, isEncoded, LEAST_BYTES } from './bases.ts';
import { inDoubt } from './doubt.ts';
import { type Pair, type Patch, PatchPlanner } from './plan-patches.ts';
import { SumsCache } from './sums-cache.ts';

/** Patches cost the matching and a round trip or two, in which a new connection would send about this much text. */
const LEAST_BYTES_IN_ALL = 1024 * 1024;

/** An arrival on its way to the stage. */
export interface Parcel {
  readonly arrival: Arrival;
  readonly upload: Upload;
  /** Counts the file's bytes up to here as done. Reading the upload's content does that too. */
  reach(position: number): void;
}

/** As `transport.upload`, but a large file that has a base on the site goes as a patch where that saves time. */
export async function sendParcels(
  session: Session,
  parcels: readonly Parcel[],
  plan: LiveFiles,
): Promise<Outcome<Uploaded>[]> {
  const { transport, context, source } = session;
  const { deltas } = transport.capabilities;
  const large = parcels.filter(({ arrival, upload }) => arrival.after.size >= LEAST_BYTES && !upload.offset);
  if (!deltas || !source || large.length === 0) {
    return transport.upload(
      parcels.map(({ upload }) => upload),
      context.signal,
    );
  }

  const baseOf = baseFinder(plan);
  const found = large.flatMap((parcel) => {
    const base = parcel.arrival.after.size > deltas.fileBytes ? baseOf(parcel.arrival) : undefined;
    return base ? { ...parcel, base } : [];
  });
  const pays = found.reduce((sum, { arrival }) => sum + arrival.after.size, 0) >= LEAST_BYTES_IN_ALL;
  const pairs = pays ? found : [];
  const paired = new Set(pairs.map(({ upload }) => upload));
  const cache = new SumsCache(source.cacheFolder);
  const sending = new Sending(session, cache);
  // The rest keep the link busy while the changes are looked for.
  await together([sending.whole(parcels.filter(({ upload }) => !paired.has(upload))), sending.changesOf(pairs)]);
  await cache.save();
  return parcels.map(({ upload }) => sending.outcomes.get(upload.path) as Outcome<Uploaded>);
}

type Patched = Parcel & Pair & { readonly patch: Patch; readonly assembly: Assembly };

class Sending {
  /** By the upload's path. */
  readonly outcomes = new Map<string, Outcome<Uploaded>>();

  constructor(
    private readonly session: Session,
    private readonly cache: SumsCache,
  ) {}

  async whole(parcels: readonly Parcel[]): Promise<void> {
    const { transport, context } = this.session;
    const uploads = parcels.map((parcel) => this.withSumsKept(parcel));
    for (const [index, outcome] of (await transport.upload(uploads, context.signal)).entries()) {
      this.outcomes.set((uploads[index] as Upload).path, outcome);
    }
  }

  async changesOf(pairs: readonly (Parcel & Pair)[]): Promise<void> {
    const patches = await new PatchPlanner(this.session, this.cache).plan(pairs);
    const patched = Array.from(patches, ([pair, patch]): Patched => ({ ...pair, patch, assembly: assemblyOf(pair) }));
    await together([this.whole(pairs.filter((pair) => !patches.has(pair))), this.asPatches(patched)]);
  }

  private async asPatches(all: readonly Patched[]): Promise<void> {
    const { transport, context } = this.session;
    if (all.length === 0) return;
    // What a private file gains is private too.
    const uploads = all.map((each) => ({ path: each.assembly.patch, content: counted(each), offset: 0, mode: 0o600 }));
    const sent = await transport.upload(uploads, context.signal);
    const arrived = all.filter((_, index) => !(sent[index] instanceof EnmusterError));
    const assemblies = arrived.map(({ assembly }) => assembly);
    const built = arrived.length > 0 ? await transport.assemble?.(assemblies, context.signal).catch(inDoubt) : [];
    const results = new Map(arrived.map((each, index) => [each, built?.[index]]));
    const failed: Patched[] = [];
    for (const [index, each] of all.entries()) {
      const { arrival, base, patch, upload } = each;
      const result = results.has(each) ? results.get(each) : sent[index];
      if (result && !(result instanceof EnmusterError)) {
        const told = `${patch.content.size} of ${arrival.after.size} bytes sent, with the rest from ${base.path}`;
        context.detail(`${arrival.path}: ${told} (block sums from ${patch.sumsFrom}).`);
        each.reach(arrival.after.size);
        this.outcomes.set(upload.path, result);
      } else if (isTransient(sent[index])) {
        // The tries are used up, and a larger upload would fare no better.
        this.outcomes.set(upload.path, sent[index]);
      } else {
        const why = result?.details.reply ?? result?.message ?? 'The host gave no answer.';
        context.detail(`${arrival.path} is sent whole, as it could not be built from ${base.path}: ${why}`);
        failed.push(each);
      }
    }
    if (failed.length > 0) await this.afterFailure(failed);
  }

  private async afterFailure(failed: readonly Patched[]): Promise<void> {
    const { transport } = this.session;
    const litter = failed.flatMap(({ assembly: { patch } }) => [patch, draftOf(patch)]);
    await transport.apply([litter.map((path): Step => ({ op: 'remove', path, optional: true }))]);
    // If only the reply was lost, the file is there: the host gives it its name once it has checked it.
    const remainders = await remaindersOf(
      transport,
      failed.map(({ upload }) => upload),
    );
    const left: Parcel[] = [];
    for (const [index, each] of failed.entries()) {
      const remainder = remainders[index] ?? each.upload;
      if ('content' in remainder) left.push({ ...each, upload: remainder });
      else {
        each.reach(remainder.size);
        this.outcomes.set(each.upload.path, remainder);
      }
    }
    await this.whole(left);
  }

  /** What Git won't have at the next push leaves its sums in the cache. */
  private withSumsKept({ arrival: { path, after }, upload }: Parcel): Upload {
    const isInGit = this.session.source?.repository && !after.untracked && !after.recipe;
    if (isInGit || after.size < LEAST_BYTES || isEncoded(path)) return upload;
    return { ...upload, content: this.cache.learning(after.id, upload.content) };
  }
}

/** A patch's name is new each time, since a host may still be at work on that of a push that was killed. */
function assemblyOf({ arrival: { after }, upload: { path, mode, mtime }, base }: Parcel & Pair): Assembly {
  const patch = `${path}-${randomBytes(4).toString('hex')}.patch`;
  return { path, base: base.path, patch, id: after.id, size: after.size, mode, mtime };
}

function counted({ patch: { content }, reach }: Patched): Content {
  return {
    size: content.size,
    async *open(start = 0) {
      let position = start;
      for await (const chunk of content.open(start)) {
        position += chunk.length;
        reach(position);
        yield chunk;
      }
    },
  };
}
