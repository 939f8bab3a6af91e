import { inBackground, together } from '../base/concurrency.ts';
import { EnmusterError } from '../base/errors.ts';
import { isWithin } from '../base/paths.ts';
import { files } from '../base/words.ts';
import type { SiteState } from '../model/history.ts';
import type { SnapshotEntry } from '../model/snapshot.ts';
import { type Change, clashesWith, displaced, pairMoves, select } from '../plan/diff.ts';
import { hasDeployed, isTakingOver, wasInterrupted } from '../plan/history.ts';
import { count, massDeletion, summarise } from '../plan/summary.ts';
import type { Source } from '../source/source.ts';
import { afterSwitch, needsLockAfterSwitch } from './flow/go-back.ts';
import { withSource } from './flow/open-session.ts';
import { transact } from './flow/transact.ts';
import { confirm, confirmDeletion, confirmLive } from './guards/confirm.ts';
import { announce, send } from './layouts/renames.ts';
import type { Job, PushOptions } from './options.ts';
import { type Inspection, inspect, refuseEdits, refuseMissingRoot } from './planning/check-host.ts';
import { type PushPlan, planPush } from './planning/plan-push.ts';
import type { ChangeSummary, DeployResult } from './results.ts';
import { build } from './steps/build.ts';
import { startMaintenance } from './steps/maintenance-mode.ts';
import { sinceStepsRan, stepsDue, withStepsDue } from './steps/owed.ts';
import { requireScriptSupport, runLocal, type ScriptInput } from './steps/scripts.ts';
import { withUpgradesDue } from './steps/upgrades.ts';
import { clearLeftovers } from './switching/switch.ts';
import { lock } from './transaction/locking.ts';
import { type ResultFields, resultOf } from './transaction/record.ts';
import type { SourceSession } from './transaction/session.ts';
import { Outdated, PathsFailed } from './transaction/signals.ts';

/** Makes the host hold the source. */
export async function push(job: Job, options: PushOptions = {}): Promise<DeployResult> {
  await confirmLive(job, options);
  const started = performance.now();
  const releaseBuild = await build(job, options);
  const whileConnecting = ({ repository }: Source) => void repository?.countUncommitted();
  let finished: ScriptInput | undefined;
  const result = await withSource(job, { ...options, whileConnecting }, async (session) => {
    requireScriptSupport(session);
    if (session.source.commit && job.target.source.include.length === 0) releaseBuild();
    const run = new Push(session, options, releaseBuild);
    const fields = await transact(session, options, (state) => run.attempt(state));
    finished = run.finished;
    return resultOf(session, started, fields);
  }).finally(releaseBuild);
  if (finished) {
    await runLocal(job, 'after', finished);
    await job.formerDeployer?.afterPush?.(result);
  }
  return result;
}

/** One push, which may take several attempts. It remembers what the user has answered and what has failed. */
class Push {
  /** Set once it has deployed. */
  finished?: ScriptInput;
  private readonly failed = new Map<string, EnmusterError>();
  private readonly done = new Set<string>();
  private picked?: ReadonlySet<string>;
  /** The site and the plan as they were when the lock was first ours. */
  private first?: { readonly state: SiteState; readonly changes: readonly ChangeSummary[] };

  constructor(
    private readonly session: SourceSession,
    private readonly options: PushOptions,
    private readonly onStaged: () => void,
  ) {}

