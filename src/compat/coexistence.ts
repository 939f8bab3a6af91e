import { together } from '../base/concurrency.ts';
import { EnmusterError, messageOf } from '../base/errors.ts';
import { staysInside } from '../base/paths.ts';
import type { FormerDeployer, Job, Notes } from '../deploy/options.ts';
import type { Transport } from '../transport/transport.ts';
import { adoptCommit, adoptCreep, type Baseline, creepRecordOf, followCommit, type Scene } from './adopt.ts';
import type { GitFtpFlags, RunOptions } from './flags.ts';
import { DEFAULT_LOG, GitFtpConfig } from './git-ftp/config.ts';
import { refuseUnbuilt, runHook } from './git-ftp/hooks.ts';
import { LOCK_FILE, respectLock, takeLock } from './git-ftp/lock.ts';
import type { GitFtpSetup } from './git-ftp/target.ts';
import { commitIn, readRecords, writeRecord } from './records.ts';

export interface FormerDeployerOptions
  extends RunOptions,
    Pick<GitFtpFlags, 'commit' | 'lock' | 'noPostHooks' | 'enablePostErrors'> {
  /** Present if the target came from git-ftp's configuration. Only then do its hooks run. */
  readonly setup?: GitFtpSetup;
}

/** Our notes: the path of git-ftp's log, and the commit that it named when we last saw or wrote it. */
const LOG_NOTE = 'git-ftp.log';
const COMMIT_NOTE = 'git-ftp.commit';

type SceneOf<Method extends keyof FormerDeployer> = Parameters<NonNullable<FormerDeployer[Method]>>[0];

export class Coexistence implements FormerDeployer {
  /** The lock file's text, as `baseline` found it. */
  private lock?: string;
  /** Set while there is a lock file for us to remove. */
  private lockedOn?: Transport;
  private logIsGone = false;
  private deployedCommit?: string;

  constructor(
    private readonly job: Job,
    private readonly options: FormerDeployerOptions,
  ) {}

  async baseline(scene: Scene): Promise<(Baseline & { notes?: Notes }) | undefined> {
    const { transport, state } = scene;
    const logFile = state ? state.notes[LOG_NOTE] : await this.logName();
    const creep = state ? undefined : await creepRecordOf(this.job);
    const lockFile = logFile !== undefined || this.options.lock ? LOCK_FILE : undefined;
    const paths = [logFile, lockFile, creep?.local ? undefined : creep?.file];
    let [log, lock, creepText] = await (state
      ? this.readLog(transport, logFile, lockFile)
      : this.readThosePresent(transport, paths));
    this.lock = lock;
    if (lock && this.options.changesSite) {
      await this.awaitLock(transport);
      // The deploy that we waited for has moved the log on.
      [log] = await this.readLog(transport, logFile);
    }
    this.logIsGone = log === undefined;
    const logged = commitIn(log);
    if (log !== undefined && !logged)
      this.job.context.warn(`${logFile} on the host names no commit, and is passed over.`);

    if (logged && !state && this.options.firstOnly) {
      throw new EnmusterError('usage', 'git-ftp has deployed to this target before.', {
        hint: 'Use `git enmuster push`.',
      });
    }

    const found = await this.find(scene, logged, () => creep && adoptCreep(creep, creepText, scene, this.job));
    this.deployedCommit = found ? found.commit : state?.commit;
    const notes =
      logFile !== undefined && log !== undefined ? { [LOG_NOTE]: logFile, [COMMIT_NOTE]: logged ?? '' } : undefined;
    return found && { ...found, notes };
  }

  private async find(
    scene: Scene,
    logged: string | undefined,
    fromCreep: () => Promise<Baseline | undefined> | undefined,
  ) {
    const { job, options } = this;
    const { state } = scene;
    const named = options.commit;
    if (named !== undefined && !(await scene.source?.repository?.hasCommit(named))) {
      throw new EnmusterError('git', `"${named}" names no commit in this repository.`, {
        hint: 'Check the value of -c.',
      });
    }
    const to = named ?? logged;
    if (!state) return to === undefined ? fromCreep() : adoptCommit(to, 'git-ftp', scene, job);
    const from = state.notes[COMMIT_NOTE] || undefined;
    if (named !== undefined) return followCommit({ to: named }, { ...scene, state }, job);
    if (logged === undefined || logged === from) return undefined;
    job.emit?.({ type: 'note', message: `git-ftp has since deployed ${logged.slice(0, 7)}; starting from there.` });
    return followCommit({ from, to: logged, force: options.force }, { ...scene, state }, job);
  }

