import { mapLimit, sleep } from '../../base/concurrency.ts';
import { collect, contentOf } from '../../base/content.ts';
import { EnmusterError, isTransient } from '../../base/errors.ts';
import { modeFor } from '../../plan/modes.ts';
import type { Placement } from '../../plan/switch.ts';
import { statAll } from '../../remote/batches.ts';
import { sha256 } from '../../remote/envelope.ts';
import type { Outcome, RemoteStat, Step } from '../../transport/transport.ts';
import type { Locked } from '../transaction/session.ts';

/** A larger file is no template, and not worth sending both ways. */
const RESEND_BYTES = 8 * 1024 * 1024;
const RESENDS_AT_ONCE = 16;
/** How far behind a replaced file's time the host's clock may be, for us to wait until it has passed. */
const WAIT_SECONDS = 2;

/** A file that is about to come back, and where it lies now. */
export interface Returning {
  readonly placement: Placement;
  readonly path: string;
  readonly stat: RemoteStat;
  /** It is live at another path, where its time must not change yet. */
  readonly isLive: boolean;
}

interface Renewed {
  readonly from?: string;
  readonly mtime?: number;
}

/**
 * Twig, Blade, OPcache and browsers keep what they made of a file until its time is later. So a file that comes back
 * gets the host's present time, and a later one than the file it replaces. It is touched, or else fetched and sent anew.
 * Returns the placements that differ afterwards. What can't be done is a warning.
 */
export async function giveNewTimes(session: Locked, files: readonly Returning[]): Promise<Map<Placement, Placement>> {
  if (files.length === 0) return new Map();
  const now = await hostTime(session);
  const timeFor = ({ placement }: Returning) => now && Math.max(now, (placement.occupant.stat?.mtime ?? 0) + 1);
  const renewed = new Map<Returning, Renewed>();
  const left = () => files.filter((file) => !renewed.has(file));

  async function touchAll(): Promise<void> {
    const some = now ? left().filter(({ isLive }) => !isLive) : [];
    const steps = some.map(
      (file): Step => ({ op: 'touch', path: file.path, mtime: timeFor(file) ?? 0, optional: true }),
    );
    if (steps.length === 0) return;
    const refused = new Set((await session.transport.apply([steps])).map(({ step }) => step));
    const touched = some.filter((_, index) => !refused.has(steps[index] as Step));
    const stats = await statAll(
      session.transport,
      touched.map(({ path }) => path),
    );
    for (const file of touched) {
      const mtime = stats.get(file.path)?.mtime;
      if (mtime && mtime >= (timeFor(file) ?? 0)) renewed.set(file, { mtime });
    }
  }

  await touchAll();
  // Some hosts can give a file no time but the present.
  const ahead = left().reduce((most, file) => {
    const seconds = (timeFor(file) ?? 0) - (now ?? 0);
    return seconds <= WAIT_SECONDS ? Math.max(most, seconds) : most;
  }, 0);
  if (ahead > 0) {
    await sleep(ahead * 1000, session.context.signal);
    await touchAll();
  }
  await mapLimit(left(), RESENDS_AT_ONCE, async (file) => {
    const copy = await resend(session, file, timeFor(file));
    if (copy) renewed.set(file, copy);
  });
  warnAbout(session, left());
  return new Map([...renewed].map(([{ placement }, how]) => [placement, withNewTime(placement, how)]));
}

/** Read off a new file. `undefined` where the host tells no times, or takes no file. */
export async function hostTime({ transport, site }: Locked): Promise<number | undefined> {
  const path = `${site.privateFolder.path}/clock`;
  const written = unlessRefused(await transport.upload([{ path, content: contentOf('') }]));
  await transport.apply([[{ op: 'remove', path, optional: true }]]);
  return written?.mtime;
}

async function resend(
  { transport, site, context }: Locked,
  { placement, path, stat }: Returning,
  mtime: number | undefined,
): Promise<Renewed | undefined> {
  if (stat.size > RESEND_BYTES) return undefined;
  let bytes: Buffer = Buffer.alloc(0);
  const consume = async (chunks: AsyncIterable<Buffer>): Promise<void> => {
    bytes = await collect(chunks);
  };
  const isFetched = unlessRefused(await transport.download([{ path, consume }], context.signal));
  if (!isFetched || bytes.length !== stat.size) return undefined;

  const from = `${site.privateFolder.path}/stage/${sha256(`anew ${placement.path}`).slice(0, 24)}`;
  const mode = stat.mode ?? (placement.after && modeFor(placement.after, undefined, undefined));
  site.privateFolder.untidy = true;
  const copy = unlessRefused(
    await transport.upload([{ path: from, content: contentOf(bytes), mode, mtime }], context.signal),
  );
  const isInDoubt = copy?.refused?.includes('mode') && stat.mode !== undefined;
  const hasMode = !isInDoubt || (await transport.stat([from], true))[0]?.mode === stat.mode;
  if (copy && hasMode && (copy.mtime ?? Number.POSITIVE_INFINITY) >= (mtime ?? 0)) return { from, mtime: copy.mtime };
  await transport.apply([[{ op: 'remove', path: from, optional: true }]]);
  return undefined;
}

/** Going back is urgent, so only a broken connection or Ctrl-C stops it. */
function unlessRefused<T>([outcome]: readonly Outcome<T>[]): T | undefined {
  if (isTransient(outcome) && !outcome.details.path) throw outcome;
  return outcome instanceof EnmusterError ? undefined : outcome;
}

function withNewTime(placement: Placement, { from, mtime }: Renewed): Placement {
  const { after, incoming } = placement;
  return { ...placement, after: after && { ...after, mtime }, incoming: from ? { by: 'rename', from } : incoming };
}

function warnAbout({ context }: Locked, files: readonly Returning[]): void {
  const [first] = files;
  if (!first) return;
  const others = files.length > 1 ? ` and ${files.length - 1} more` : '';
  context.warn(
    `The host would not give ${first.placement.path}${others} a new time, so caches may go on serving the version that is being replaced. Empty the site's cache of compiled templates, if it has one.`,
  );
}
