import { randomBytes } from 'node:crypto';
import type { Content } from '../../base/content.ts';
import { EnmusterError, isTransient, throwIfAborted } from '../../base/errors.ts';
import type { SiteState } from '../../model/history.ts';
import type { Manifest } from '../../model/manifest.ts';
import { manifestEntry } from '../../model/manifest.ts';
import { isHostsOwn } from '../../plan/occupant.ts';
import { applyAll, valuesOf, writeFiles } from '../../remote/batches.ts';
import type { Step, Upload } from '../../transport/transport.ts';
import { checkHost } from '../planning/check-host.ts';
import type { Arrival } from '../planning/delivery.ts';
import { arrivalsOf } from '../planning/delivery.ts';
import { settleAccess } from '../switching/access.ts';
import type { FileSwitch } from '../switching/file-switch.ts';
import { canUnlock, prepareFileSwitch } from '../switching/file-switch.ts';
import { recoverFiles } from '../switching/recover.ts';
import { planRestore } from '../switching/restore.ts';
import type { Refused } from '../switching/stage.ts';
import { checkUploads, uploadsFor, warnRefused } from '../switching/stage.ts';
import {
  carryOut,
  checkSteps,
  dropOwnBackup,
  throwIfRefused,
  transactionFor,
  withUnknownModes,
} from '../switching/switch.ts';
import { saveState } from '../transaction/locking.ts';
import { newRecord, secondsSince } from '../transaction/record.ts';
import type { Locked } from '../transaction/session.ts';
import { Uncertain } from '../transaction/signals.ts';
import type { Layout } from './layout.ts';

/** Sent this many to a connection at a time, so that few files are missing or partial at once. */
const FILES_PER_CONNECTION = 2;

const STATE_BYTES = 24 * 1024;
const STATE_BYTES_A_PATH = 60;
const BALLAST_CHUNK = 64 * 1024;

/** `inPlace`, for a tight quota: the same order of work, but each file is uploaded straight to its live path. */
export const inPlace: Layout = {
  readsSourceLate: true,
  check: checkHost,
  planWayBack: planRestore,
  recover: (session, state, pending) => recoverFiles(session, state, pending, true),

  async stage(session, delivery, fields) {
    const record = {
      ...newRecord(delivery.state, fields, delivery.summary, delivery.findings.length > 0),
      inPlace: true,
    };
    const arrivals = arrivalsOf(delivery);
    const links = arrivals.filter(({ after }) => after.kind === 'link');
    const plain = arrivals.filter(({ after }) => after.kind === 'file');
    const prepared = await prepareFileSwitch(session, delivery, record, links);
    return {
      async activate(state, { unlock } = {}) {
        const started = performance.now();
        const { pending, final, cleanUp } = await transactionFor(session, state, prepared.backup, prepared.plan);
        const manifest = pending
          ? await withRoomToUndo(session, prepared, plain, async () => {
              await writeFiles(session.transport, [[pending.journalPath, pending.journal]]);
              await saveState(session, { ...pending.state, history: prepared.backup.history.slice(0, -1) });
              return writeLiveFiles(session, state, prepared, plain).catch((error: unknown) => {
                throw isTransient(error) ? new Uncertain(error, plain.length) : error;
              });
            })
          : final.manifest;
        const ending = {
          phases: [],
          final: { ...final, manifest },
          cleanUp: pending ? [] : cleanUp,
          unlock: unlock && canUnlock(prepared),
        };
        const live = { ...(await carryOut(session, state, ending)), seconds: secondsSince(started) };
        await dropOwnBackup(session, prepared.backup);
        return live;
      },
    };
  },
};

/**
 * Frees the backups that this deploy gives up, and holds back room for the state, so that a full disk can still be
 * undone. A file that is overwritten with no backup can't be, so then the room for all growth is proved first.
 */
