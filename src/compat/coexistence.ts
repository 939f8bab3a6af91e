import { together } from '../base/concurrency.ts';
import { EnmusterError, messageOf } from '../base/errors.ts';
import { staysInside } from '../base/paths.ts';
import { isAddress } from '../config/url.ts';
import type { FormerDeployer, Job, Notes } from '../deploy/options.ts';
import type { Transport } from '../transport/transport.ts';
import { adoptCommit, adoptListing, type Baseline, followCommit, type Scene } from './adopt.ts';
import type { GitFtpFlags, RunOptions } from './flags.ts';
import { refuseUnbuilt, runHook, runHookEarly } from './git-ftp/hooks.ts';
import { LOCK_FILE, respectLock, takeLock } from './git-ftp/lock.ts';
import type { GitFtpSetup } from './git-ftp/target.ts';
import { findHeldBack } from './held-back.ts';
import { OldRecord } from './old-record.ts';
import { type Past, readPast } from './past.ts';
import { commitIn, readRecords, statRecords, writeRecord } from './records.ts';
import { ACTION_RECORD, stateDirFor, TOOLS } from './translation.ts';

export interface FormerDeployerOptions
  extends RunOptions,
    Pick<GitFtpFlags, 'commit' | 'lock' | 'noPostHooks' | 'enablePostErrors'> {
  /** Present if the target came from git-ftp's configuration. Only then do its hooks run. */
  readonly setup?: GitFtpSetup;
}

/**
 * The tools whose record is a log of one commit. We keep it current, so that they can go on deploying. Our notes
 * `TOOL.log` and `TOOL.commit` hold its path, and the commit that it named when we last saw or wrote it.
 */
const LINE_ENDS = { 'git-ftp': '\n', phploy: '' } as const;

interface Log {
  readonly tool: keyof typeof LINE_ENDS;
  readonly file: string;
  readonly commit?: string;
}

function logIn(notes: Notes): Log | undefined {
  const tool = (Object.keys(LINE_ENDS) as Log['tool'][]).find((each) => `${each}.log` in notes);
  return tool && { tool, file: notes[`${tool}.log`] as string, commit: notes[`${tool}.commit`] || undefined };
}

function notesOf({ tool, file, commit = '' }: Log): Notes {
  return { [`${tool}.log`]: file, [`${tool}.commit`]: commit };
}

type SceneOf<Method extends keyof FormerDeployer> = Parameters<NonNullable<FormerDeployer[Method]>>[0];
type Found = (Baseline & { notes?: Notes }) | undefined;

export class Coexistence implements FormerDeployer {
  /** The lock file's text, as `baseline` found it. */
  private lock?: string;
  /** Set while there is a lock file for us to remove. */
  private lockedOn?: Transport;
  private logIsGone = false;
  private isFirstPush = false;
  private hookHasRun = false;
  private deployedCommit?: string;
  private past?: Past;
  private readonly oldRecord: OldRecord;

  constructor(
    private job: Job,
    private readonly options: FormerDeployerOptions,
  ) {
    this.oldRecord = new OldRecord(job.context, options, job.emit);
  }

  async beforeRead({ preview }: SceneOf<'beforeRead'>): Promise<Job['target'] | undefined> {
    const { setup, noVerify } = this.options;
    const target = setup && !noVerify ? await runHookEarly(preview, setup, this.job) : undefined;
    this.hookHasRun = target !== undefined;
    if (target) this.job = { ...this.job, target };
    return target;
  }

  async baseline(scene: Scene): Promise<Found> {
    const named = this.options.commit;
    if (named !== undefined && !(await scene.source?.repository?.hasCommit(named))) {
      throw new EnmusterError('git', `"${named}" names no commit in this repository.`, {
        hint: 'Check the value of -c.',
      });
    }
    const { state } = scene;
    const found = await (state ? this.carryOn({ ...scene, state }) : this.takeOver(scene));
    this.deployedCommit = found ? found.commit : state?.commit;
    return found;
  }

  private async takeOver(scene: Scene): Promise<Found> {
    const { job, options } = this;
    const { transport } = scene;
    const [{ record }, lock] = await together([this.readPast(scene), this.readLock(transport)]);
    let log: Log | undefined;
    if (typeof record?.content === 'string' && record.tool in LINE_ENDS)
      log = { tool: record.tool as Log['tool'], file: record.place.file, commit: record.content };
    if (await this.queueBehind(lock, transport))
      log &&= { ...log, commit: commitIn(await this.readLog(transport, log)) };
    if (log?.tool === 'git-ftp' && options.firstOnly) {
      throw new EnmusterError('usage', 'git-ftp has deployed to this target before.', {
        hint: 'Use `git enmuster push`.',
      });
    }

    const content = options.commit ?? log?.commit ?? record?.content;
    if (content === undefined) return undefined;
    const { title } = TOOLS[record?.tool ?? 'git-ftp'];
    if (typeof content === 'string')
      return { ...(await adoptCommit(content, title, options.force, scene, job)), notes: log && notesOf(log) };
    return { ...(await adoptListing(content, title, scene, job)), notes: record && OldRecord.notesOf(record) };
  }

