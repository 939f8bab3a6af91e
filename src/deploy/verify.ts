import { together } from '../base/concurrency.ts';
import { foldersOf } from '../base/paths.ts';
import type { SiteState } from '../model/history.ts';
import { changedFiles, unfinished } from '../plan/history.ts';
import { statAll } from '../remote/batches.ts';
import { withSource } from './flow/open-session.ts';
import { readState } from './flow/read-state.ts';
import { transact } from './flow/transact.ts';
import { confirmLive } from './guards/confirm.ts';
import type { Job, VerifyOptions } from './options.ts';
import { differences, filesOnHost } from './planning/host-files.ts';
import { deployedButLeftOut } from './planning/privacy.ts';
import { respeltAmong } from './planning/spelling.ts';
import { repair } from './repair.ts';
import type { VerifyResult } from './results.ts';
import { nothingDeployed, type SourceSession } from './transaction/session.ts';

/** Compares the host with the state and, with `repair`, mends the one or rebuilds the other. */
export async function verify(job: Job, options: VerifyOptions = {}): Promise<VerifyResult> {
  if (!options.repair && !options.moved) {
    return withSource(job, { dryRun: true }, async (session) =>
      compare(session, await readState(session, { uncached: true }), options),
    );
  }
  await confirmLive(job, options);
  return withSource(job, { dryRun: options.dryRun }, (session) =>
    transact(session, { ...options, salvage: options.repair, uncached: true }, async (stored) => {
      if (!options.repair) return compare(session, stored, options);
      if (!stored || !(stored.history.length > 0 || session.site.damage)) throw nothingDeployed('nothing to repair');
      const { state, ...repaired } = await repair(session, stored, options);
      return { target: job.target.name, ...repaired, ...(await uncheckedFiles(session, state)), ...halfSwitch(state) };
    }),
  );
}

async function compare(
  session: SourceSession,
  state: SiteState | undefined,
  { checksum }: VerifyOptions,
): Promise<VerifyResult> {
  if (!state?.history.length) throw nothingDeployed('nothing to verify');
  if (session.site.privateFolder.rival) session.context.warn('The target is locked, so a deploy may be changing it.');
  const [found, others] = await together([
    differences(session, state.manifest, checksum),
    uncheckedFiles(session, state),
  ]);
  const differs = found.missing.length + found.changed.length > 0;
  return { target: session.target.name, ...found, ...others, differs, ...halfSwitch(state) };
}

/** Each file may be as the state has it, and the site still a mix of two versions. */
function halfSwitch({ history }: SiteState): Partial<VerifyResult> {
  const cut = unfinished(history).findLast((record) => changedFiles(record) > 0);
  return cut ? { differs: true, interrupted: { id: cut.id, commit: cut.commit } } : {};
}

async function uncheckedFiles(session: SourceSession, { manifest }: SiteState) {
  const folders = foldersOf(manifest.keys());
  const leftOut = deployedButLeftOut(session, manifest, await session.source.exclusions());
  const [listed, present] = await together([filesOnHost(session), statAll(session.transport, leftOut)]);
  const isRespelt = respeltAmong(manifest.keys(), listed);
  return {
    unknown: [...listed.keys()].filter((path) => !manifest.has(path) && !folders.has(path) && !isRespelt(path)).sort(),
    excluded: leftOut.filter((path) => present.has(path)),
  };
}
