import { algorithmOf, collect } from '../../base/content.ts';
import { EnmusterError } from '../../base/errors.ts';
import { files } from '../../base/words.ts';
import type { Entry } from '../../model/manifest.ts';
import { isMoreReadable, modeFor } from '../../plan/modes.ts';
import { applyAll } from '../../remote/batches.ts';
import { sha256 } from '../../remote/envelope.ts';
import { hasModes } from '../../transport/posix-host.ts';
import { remaindersOf } from '../../transport/resume.ts';
import type { ListedEntry, Outcome, RemoteStat, Step, Upload, Uploaded } from '../../transport/transport.ts';
import type { LiveFiles } from '../deltas/bases.ts';
import type { Parcel } from '../deltas/send.ts';
import { sendParcels } from '../deltas/send.ts';
import type { Arrival } from '../planning/delivery.ts';
import { Progress } from '../transaction/progress.ts';
import type { Locked, Session } from '../transaction/session.ts';
import { settleAccess } from './access.ts';
import { stagingFolders } from './group-folders.ts';
import { inUploadOrder } from './upload-order.ts';

export interface StagedFile {
  readonly slot: string;
  readonly stat: RemoteStat;
}

/** The uploads, each to the path that `pathOf` gives, with the mode and time that it should have. */
export function uploadsFor(
  session: Session,
  arrivals: readonly Arrival[],
  pathOf: (arrival: Arrival) => string,
  progress = progressOf(session, arrivals),
): Upload[] {
  return arrivals.map((arrival, index) => {
    const { content, modified } = arrival.after;
    return {
      path: pathOf(arrival),
      content: { size: content.size, open: (start) => progress.count(index, content.open(start), start) },
      mode: modeOf(session, arrival),
      mtime: session.target.times ? modified : undefined,
    };
  });
}

function progressOf({ emit }: Session, arrivals: readonly Arrival[]): Progress {
  return new Progress(
    emit,
    arrivals.map(({ after }) => after.size),
  );
}

/** A modifier's `chmod` counts even with `"permissions": "ignore"`. */
export function ignoresMode({ target }: Session, { mode }: Entry): boolean {
  return target.source.permissions === 'ignore' && mode === 'plain';
}

function modeOf(session: Session, { after, before, occupant: { stat: live } }: Arrival): number | undefined {
  const { fileMode } = session.target;
  return modeFor(
    after,
    ignoresMode(session, after) ? undefined : before,
    live?.kind === 'file' ? live.mode : undefined,
    fileMode !== undefined && hasModes(session.transport) ? fileMode : undefined,
  );
}

/**
 * Puts the new content in the private folder, and returns each site path's outcome. A slot's name says what it
 * holds, so what an earlier push left there (`untidy`) is used again if it fits and removed if not. A large
 * file may be built from a live one of `plan`.
 */
export async function stageFiles(
  session: Locked,
  arrivals: readonly Arrival[],
  untidy: boolean,
  plan: LiveFiles,
): Promise<Map<string, Outcome<StagedFile>>> {
  const { transport, context } = session;
  const folderOf = await stagingFolders(session, `${session.site.privateFolder.path}/stage`, arrivals);
  const slotOf = (arrival: Arrival): string =>
    `${folderOf(arrival)}/${sha256(`${arrival.after.id} ${modeOf(session, arrival)} ${arrival.path}`).slice(0, 24)}`;
  const plain = inUploadOrder(
    arrivals.filter(({ after }) => after.kind === 'file'),
    ({ after }) => after.size,
  );
  const links = arrivals.filter(({ after }) => after.kind === 'link');
  const progress = progressOf(session, plain);
  const uploads = uploadsFor(session, plain, slotOf, progress).map((upload) => Object.assign(upload, { offset: 0 }));

  const left = untidy ? await clearStage(session, new Set(uploads.map(({ path }) => path))) : new Set<string>();
  const begun = uploads.filter(({ path }) => left.has(path));
  const remainders = new Map(
    (await remaindersOf(transport, begun)).map((remainder, index) => [begun[index]?.path, remainder]),
  );
  const toSend = uploads.flatMap((whole, index): Parcel[] => {
    const upload = remainders.get(whole.path) ?? whole;
    const reach = (position: number) => progress.reach(index, position);
    return 'content' in upload ? [{ arrival: plain[index] as Arrival, upload, reach }] : [];
  });
  if (begun.length > 0)
    session.emit({ type: 'note', message: `Going on with ${files(begun.length)} that an earlier push staged.` });
  const sent = new Map(
    (await sendParcels(session, toSend, plan)).map((outcome, index) => [toSend[index]?.upload.path, outcome]),
  );
  const results = uploads.map(({ path }) => sent.get(path) ?? (remainders.get(path) as RemoteStat));

  // Bytes that an earlier run wrote get the closest check that the host offers.
  const reused = plain.flatMap(({ after }, index) => {
    const { path } = uploads[index] as Upload;
    return left.has(path) && !(results[index] instanceof EnmusterError)
      ? [{ path, index, id: after.id, algorithm: algorithmOf(after.id) }]
      : [];
  });
  const ids = reused.length > 0 ? await transport.hash?.(reused) : [];
  const spoiled = reused.filter(({ id }, position) => (ids?.[position] ?? id) !== id);
  const resent = await transport.upload(
    spoiled.map(({ index }) => uploads[index] as Upload),
    context.signal,
  );
  for (const [position, { index }] of spoiled.entries()) results[index] = resent[position] as Outcome<Uploaded>;

  const outcomes = new Map<string, Outcome<StagedFile>>();
  const refused: Refused = { mode: [], time: [] };
  const settled = await settleAccess(session, plain, uploads, results);
  for (const [index, outcome] of checkUploads(session, plain, settled, refused).entries()) {
    const { path } = plain[index] as Arrival;
    outcomes.set(
      path,
      outcome instanceof EnmusterError ? outcome : { slot: (uploads[index] as Upload).path, stat: outcome },
    );
  }
  warnRefused(session, refused);
  const linkSteps = links.map(
    async (link): Promise<Step> => ({
      op: 'symlink',
      path: slotOf(link),
      target: String(await collect(link.after.content.open())),
    }),
  );
  await applyAll(transport, [await Promise.all(linkSteps)]);
  for (const [index, stat] of (await transport.stat(links.map(slotOf))).entries()) {
    const link = links[index] as Arrival;
    outcomes.set(
      link.path,
      stat
        ? { slot: slotOf(link), stat }
        : new EnmusterError('upload', 'The host did not make a link.', { path: link.path }),
    );
  }
  return outcomes;
}

