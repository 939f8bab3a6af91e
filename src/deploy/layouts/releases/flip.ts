import { together } from '../../../base/concurrency.ts';
import { ancestorsOf } from '../../../base/paths.ts';
import type { DeployRecord, JournalEntry, SiteState } from '../../../model/history.ts';
import type { Manifest } from '../../../model/manifest.ts';
import type { Release } from '../../../model/release.ts';
import { CURRENT, RELEASES } from '../../../model/release.ts';
import { outermost, releasesToKeep, withinAny } from '../../../plan/releases.ts';
import { count } from '../../../plan/summary.ts';
import { manifestAfter } from '../../../plan/switch.ts';
import { readJournals } from '../../../remote/backups.ts';
import { applyAll } from '../../../remote/batches.ts';
import { findGarbage, workFolder } from '../../../remote/garbage.ts';
import { treeRemoval } from '../../../remote/walk.ts';
import type { Step } from '../../../transport/transport.ts';
import type { CheckedPlan } from '../../planning/check-host.ts';
import type { LiveRelease } from '../../planning/live-release.ts';
import type { BackupPlan } from '../../switching/switch.ts';
import { carryOut, dropOwnBackup, transactionFor } from '../../switching/switch.ts';
import type { StagedVersion } from '../../switching/version.ts';
import type { Locked, Session } from '../../transaction/session.ts';
import { makeFolders } from './draft.ts';
import { readCurrent } from './survey.ts';

export interface Flip {
  readonly manifest: Manifest;
  readonly journal: JournalEntry[];
  /** The release to make live, or `none` to take the link away. Absent if only the state changes. */
  readonly goal?: Release | 'none';
}

/** Makes the link in the private folder, from where only the holder of the lock can rename it over `current`. */
export async function prepareFlip(
  session: Locked,
  checked: CheckedPlan,
  backup: BackupPlan,
  { manifest, journal, goal }: Flip,
): Promise<StagedVersion> {
  const { site, target, context } = session;
  const { live } = checked;
  const { record, history } = backup;
  const before = knownReleases(checked, record);
  const next = goal === 'none' ? undefined : goal;
  const after = next ? [next, ...before.filter(({ folder }) => folder !== next.folder)] : before;
  const kept = releasesToKeep(
    after,
    history,
    Math.max(target.backups, record.backup && !history.at(-1)?.expired ? 1 : 0),
  );
  const pruned = after.filter((release) => !kept.includes(release));
  const work = workFolder(site.privateFolder, `${RELEASES}/${record.backup}`);
  const link = `${work}/${CURRENT}`;
  const garbageOf = (releases: readonly Release[]) =>
    findGarbage(session.root, site, {
      history,
      releases: releases.map(({ folder }) => folder),
      like: checked.state.manifest,
    });
  // PHP runs the outgoing release until its cache is refreshed, so that one goes last of all.
  const outgoing = pruned.filter((release) => release === before[0]);
  const [now, last, tidying] = await together([
    garbageOf(pruned.filter((release) => release !== before[0])),
    garbageOf(outgoing),
    goal ? treeRemoval(session.root, [work]) : [],
    applyAll(session.root, [
      // A release with a folder of its name in the private one, and no place in the state, is garbage.
      [...pruned.map(({ folder }) => workFolder(site.privateFolder, folder)), ...(goal ? [work] : [])].map((path) => ({
        op: 'mkdir',
        path,
      })),
      next ? [{ op: 'symlink', path: link, target: next.folder }] : [],
    ]),
  ]);

  const servedFrom = [next, live?.current?.kind === 'link' ? before[0] : undefined].flatMap(
    (each) => each?.folder ?? [],
  );
  return {
    servedFrom: goal ? servedFrom : undefined,
    async activate(state, { unlock } = {}) {
      const phases = goal ? flipSteps(session, state, { live, from: before[0], to: next, link }) : [];
      const plan = { journal, manifest, phases: phases.map((steps) => ({ steps, uploads: [] })) };
      const { pending, final } = await transactionFor(session, state, backup, plan);
      const during = next && !before.some(({ folder }) => folder === next.folder) ? [...before, next] : before;
      const transaction = {
        pending: pending && { ...pending, state: { ...pending.state, releases: during } },
        phases,
        final: { ...final, releases: kept },
        cleanUp: [...backup.cleanUp, ...now, [{ op: 'remove', path: link, optional: true } as const], ...tidying],
        unlock: unlock && outgoing.length === 0 && !history.at(-1)?.expired,
      };
      const activated = await carryOut(session, state, transaction, checked);
      site.beforeUnlocking(last);
      await dropOwnBackup(session, backup);
      for (const { folder, leftBehind } of pruned.filter((release) => release.leftBehind.length > 0)) {
        const more = leftBehind.length > 1 ? ` and ${leftBehind.length - 1} more` : '';
        context.warn(`Pruned ${folder}, with what the site had written there: ${leftBehind[0]}${more}.`);
      }
      return activated;
    },
  };
}

