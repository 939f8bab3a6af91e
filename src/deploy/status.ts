import type { DeployRecord, SiteState } from '../model/history.ts';
import { pairMoves } from '../plan/diff.ts';
import { currentId, deploysAfter, wasInterrupted } from '../plan/history.ts';
import { lingeringIn, lingersUntil } from '../plan/linger.ts';
import { isInMaintenance, upgradesOwed } from '../plan/owed.ts';
import { hasItsRelease } from '../plan/releases.ts';
import { count, summarise } from '../plan/summary.ts';
import { withLostBackups } from './flow/backups.ts';
import { withSession, withSource } from './flow/open-session.ts';
import { readState } from './flow/read-state.ts';
import { Answers, approve } from './guards/approve.ts';
import { ON_ANY_PLAN } from './guards/index.ts';
import { readOwnState } from './identity/own-state.ts';
import { layoutFor } from './layouts/index.ts';
import type { Job } from './options.ts';
import { type Choice, type PushPlan, planPush, withBaseline } from './planning/plan-push.ts';
import type { DeploySummary, HistoryResult, StatusResult } from './results.ts';
import { backlogOf } from './steps/owed.ts';
import { describeLock } from './transaction/locking.ts';
import type { SourceSession } from './transaction/session.ts';

const READ_ONLY = { dryRun: true };

/** What is live, and what a push would do. */
export function status(job: Job, options: { rev?: string } = {}): Promise<StatusResult> {
  return withSource(job, { ...READ_ONLY, rev: options.rev }, async (session) => (await readStatus(session)).result);
}

export async function readStatus(
  session: SourceSession,
  choose?: Choice,
): Promise<{ plan: PushPlan; result: StatusResult }> {
  const { target, site } = session;
  layoutFor(target).requireSupport?.(session);
  const stored = await readState(session);
  const plan = await planPush(session, stored, {}, choose);
  await approve(session, ON_ANY_PLAN, plan, new Answers(READ_ONLY));
  const { state, snapshot, changes, hasWork } = plan;
  const summary = summarise(
    changes,
    pairMoves(changes, () => true),
  );
  const { rival } = site.privateFolder;
  const last = state.history.at(-1);
  const interrupted = wasInterrupted(state) && (!rival || site.privateFolder.rivalIsDead());
  const result = {
    target: target.name,
    url: target.connection.display,
    // What another deployer left is no deploy of ours.
    deployed: last && last === stored?.history.at(-1) ? describe(state, last) : undefined,
    deployedCommit: state.commit,
    byOtherTool: last !== stored?.history.at(-1) || undefined,
    lock: rival && describeLock(rival),
    interrupted,
    maintenance: isInMaintenance(state),
    pendingUpgrades: upgradesOwed(state),
    pendingSteps: backlogOf(target, state) !== undefined,
    lingering: lingeringIn(stored ?? state).map((file) => ({
      path: file.path,
      until: lingersUntil(file, target.linger?.days ?? 0).toISOString(),
    })),
    commit: snapshot.commit?.id,
    changes: summary,
    counts: count(summary),
    leftOut: snapshot.leftOut,
    upToDate:
      !hasWork || (summary.length === 0 && !interrupted && last !== undefined && state.commit === snapshot.commit?.id),
  };
  return { plan, result };
}

export function history(job: Job): Promise<HistoryResult> {
  return withSession(job, READ_ONLY, async (session) => {
    const stored = await readState(session);
    const state = stored && (session.site.privateFolder.rival ? stored : await withLostBackups(session, stored));
    return {
      target: job.target.name,
      deploys: state?.history.map((record) => describe(state, record)).reverse() ?? [],
    };
  });
}

export function deployedCommit(job: Job): Promise<string | undefined> {
  return withSource(job, READ_ONLY, async (session) => {
    const state = await readOwnState(session);
    return (await withBaseline(session, state, job.formerDeployer && (await session.source.snapshot(state?.manifest))))
      .commit;
  });
}

function describe(state: SiteState, record: DeployRecord): DeploySummary {
  const records = state.history;
  const { id, kind, time, who, commit, subject, counts, restored } = record;
  const current = id === currentId(records);
  const restorable = typeof deploysAfter(records, id) !== 'string' && hasItsRelease(state, record);
  const partial = Boolean(record.partial || record.interrupted);
  return { id, kind, time, who, commit, subject, counts, partial, restored, current, restorable };
}