  private async carryOn(scene: Scene & { readonly state: NonNullable<Scene['state']> }): Promise<Found> {
    const { job, options } = this;
    const { transport, state } = scene;
    const noted = logIn(state.notes);
    const usual = TOOLS['git-ftp'].record;
    if (options.setup?.logFile === usual && noted?.tool === 'git-ftp' && noted.file !== usual) {
      throw new EnmusterError('config', `The state on the host belongs to the deploy whose log is ${noted.file}.`, {
        hint: `On the host, rename the folder .enmuster to ${stateDirFor('git-ftp', noted.file)}, where that deploy will find it.`,
      });
    }
    const respectsLock = noted?.tool === 'git-ftp' || options.lock;
    let [text, lock] = await together([
      this.readLog(transport, noted),
      respectsLock ? this.readLock(transport) : undefined,
    ]);
    if (await this.queueBehind(lock, transport)) text = await this.readLog(transport, noted);
    await this.oldRecord.removeIfTold(scene);
    this.logIsGone = text === undefined;
    const log = noted && text !== undefined ? { ...noted, commit: commitIn(text) } : undefined;
    if (log && !log.commit) job.context.warn(`${log.file} on the host names no commit, and is passed over.`);

    const notes = log && { ...state.notes, ...notesOf(log) };
    const tool = TOOLS[noted?.tool ?? 'git-ftp'].title;
    if (options.commit !== undefined)
      return { ...(await followCommit({ tool, to: options.commit }, scene, job)), notes };
    if (log?.commit === undefined || log.commit === noted?.commit) return undefined;
    job.emit?.({ type: 'note', message: `${tool} has since deployed ${log.commit.slice(0, 7)}; starting from there.` });
    return {
      ...(await followCommit({ tool, from: noted?.commit, to: log.commit, force: options.force }, scene, job)),
      notes,
    };
  }

  async heldBack(scene: SceneOf<'heldBack'>): ReturnType<NonNullable<FormerDeployer['heldBack']>> {
    const { job, options } = this;
    this.isFirstPush = true;
    const past = this.past ?? (await this.readPast(scene));
    const isCreeps = !job.target.configFile && past.setups.has('creep') && !isAddress(job.target.name);
    const inUse = options.setup
      ? 'git-ftp'
      : job.context.env[ACTION_RECORD]
        ? 'ftp-deploy-action'
        : isCreeps
          ? 'creep'
          : undefined;
    return findHeldBack(past, inUse, scene.snapshot, scene.transport, job);
  }

  async beforeStage({ transport, commit, changes, state }: SceneOf<'beforeStage'>): Promise<void> {
    const { setup, noVerify, lock } = this.options;
    await this.awaitLock(transport);
    const push = { commit, previousCommit: this.deployedCommit, changes };
    if (setup) await refuseUnbuilt(push, setup);
    const failure = setup && !noVerify && !this.hookHasRun && (await runHook('pre-ftp-push', push, setup, this.job));
    if (failure) throw failure;
    await this.oldRecord.ask(state?.notes);
    if (!lock) return;
    this.lockedOn = transport;
    await takeLock(transport, commit, this.job.context.env);
  }

  /** The site is already switched, so a failure here is only a warning, and the notes keep saying what the log does. */
  async recorded({ transport, commit, notes: given }: SceneOf<'recorded'>): Promise<Notes | undefined> {
    const notes = await this.oldRecord.retire(transport, given, this.isFirstPush);
    const log = logIn(notes);
    if (!log) return notes;
    if (this.logIsGone) return Object.fromEntries(Object.entries(notes).filter(([key]) => !(key in notesOf(log))));
    if (commit === undefined || commit === log.commit || !staysInside(log.file)) return notes;
    try {
      await writeRecord(transport, log.file, commit + LINE_ENDS[log.tool]);
      return { ...notes, ...notesOf({ ...log, commit }) };
    } catch (error) {
      this.job.context.warn(`${TOOLS[log.tool].title}'s log could not be brought up to date: ${messageOf(error)}`);
      return notes;
    }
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

  private async readPast({ transport, snapshot }: Scene): Promise<Past> {
    this.past = await readPast(transport, this.options.setup, (path) => snapshot?.entries.has(path) === true, this.job);
    return this.past;
  }

  /** Resolves to whether there was a deploy to wait for, which has then moved the log on. */
  private async queueBehind(lock: string | undefined, transport: Transport): Promise<boolean> {
    this.lock = lock;
    if (!lock || !this.options.changesSite) return false;
    await this.awaitLock(transport);
    return true;
  }

  private async awaitLock(transport: Transport): Promise<void> {
    if (await respectLock(transport, this.lock, this.options, this.job)) this.lockedOn = transport;
    this.lock = undefined;
  }

  private async readLog(transport: Transport, log: Log | undefined): Promise<string | undefined> {
    if (log && !staysInside(log.file))
      throw new EnmusterError('state', `${TOOLS[log.tool].title}'s log ${log.file} is outside the site.`, {
        path: log.file,
      });
    return log && (await readRecords(transport, [log.file]))[0];
  }

  /** It is not expected: over FTP, asking for its size costs less than a download that fails. */
  private async readLock(transport: Transport): Promise<string | undefined> {
    const [stat] = await statRecords(transport, [LOCK_FILE], this.options.setup !== undefined, this.job.context);
    return stat && stat.kind !== 'folder' ? (await readRecords(transport, [LOCK_FILE]))[0] : undefined;
  }
}