/** Removes the staged files that aren't `wanted`, and returns the rest. The folders of groups stay. */
export async function clearStage(
  { transport, site }: Session,
  wanted: ReadonlySet<string> = new Set(),
): Promise<Set<string>> {
  const folder = `${site.privateFolder.path}/stage`;
  const [entries] = await transport.list([folder]);
  const pathsIn = (parent: string, listed: readonly ListedEntry[] = [], folders = false) =>
    listed.filter(({ kind }) => (kind === 'folder') === folders).map(({ name }) => `${parent}/${name}`);
  const inner = pathsIn(folder, entries, true);
  const below = await transport.list(inner);
  const paths = [...pathsIn(folder, entries), ...inner.flatMap((parent, index) => pathsIn(parent, below[index]))];
  const removals = paths
    .filter((path) => !wanted.has(path))
    .map((path): Step => ({ op: 'remove', path, optional: true }));
  await applyAll(transport, [entries ? removals : [{ op: 'mkdir', path: folder }]]);
  return new Set(paths.filter((path) => wanted.has(path)));
}

/** The paths whose mode, or time, the host would not set. */
export type Refused = Record<'mode' | 'time', string[]>;

/** Names the site path in each failure, and adds to `refused`. */
export function checkUploads(
  session: Session,
  arrivals: readonly Arrival[],
  results: readonly Outcome<Uploaded>[],
  refused: Refused,
): Outcome<RemoteStat>[] {
  return results.map((result, index) => {
    const { path, after, occupant } = arrivals[index] as Arrival;
    const live = occupant.stat;
    if (result instanceof EnmusterError) {
      if (result.kind !== 'upload' || !result.details.path) return result;
      return new EnmusterError(
        'upload',
        result.message.replaceAll(result.details.path, () => path),
        { ...result.details, path },
      );
    }
    if (result.refused?.includes('mtime')) refused.time.push(path);
    if (!result.refused?.includes('mode')) return result;
    if (after.mode !== 'plain' || (!live && session.target.fileMode !== undefined)) refused.mode.push(path);
    const wouldExpose = live?.kind === 'file' && live.mode !== undefined && isMoreReadable(result.mode, live.mode);
    if (!wouldExpose || session.target.source.permissions === 'ignore') return result;
    return new EnmusterError(
      'upload',
      `${path} is private on the host, which won't let the new copy be made private too.`,
      {
        path,
        hint: 'Add it to "keep" or "exclude", or set "permissions": "ignore" to accept the default mode.',
      },
    );
  });
}

export function warnRefused({ context, target }: Session, refused: Partial<Refused>): void {
  for (const [what, paths] of Object.entries(refused)) {
    if (paths.length === 0) continue;
    const others = paths.length > 1 ? ` and ${paths.length - 1} more` : '';
    const cure = what === 'mode' ? '"permissions": "ignore"' : '"times": false';
    const also = what === 'mode' && (target.fileMode ?? target.folderMode) ? ', and no "fileMode" or "folderMode"' : '';
    context.warn(`The host would not set the ${what} of ${paths[0]}${others}. To stop trying, set ${cure}${also}.`);
  }
}