/** The state's releases, led by the one that is really live, with what the site has written into it. */
function knownReleases({ state, live, findings }: CheckedPlan, { backup }: DeployRecord): readonly Release[] {
  const { releases = [], manifest } = state;
  const folder = live?.current?.kind === 'folder' ? `${RELEASES}/before-${backup}` : live?.current?.folder;
  if (!live || folder === undefined) return releases;
  const known = releases.find((release) => release.folder === folder);
  const own = new Set(live.leftBehind);
  const others = [
    ...manifest.keys(),
    ...[...live.contents].filter(([path, { kind }]) => kind !== 'folder' && !own.has(path)).map(([path]) => path),
  ];
  const edits = findings.filter(({ occupant }) => occupant.is === 'edited').map(({ path }) => path);
  const leftBehind = [...(own.size > 0 ? outermost(live.leftBehind, others) : []), ...edits];
  const rest = releases.filter((release) => release !== known && (known || !release.foreign));
  return [{ folder, foreign: !known || undefined, built: [], ...known, leftBehind }, ...rest];
}

function flipSteps(
  { target }: Session,
  { maintenanceFile, manifest }: SiteState,
  { live, from, to, link }: { live?: LiveRelease; from?: Release; to?: Release; link: string },
): Step[][] {
  const flip: Step = to ? { op: 'rename', from: link, to: CURRENT } : { op: 'rename', from: CURRENT, to: link };
  const aside: Step[] =
    live?.current?.kind === 'folder' && from ? [{ op: 'rename', from: CURRENT, to: from.folder }] : [];
  // The flag of maintenance moves with the link, and one that a killed push left in an older release goes.
  const flag = maintenanceFile ?? target.steps.maintenanceFile;
  const isShared = withinAny(target.source.shared?.map(({ path }) => path));
  if (!to || flag === undefined || isShared(flag) || manifest.has(flag)) return [aside, [flip]];
  const there = `${to.folder}/${flag}`;
  const clear: Step = { op: 'remove', path: there, optional: true };
  if (!maintenanceFile) return [[clear, ...aside], [flip]];
  return [
    [clear],
    ...makeFolders(ancestorsOf(flag).map((path) => `${to.folder}/${path}`)),
    [{ op: 'copy', from: `${CURRENT}/${flag}`, to: there, optional: true }],
    aside,
    [flip],
    from ? [{ op: 'remove', path: `${from.folder}/${flag}`, optional: true }] : [],
  ];
}

/** The link tells whether the flip was made, and there is no state between. */
export async function recoverFlip(session: Session, state: SiteState, pending: DeployRecord): Promise<SiteState> {
  const { site } = session;
  const [current, journals] = await together([
    readCurrent(session),
    readJournals(session.root, site.privateFolder, [pending]),
  ]);
  const flipped =
    pending.release === undefined ? !current : current?.kind === 'link' && current.folder === pending.release;
  const [journal = []] = flipped ? journals.values() : [];
  const { releases = [] } = state;
  const goal = releases.filter(({ folder }) => folder === pending.release);
  const others = releases.filter((release) => !goal.includes(release));
  return {
    ...state,
    manifest: manifestAfter(journal, state.manifest),
    releases: flipped ? [...goal, ...others] : pending.kind === 'rollback' ? releases : others,
    pending: undefined,
    history: [...state.history, { ...pending, interrupted: true, counts: flipped ? pending.counts : count([]) }],
  };
}