  async beforeStage({ transport, commit, changes }: SceneOf<'beforeStage'>): Promise<void> {
    const { setup, noVerify, lock } = this.options;
    await this.awaitLock(transport);
    const push = { commit, previousCommit: this.deployedCommit, changes };
    if (setup) await refuseUnbuilt(push, setup);
    const failure = setup && !noVerify && (await runHook('pre-ftp-push', push, setup, this.job));
    if (failure) throw failure;
    if (!lock) return;
    this.lockedOn = transport;
    await takeLock(transport, commit, this.job.context.env);
  }

  /** The site is already switched, so a failure here is only a warning, and the notes keep saying what the log does. */
  async recorded({ transport, commit, notes }: SceneOf<'recorded'>): Promise<Notes | undefined> {
    const logFile = notes[LOG_NOTE];
    let kept = this.logIsGone ? {} : notes;
    try {
      if (
        logFile !== undefined &&
        staysInside(logFile) &&
        !this.logIsGone &&
        commit !== undefined &&
        commit !== notes[COMMIT_NOTE]
      ) {
        await writeRecord(transport, logFile, `${commit}\n`);
        kept = { ...notes, [COMMIT_NOTE]: commit };
      }
    } catch (error) {
      this.job.context.warn(`git-ftp's log could not be brought up to date: ${messageOf(error)}`);
    }
    return kept;
  }

  async release(): Promise<void> {
    const transport = this.lockedOn;
    this.lockedOn = undefined;
    try {
      const [failure] = (await transport?.apply([[{ op: 'remove', path: LOCK_FILE }]])) ?? [];
      if (failure) throw failure.error;
    } catch (error) {
      this.job.context.warn(`${LOCK_FILE} is left on the host: ${messageOf(error)}`);
    }
  }

  async afterPush(push: SceneOf<'afterPush'>): Promise<void> {
    const { setup, noPostHooks, enablePostErrors } = this.options;
    const failure = setup && !noPostHooks && (await runHook('post-ftp-push', push, setup, this.job));
    if (failure && enablePostErrors) throw failure;
    if (failure) this.job.context.warn(failure.message);
  }

  private async awaitLock(transport: Transport): Promise<void> {
    if (await respectLock(transport, this.lock, this.options, this.job)) this.lockedOn = transport;
    this.lock = undefined;
  }

  /** After `import`, a log with a name of its own is still named in git-ftp's configuration. */
  private async logName(): Promise<string> {
    const { target, context } = this.job;
    const config =
      this.options.setup?.config ?? (await GitFtpConfig.read(target.baseFolder, context).catch(() => undefined));
    const name = this.options.setup?.logFile ?? config?.get(target.name, 'deployedsha1file') ?? DEFAULT_LOG;
    return name.replace(/^(\.?\/)+/, '');
  }

  /** The log is expected, and the lock is not: over FTP, asking for its size costs less than a download that fails. */
  private async readLog(transport: Transport, logFile?: string, lockFile?: string): Promise<(string | undefined)[]> {
    if (logFile !== undefined && !staysInside(logFile)) {
      throw new EnmusterError('state', `git-ftp's log ${logFile} is outside the site.`, { path: logFile });
    }
    const [[log], [lock]] = await together([
      readRecords(transport, logFile === undefined ? [] : [logFile]),
      this.readThosePresent(transport, [lockFile]),
    ]);
    return [log, lock];
  }

  /** Reads those that exist. Some hosts refuse names that start with a dot: neither tool can have used them there. */
  private async readThosePresent(
    transport: Transport,
    paths: readonly (string | undefined)[],
  ): Promise<(string | undefined)[]> {
    const wanted = paths.flatMap((path) => (path !== undefined && staysInside(path) ? path : []));
    const stats = await transport.stat(wanted).catch((error) => {
      const isRefusal = error instanceof EnmusterError && !error.details.reason && error.kind !== 'interrupted';
      if (this.options.setup || !isRefusal) throw error;
      this.job.context.detail(`Could not look for another deployer's records: ${error.message}`);
      return [];
    });
    const present = wanted.filter((_, index) => stats[index] && stats[index].kind !== 'folder');
    const texts = await readRecords(transport, present);
    return paths.map((path) => texts[present.indexOf(path as string)]);
  }
}