  async attempt(stored: SiteState | undefined): Promise<ResultFields> {
    const { session, options } = this;
    if (options.firstOnly && hasDeployed(stored) && !this.first) {
      throw new EnmusterError('usage', 'This target has been deployed before.', { hint: 'Use `git enmuster push`.' });
    }
    const plan = await planPush(session, stored, options, (changes) => this.choose(changes));
    const { state, snapshot } = plan;
    await this.once('notes', () => this.remark(state));
    const commit = snapshot.commit?.id;
    const common = {
      commit,
      previousCommit: state.commit,
      firstDeploy: !hasDeployed(state),
      files: state.manifest.size,
    };
    const owesSteps = stepsDue(session.target, state) !== undefined;
    if (!plan.hasWork && state.upgradesDue.length === 0 && state.maintenance !== 'deploy' && !owesSteps) {
      await this.staged();
      await clearLeftovers(session, state);
      return { ...common, outcome: 'unchanged', changes: [], failed: this.failures() };
    }

    const deleted = massDeletion(
      plan.changes,
      pairMoves(plan.changes, () => true),
      state.manifest.size,
    );
    if (deleted)
      await this.once(`delete ${deleted}`, () =>
        confirmDeletion(session.context, options, deleted, state.manifest.size),
      );
    const delivery = announce(session, await this.inspectAndLock(plan), !options.keepGoing);
    const prepared = await withUpgradesDue(session, state, snapshot, delivery);
    const counts = count(delivery.summary);
    const outcome = delivery.summary.length > 0 || !plan.hasWork || owesSteps ? 'deployed' : 'recorded';
    if (session.dryRun) {
      await this.staged();
      return {
        ...common,
        outcome,
        changes: delivery.summary,
        files: state.manifest.size + counts.added - counts.deleted,
        upgrades: prepared.upgradesDue,
      };
    }

    this.first ??= { state, changes: delivery.summary };
    const { first } = this;
    const occasionOf = (changes: readonly ChangeSummary[]): ScriptInput =>
      sinceStepsRan(session.target, first.state, {
        action: 'push',
        commit,
        previousCommit: first.state.commit,
        changes,
      });
    const input = occasionOf(first.changes);
    if (first.changes.length > 0) {
      const { transport, source } = session;
      await this.once('formerDeployer', async () =>
        session.formerDeployer?.beforeStage?.({
          transport,
          source,
          state,
          dryRun: false,
          commit,
          changes: first.changes,
        }),
      );
    }
    const changesSite = delivery.summary.length > 0 || prepared.upgradesDue.length > 0;
    const beforeSwitch = async (current: SiteState): Promise<SiteState> => {
      await this.staged();
      if (!changesSite) return current;
      return withStepsDue(session.target, await startMaintenance(session, current, 'deploy', input), input);
    };
    const fields = {
      kind: 'push',
      commit,
      subject: snapshot.commit?.subject,
      partial: plan.partial || undefined,
    } as const;
    const unlock = !needsLockAfterSwitch(session, prepared);
    const switched = plan.hasWork
      ? await send(session, prepared, delivery, fields, { unlock, beforeSwitch }).catch((error) =>
          this.keepGoing(error),
        )
      : { state: await beforeSwitch(prepared), seconds: 0 };

    const { manifest, history, upgradesDue } = switched.state;
    const changes = first.changes.filter(
      ({ path }) => this.failed.size === 0 || manifest.get(path)?.id !== first.state.manifest.get(path)?.id,
    );
    const isDeploy =
      changes.length > 0 || upgradesDue.length > 0 || wasInterrupted(first.state) || !plan.hasWork || owesSteps;
    const done = occasionOf(changes);
    if (!unlock) await afterSwitch(session, switched.state, done, { isDeploy, changedFiles: changes.length > 0 });
    if (isDeploy) this.finished = done;
    return {
      ...common,
      outcome: isDeploy ? 'deployed' : 'recorded',
      id: history.at(-1)?.id,
      previousCommit: first.state.commit,
      changes,
      files: manifest.size,
      failed: this.failures(),
      upgrades: upgradesDue,
      switchSeconds: switched.seconds,
    };
  }

