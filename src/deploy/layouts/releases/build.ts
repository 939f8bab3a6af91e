import { together } from '../../../base/concurrency.ts';
import { isTransient } from '../../../base/errors.ts';
import { foldersOf } from '../../../base/paths.ts';
import type { DeployRecord } from '../../../model/history.ts';
import type { Manifest } from '../../../model/manifest.ts';
import { manifestEntry } from '../../../model/manifest.ts';
import { RELEASES } from '../../../model/release.ts';
import { manifestAfter } from '../../../plan/switch.ts';
import { applyAll } from '../../../remote/batches.ts';
import { collectGarbage, workFolder } from '../../../remote/garbage.ts';
import type { Step } from '../../../transport/transport.ts';
import type { Delivery } from '../../planning/delivery.ts';
import { arrivalsOf } from '../../planning/delivery.ts';
import { runRemote } from '../../steps/scripts.ts';
import { stagedOrThrow } from '../../switching/file-switch.ts';
import { stageFiles } from '../../switching/stage.ts';
import { prepareBackup } from '../../switching/switch.ts';
import type { StagedVersion } from '../../switching/version.ts';
import { pathsHolding } from '../../transaction/compare.ts';
import type { RecordFields } from '../../transaction/record.ts';
import { newRecord } from '../../transaction/record.ts';
import type { Locked } from '../../transaction/session.ts';
import { Uncertain } from '../../transaction/signals.ts';
import { cloneLive } from './clone.ts';
import { prepareFlip } from './flip.ts';
import { seedingSteps, seedsFor } from './seed.ts';
import { listRelease, within } from './survey.ts';

/** Makes the new release at its final path, and runs `remoteBefore` in it. */
export async function buildRelease(session: Locked, delivery: Delivery, fields: RecordFields): Promise<StagedVersion> {
  const { state, findings, summary, live } = delivery;
  const { privateFolder } = session.site;
  const begun = newRecord(state, fields, summary, live !== undefined);
  const { untidy } = privateFolder;
  if (!live || !begun.backup) {
    const backup = await prepareBackup(session, delivery, begun, untidy);
    return prepareFlip(session, delivery, backup, { manifest: state.manifest, journal: [] });
  }

  session.emit({ type: 'phase', phase: 'stage' });
  privateFolder.untidy = true;
  const folder = `${RELEASES}/${begun.backup}`;
  const record = { ...begun, release: folder };
  const draft = { folder, work: workFolder(privateFolder, folder), live };
  try {
    const seeds = seedsFor(live);
    const [outcomes, backup, folderModes, [root]] = await together([
      stageFiles(session, [...arrivalsOf(delivery), ...seeds], untidy, delivery),
      prepareBackup(session, delivery, record, untidy),
      cloneLive(session, delivery, draft),
      // `folderMode` must not clear the setgid bit that new shared folders inherit.
      session.root.stat(live.lacking.length > 0 && session.target.folderMode ? [''] : [], true),
    ]);
    const staged = stagedOrThrow(outcomes);
    const arrive = arrivalsOf(delivery).map(
      ({ path }): Step => ({ op: 'rename', from: staged.get(path)?.slot ?? '', to: `${folder}/${path}` }),
    );

    const journal = findings.map(({ path, before, after }) => ({
      path,
      before,
      after:
        after &&
        manifestEntry(after, (staged.get(path)?.stat ?? live.contents.get(delivery.moves.get(path) ?? path))?.mtime),
    }));
    const manifest = manifestAfter(journal, state.manifest);
    const filling = applyAll(session.root, [arrive, folderModes, ...seedingSteps(session, draft, staged, root)]);
    const built = session.target.steps.remoteBefore?.length
      ? await filling.then(() => runRemoteBefore(within(session, folder), delivery, record, manifest))
      : [];
    const flip = { manifest, journal, goal: { folder, built, leftBehind: [] } };
    return (await together([filling, prepareFlip(session, delivery, backup, flip)]))[1];
  } catch (error) {
    if (isTransient(error)) throw new Uncertain(error);
    await collectGarbage(session.root, session.site, { history: state.history, releases: [folder] }).catch(() => {});
    throw error;
  }
}

/** Returns what the commands made, changed or removed. */
async function runRemoteBefore(
  session: Locked,
  delivery: Delivery,
  record: DeployRecord,
  manifest: Manifest,
): Promise<string[]> {
  const { state, summary: changes, live } = delivery;
  await runRemote(session, 'remoteBefore', {
    action: 'push',
    commit: record.commit,
    previousCommit: state.commit,
    changes,
  });
  const known = [...manifest.keys(), ...(live?.carried ?? []), ...(live?.folders ?? [])];
  const expected = new Set([...known, ...foldersOf(known)]);
  const made: string[] = [];
  const contents = await listRelease(
    session.root,
    record.release ?? '',
    manifest,
    (path) => !expected.has(path) && made.push(path) > 0,
  );
  // A file that was just sent can be rewritten within the same second, so its time proves nothing.
  const sent = new Set(arrivalsOf(delivery).map(({ path }) => path));
  const comparisons = Array.from(manifest, ([path, entry]) => ({
    path,
    stat: contents.get(path),
    entry: sent.has(path) ? manifestEntry(entry) : entry,
  }));
  const intact = await pathsHolding(session, comparisons);
  // An edit that came along from the live release must still stop a later push.
  const isHosts = (path: string): boolean => !sent.has(path) && (live?.edited.has(path) ?? false);
  return [...made, ...[...manifest.keys()].filter((path) => !intact.has(path) && !isHosts(path))];
}
