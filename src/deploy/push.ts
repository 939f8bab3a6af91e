import { inBackground, together } from '../base/concurrency.ts';
import type { SiteState } from '../model/history.ts';
import type { Target } from '../model/target.ts';
import { hasDeployed, isTakingOver, wasInterrupted } from '../plan/history.ts';
import { owes, upgradesOwed } from '../plan/owed.ts';
import type { ChangeSummary } from '../plan/summary.ts';
import { count } from '../plan/summary.ts';
import type { Source } from '../source/source.ts';
import { makeRoom } from './flow/backups.ts';
import { choose, failuresOf, keepGoing } from './flow/choose.ts';
import { stageDelivery } from './flow/deliver.ts';
import type { LivePush } from './flow/finish.ts';
import { finish, needsLockAfterSwitch } from './flow/finish.ts';
import { withSource } from './flow/open-session.ts';
import type { SettledPlan } from './flow/settled.ts';
import { Settled } from './flow/settled.ts';
import { explainLeftOut, trySecrets } from './flow/tell-privacy.ts';
import { transact } from './flow/transact.ts';
import { Answers, approve, willAsk } from './guards/approve.ts';
import { confirmLive } from './guards/confirm.ts';
import { ON_CHECKED_PUSH, ON_PLAN, ON_SETTLED, ON_STORED_STATE } from './guards/index.ts';
import { layoutFor } from './layouts/index.ts';
import type { Job, PushOptions } from './options.ts';
import type { CheckedPush } from './planning/delivery.ts';
import { announce, planDelivery } from './planning/delivery.ts';
import type { PushPlan } from './planning/plan-push.ts';
import { planPush } from './planning/plan-push.ts';
import type { DeployResult } from './results.ts';
import { status } from './status.ts';
import { build } from './steps/build.ts';
import { startMaintenance } from './steps/maintenance-mode.ts';
import { backlogOf, oweClosingSteps, owedSteps, withBacklog } from './steps/owed.ts';
import { activateAndRefresh, makeUpRefresh } from './steps/refresh.ts';
import type { ScriptInput } from './steps/scripts.ts';
import { requireScriptSupport, runLocal } from './steps/scripts.ts';
import { oweUpgrades } from './steps/upgrades.ts';
import { clearLeftovers } from './switching/switch.ts';
import type { Activated } from './switching/version.ts';
import { lock } from './transaction/locking.ts';
import type { ResultFields } from './transaction/record.ts';
import { purgedBy, resultOf } from './transaction/record.ts';
import type { Locked, SourceSession } from './transaction/session.ts';

/** What one push keeps from attempt to attempt. */
interface PushRun {
  readonly session: SourceSession;
  readonly answers: Answers;
  readonly settled: Settled;
  /** Lets the rest of a group go on, and waits for them. */
  whenStaged(): Promise<void>;
  /** The plan as it was when the lock was first ours. A later attempt finds part of it done. */
  first?: CheckedPush;
}

/** Makes the host hold the source. */
export async function push(given: Job, options: PushOptions = {}): Promise<DeployResult> {
  await confirmLive(given, options);
  const started = performance.now();
  const job = options.dryRun ? given : await afterFormerHook(given, options);
  const releaseBuild = await build(job, options);
  const whileConnecting = ({ repository }: Source) => void repository?.countUncommitted();
  const settled = new Settled(job.target, options);
  const isKnown = settled.knows.bind(settled);
  const { result, live } = await withSource(job, { ...options, whileConnecting, isKnown }, async (session) => {
    requireScriptSupport(session);
    if (session.source.commit && job.target.source.include.length === 0) releaseBuild();
    const run = {
      session,
      settled,
      answers: new Answers(options),
      whenStaged: stagingGate(job.target, options, releaseBuild),
    };
    const { live, ...fields } = await transact(session, options, (stored) => attempt(run, stored));
    return { live, result: resultOf(session, started, { ...fields, failed: failuresOf(run.answers) }) };
  }).finally(releaseBuild);
  if (live?.isDeploy) {
    await runLocal(job, 'after', live.input);
    await job.formerDeployer?.afterPush?.(result);
  }
  return result;
}