  private async inspectAndLock({ state, changes }: PushPlan): Promise<Inspection<SnapshotEntry>> {
    const { session, options } = this;
    const { context, dryRun } = session;
    const takingOver = isTakingOver(state);
    const looking = inspect(session, state.manifest, changes, { checksum: options.checksum, takingOver });
    // A first push that is declined should leave no trace, so it asks before it locks.
    const asks = takingOver && context.prompter && !options.yes && !options.force && !dryRun;
    const [inspection] = await together([looking, dryRun || asks ? undefined : lock(session)]);
    if (state.manifest.size > 0) await refuseMissingRoot(session, inspection);
    const conflicts = inspection.findings.filter(({ conflict }) => conflict);
    const replaced = conflicts.filter(({ before }) => takingOver && !before).map(({ path }) => path);
    if (replaced.length > 0) {
      const statement = `This replaces ${files(replaced.length)} that the host already has, and keeps ${replaced.length === 1 ? 'it' : 'them'} in a backup.`;

      await this.once('replace', async () =>
        asks ? confirm(context, statement, '', replaced) : session.emit({ type: 'note', message: statement }),
      );
    }
    if (asks) await lock(session);
    refuseEdits(
      conflicts.filter(({ before }) => before || !takingOver),
      options.force,
    );
    return inspection;
  }

  /** `--interactive`, and what `--keep-going` has given up. */
  private async choose(changes: Change<SnapshotEntry>[]): Promise<Change<SnapshotEntry>[]> {
    if (this.options.interactive && changes.length > 0) {
      const { prompter } = this.session.context;
      if (!prompter)
        throw new EnmusterError('usage', '--interactive needs a terminal.', {
          hint: 'Name the paths instead: push -- PATH…',
        });
      const choices = summarise(changes).map(({ action, path }) => ({ value: path, label: `${action} ${path}` }));
      this.picked ??= new Set(await prompter.pick(`What should go to ${this.session.target.name}?`, choices));
    }
    const { picked } = this;
    const chosen = picked ? select(changes, ({ path }) => picked.has(path)) : changes;
    if (this.failed.size === 0) return chosen;
    const needsDeletion = clashesWith([...displaced(chosen)]);
    const failed = [...this.failed.keys()];
    return chosen.filter(
      ({ path, after }) => after && !needsDeletion(path) && !failed.some((each) => isWithin(path, each)),
    );
  }

  private keepGoing(error: unknown): never {
    if (!this.options.keepGoing || !(error instanceof PathsFailed)) throw error;
    const isOwn = ([path, { details }]: [string, EnmusterError]): boolean =>
      !path.startsWith(this.session.site.privateFolder.store) && !this.failed.has(path) && details.reason !== 'full';
    if (![...error.failures].every(isOwn)) throw error;
    for (const [path, failure] of error.failures) this.failed.set(path, failure);
    throw new Outdated();
  }

  private failures(): DeployResult['failed'] {
    return Array.from(this.failed, ([path, { message, details }]) => ({
      path,
      message: [message, details.reply].filter(Boolean).join(' '),
    }));
  }

  private async remark({ commit }: SiteState): Promise<void> {
    const { source, context, emit } = this.session;
    const isUnknown = commit && commit !== source.commit?.id && (await source.repository?.hasCommit(commit)) === false;
    if (isUnknown) {
      context.warn(
        `The live commit ${commit.slice(0, 7)} is unknown here: this clone is shallow or behind, or its history was rewritten.`,
      );
    }
    const edited = await source.repository?.countUncommitted();
    if (edited) emit({ type: 'note', message: `Uncommitted edits to ${files(edited)} are not deployed.` });
  }

  private staged(): Promise<void> {
    const { inPlace, steps } = this.session.target;
    if (!inPlace) this.onStaged();
    return this.once('staged', async () => {
      const others = inBackground(Promise.resolve(this.options.beforeSwitch?.()));
      // In place, the build has yet to be read, and the rest of a group is waiting for its turn to build.
      if (!inPlace || steps.before.length === 0) await others;
    });
  }

  private async once(key: string, action: () => Promise<void>): Promise<void> {
    if (this.done.has(key)) return;
    await action();
    this.done.add(key);
  }
}