async function withRoomToUndo<T>(
  session: Locked,
  { plan, backup }: FileSwitch,
  arrivals: readonly Arrival[],
  work: () => Promise<T>,
): Promise<T> {
  const { transport, site } = session;
  const path = `${site.privateFolder.path}/head-reserve`;
  const reserve = STATE_BYTES + STATE_BYTES_A_PATH * (2 * plan.journal.length + plan.manifest.size);
  const isFinal = backup.history.at(-1)?.expired && arrivals.some(({ occupant }) => occupant.is === 'deployed');
  const growthOf = ({ after, occupant }: Arrival): number =>
    Math.max(0, after.size - (occupant.is === 'deployed' ? occupant.stat.size : 0));
  const growth = isFinal ? arrivals.reduce((sum, arrival) => sum + growthOf(arrival), 0) : 0;
  try {
    await applyAll(transport, backup.cleanUp);
    for (const size of new Set([reserve + growth, reserve]))
      valuesOf(await transport.upload([{ path, content: ballast(size) }]));
    return await work();
  } finally {
    await transport.apply([[{ op: 'remove', path }]]).catch(() => {});
  }
}

/** Random, since a file system that compresses would find room for any amount of zeros. */
function ballast(size: number): Content {
  return {
    size,
    async *open(start = 0) {
      for (let left = size - start; left > 0; left -= BALLAST_CHUNK) yield randomBytes(Math.min(left, BALLAST_CHUNK));
    },
  };
}

/** Returns the manifest, with the times that the host gave the files. */
async function writeLiveFiles(
  session: Locked,
  state: SiteState,
  { plan, backup }: FileSwitch,
  arrivals: readonly Arrival[],
): Promise<Manifest> {
  const { transport, context, target, site } = session;
  const uploads = uploadsFor(session, arrivals, ({ path }) => path);
  const byPath = new Map(
    arrivals.map((arrival, index) => [arrival.path, { ...arrival, upload: uploads[index] as Upload }]),
  );
  const manifest = new Map(plan.manifest);
  const refused: Refused = { mode: [], time: [] };
  const refusedModes: string[] = [];
  // Writes to live paths don't pass through the private folder, so each batch first proves that the lock is ours.
  const apply = async (steps: readonly Step[]): Promise<void> => {
    const failures = await transport.apply([[{ op: 'mkdir', path: `${site.privateFolder.path}/stage` }], steps]);
    refusedModes.push(...checkSteps(session, failures));
  };
  const keepsBackup = !backup.history.at(-1)?.expired;
  // Writing to a link would change the file that it points to.
  const saves = (arrival: Arrival): boolean =>
    isHostsOwn(arrival) ||
    (arrival.occupant.is === 'deployed' && (keepsBackup || arrival.occupant.stat.kind === 'link'));
  const batchSize = target.network.connections * FILES_PER_CONNECTION;

  for (const phase of plan.phases.filter(({ steps, uploads }) => steps.length + uploads.length > 0)) {
    await apply(phase.steps);
    for (let start = 0; start < phase.uploads.length; start += batchSize) {
      throwIfAborted(context.signal);
      const batch = phase.uploads.slice(start, start + batchSize).flatMap(({ path, backup: slot }) => {
        const arrival = byPath.get(path);
        return arrival ? { ...arrival, slot } : [];
      });
      await apply(
        batch.flatMap((each): Step[] =>
          each.slot && saves(each) ? [{ op: 'rename', from: each.path, to: each.slot }] : [],
        ),
      );
      const sent = batch.map(({ upload }) => upload);
      const settled = await settleAccess(session, batch, sent, await transport.upload(sent));
      const outcomes = checkUploads(session, batch, settled, refused);
      const failures = new Map<string, EnmusterError>();
      for (const [index, { path, after }] of batch.entries()) {
        const outcome = outcomes[index];
        if (outcome instanceof EnmusterError) failures.set(path, outcome);
        else manifest.set(path, manifestEntry(after, outcome?.mtime));
      }
      throwIfRefused(failures);
    }
  }
  warnRefused(session, refused);
  return withUnknownModes(manifest, refusedModes, state);
}