async function afterFormerHook(job: Job, { rev }: PushOptions): Promise<Job> {
  const context = { ...job.context, warn: job.context.detail };
  const preview = () => status({ ...job, context, emit: undefined }, { rev });
  return { ...job, target: (await job.formerDeployer?.beforeRead?.({ preview })) ?? job.target };
}

async function attempt(run: PushRun, stored: SiteState | undefined): Promise<ResultFields & { live?: LivePush }> {
  const { session, answers, settled } = run;
  if (!run.first) await approve(session, ON_STORED_STATE, stored, answers);
  const known = run.first ? undefined : await settled.plan(session, stored);
  if (known) return leaveSettled(run, known);
  const plan = await planPush(session, stored, answers.options, (changes) => choose(session, answers, changes));
  if (!run.first) explainLeftOut(session, plan.snapshot);
  await approve(session, ON_PLAN, plan, answers);
  const owesMore = owedSteps(session.target, plan.state).some(({ step }) => step !== 'refresh');
  if (!plan.hasWork && !owesMore) return leaveAsItIs(run, plan);

  const checked = await checkWhileLocking(run, plan);
  await approve(session, ON_CHECKED_PUSH, checked, answers);
  announce(session, checked);
  if (session.dryRun) return preview(run, checked);

  const locked = await lock(session);
  if (stored && !run.first) await makeRoom(locked, stored);
  const first = await begin(run, checked);
  const activated = await stageAndActivate(run, locked, checked, first).catch((error) =>
    keepGoing(session, answers, error),
  );
  const live = sumUp(run, checked, first, activated);
  await finish(locked, live);
  await trySecrets(session, first, live.state);
  await settled.remember(session, plan.snapshot);
  return { ...report(checked, first, live), purged: live.isDeploy ? purgedBy(session.target) : undefined };
}

async function checkWhileLocking({ session, answers: { options } }: PushRun, plan: PushPlan): Promise<CheckedPush> {
  // A first push that is declined should leave no trace, so it asks before it locks.
  const locksNow = !session.dryRun && !(isTakingOver(plan.state) && willAsk(session, options));
  const [checked] = await together([
    layoutFor(session.target).check(session, plan, { checksum: options.checksum }),
    locksNow && lock(session),
  ]);
  const delivery = planDelivery(checked, !options.keepGoing);
  return { ...plan, ...delivery, state: oweUpgrades(session.target, delivery) };
}

async function begin(run: PushRun, checked: CheckedPush): Promise<CheckedPush> {
  if (run.first) return run.first;
  run.first = checked;
  const { formerDeployer, transport, source } = run.session;
  const { state, snapshot, summary: changes } = checked;
  if (changes.length > 0) {
    await formerDeployer?.beforeStage?.({
      transport,
      source,
      state,
      dryRun: false,
      commit: snapshot.commit?.id,
      changes,
    });
  }
  return checked;
}

async function stageAndActivate(
  run: PushRun,
  locked: Locked,
  checked: CheckedPush,
  first: CheckedPush,
): Promise<Activated> {
  const { id: commit, subject } = checked.snapshot.commit ?? {};
  const origins = await run.session.source.origins();
  const fields = { kind: 'push', commit, subject, origins, partial: checked.partial || undefined } as const;
  const staged = checked.hasWork ? await stageDelivery(locked, checked, fields, run.answers) : undefined;
  await run.whenStaged();
  let { state } = checked;
  if (checked.summary.length > 0 || owes(state, 'upgrade')) {
    const input = scriptInput(locked.target, checked, first, first.summary);
    const coming = { changes: checked.summary, entries: checked.snapshot.entries };
    state = oweClosingSteps(locked.target, await startMaintenance(locked, state, 'deploy', input, coming), input);
  }
  if (!staged) return { state, seconds: 0 };
  return activateAndRefresh(locked, staged, state, checked.summary, !needsLockAfterSwitch(locked, state));
}

function sumUp(
  { session: { target }, answers }: PushRun,
  checked: CheckedPush,
  first: CheckedPush,
  activated: Activated,
): LivePush {
  const { state } = activated;
  const changes = first.summary.filter(
    ({ path }) => answers.givenUp.size === 0 || state.manifest.get(path)?.id !== first.state.manifest.get(path)?.id,
  );
  const isDeploy =
    changes.length > 0 || owes(state, 'upgrade') || wasInterrupted(first.state) || makesUp(target, checked);
  return { ...activated, changes, isDeploy, input: scriptInput(target, checked, first, changes) };
}

/** Whether it does what an earlier deploy left undone. */
function makesUp(target: Target, { hasWork, state }: CheckedPush): boolean {
  return !hasWork || backlogOf(target, state) !== undefined;
}

function scriptInput(
  target: Target,
  { snapshot }: CheckedPush,
  { state }: CheckedPush,
  changes: readonly ChangeSummary[],
): ScriptInput {
  return withBacklog(target, state, {
    action: 'push',
    commit: snapshot.commit?.id,
    previousCommit: state.commit,
    changes,
  });
}

async function leaveSettled({ session, answers, whenStaged }: PushRun, plan: SettledPlan): Promise<ResultFields> {
  explainLeftOut(session, plan.snapshot);
  await approve(session, ON_SETTLED, plan, answers);
  await whenStaged();
  return { ...commitsOf(plan), outcome: 'unchanged', changes: [], files: plan.files };
}

async function leaveAsItIs(run: PushRun, plan: PushPlan): Promise<ResultFields> {
  await run.whenStaged();
  await makeUpRefresh(run.session, plan.state);
  await clearLeftovers(run.session, plan.state);
  await run.settled.remember(run.session, plan.snapshot);
  return { ...commitsOf(plan), outcome: 'unchanged', changes: [], files: plan.state.manifest.size };
}

async function preview(run: PushRun, checked: CheckedPush): Promise<ResultFields> {
  await run.whenStaged();
  const { state, summary: changes } = checked;
  const { added, deleted } = count(changes);
  return {
    ...commitsOf(checked),
    outcome: changes.length > 0 || makesUp(run.session.target, checked) ? 'deployed' : 'recorded',
    changes,
    files: state.manifest.size + added - deleted,
    untracked: untrackedBy(checked),
    upgrades: upgradesOwed(state),
    purged: changes.length > 0 ? purgedBy(run.session.target) : undefined,
  };
}

function report(checked: CheckedPush, first: CheckedPush, live: LivePush): ResultFields & { live: LivePush } {
  const { state, changes, seconds } = live;
  return {
    ...commitsOf(checked),
    outcome: live.isDeploy ? 'deployed' : 'recorded',
    id: state.history.at(-1)?.id,
    previousCommit: first.state.commit,
    changes,
    files: state.manifest.size,
    upgrades: upgradesOwed(state),
    untracked: untrackedBy(first),
    switchSeconds: seconds,
    live,
  };
}

function untrackedBy({ untracked }: CheckedPush): DeployResult['untracked'] {
  return untracked.length > 0 ? untracked : undefined;
}

function commitsOf({ state, snapshot }: Pick<PushPlan, 'state' | 'snapshot'>): Partial<DeployResult> {
  return { commit: snapshot.commit?.id, previousCommit: state.commit, firstDeploy: !hasDeployed(state) };
}

function stagingGate(target: Target, options: PushOptions, releaseBuild: () => void): PushRun['whenStaged'] {
  const { readsSourceLate } = layoutFor(target);
  let others: Promise<void> | undefined;
  return async () => {
    if (!readsSourceLate) releaseBuild();
    others ??= inBackground(Promise.resolve(options.beforeSwitch?.()));
    // The rest of a group can't stage while it waits for its turn to build.
    if (!readsSourceLate || target.steps.before.length === 0) await others;
  };
}
