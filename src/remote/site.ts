import { join } from 'node:path';
import { together } from '../base/concurrency.ts';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { userConfigFolder } from '../base/folders.ts';
import { EMPTY_STATE, type SiteState } from '../model/history.ts';
import type { Target } from '../model/target.ts';
import type { Step, StepFailure, Transport } from '../transport/transport.ts';
import { applyAll, requiredFailures, writeFiles } from './batches.ts';
import type { SiteCache } from './cache.ts';
import { DamagedState } from './envelope.ts';
import { encodeHead, type Head, storedFields } from './format.ts';
import { newSecret, parseLockName } from './owner.ts';
import { EmptyStore, PrivateFolder } from './private-folder.ts';
import { StateFiles } from './state-files.ts';
import { treeRemoval } from './walk.ts';

const MAX_FAILED_READS = 2;
const MAX_RENAMES_WHILE_READING = 20;

export interface ReadOptions {
  /** Called when another process holds the lock, in place of reading. Reading then starts again. */
  readonly onRival?: () => Promise<void>;
  /** Read the manifest from the host even if it is cached. */
  readonly uncached?: boolean;
  /** Answer damage with as much of the state as can still be read. */
  readonly salvage?: boolean;
}

/** A change of files and of the state that describes them. */
export interface Transaction {
  /** The state while the phases run, and the journal that it names. Absent if no file changes. */
  readonly pending?: { readonly state: SiteState; readonly journalPath: string; readonly journal: Buffer };
  readonly phases: readonly (readonly Step[])[];
  readonly final: SiteState;
  /** Optional steps for once `final` is in force. */
  readonly cleanUp?: readonly (readonly Step[])[];
  /** Free the lock in the same batch. */
  readonly unlock?: boolean;
}

/** A site's state and lock. */
export class Site {
  readonly privateFolder: PrivateFolder;
  /** What was wrong, if the last `read` had to salvage. */
  damage?: DamagedState;
  /** The state that the operation works from. */
  lastRead?: SiteState;
  /** Goes into every state that is written, in place of what that says. */
  addresses?: SiteState['addresses'];
  private readonly hostFiles: StateFiles;
  /** Where the state last read was, if on this machine. */
  private localFiles?: StateFiles;
  private cachedName?: string;
  private lastSteps: (readonly Step[])[] = [];

  constructor(
    private readonly transport: Transport,
    private readonly target: Target,
    private readonly context: Context,
    private readonly cache: SiteCache,
  ) {
    this.privateFolder = new PrivateFolder(transport, target.stateDir);
    this.hostFiles = new StateFiles(transport, () => this.privateFolder.path, cache);
  }

  /** The names in the private folder that belong to the state in force. */
  get stateFiles(): string[] {
    return this.hostFiles.inUse;
  }

  get inForce(): StateFiles['inForce'] {
    return (this.localFiles ?? this.hostFiles).inForce;
  }

  /** The state last read is not where the target's `state` setting wants it. The next write moves it. */
  get isMisplaced(): boolean {
    return (this.target.state === 'local') !== (this.localFiles !== undefined);
  }

  /** `undefined` only if the host proves that it has no state. Unreadable and damaged state throw. */
  async read(options: ReadOptions = {}): Promise<SiteState | undefined> {
    const { privateFolder } = this;
    this.damage = undefined;
    let head = await this.readCachedHead();
    for (let failures = 0, renames = 0; ; head = undefined) {
      let name = privateFolder.name;
      try {
        if (!head && !(await privateFolder.find())) return undefined;
        name = privateFolder.name;
        if (privateFolder.rival && options.onRival) {
          await options.onRival();
          continue;
        }
        return await this.readState(head ?? (await readLatestHead(this.hostFiles)), !options.uncached);
      } catch (error) {
        const unreadable = error instanceof EnmusterError && error.kind === 'download';
        if (!unreadable && !(error instanceof DamagedState)) throw error;
        // Another push may have renamed the folder under us, or a transfer was cut short with no error.
        const moved =
          !error.details.reason &&
          !(error instanceof EmptyStore) &&
          (await privateFolder.find()) &&
          privateFolder.name !== name;
        const mayTryAgain = moved ? ++renames < MAX_RENAMES_WHILE_READING : ++failures < MAX_FAILED_READS;
        if (mayTryAgain && !error.details.reason) continue;
        if (options.salvage && error instanceof DamagedState) return this.salvage(error);
        const hint =
          error.details.hint ?? `Nothing was changed. Try again, and check that ${privateFolder.store} can be read.`;
        throw unreadable ? error.with({ hint }, 'state') : error;
      }
    }
  }

  /** The state in another folder of the same host. */
  readOther(stateDir: string): Promise<SiteState | undefined> {
    return new Site(this.transport, { ...this.target, stateDir }, this.context, this.cache).read();
  }

  lastStateDir(): Promise<string | undefined> {
    return this.cache.lastStateDir();
  }

  /** Takes the lock, making the store if need be. False if the state has changed since `read`. */
  async lock(): Promise<boolean> {
    const { privateFolder } = this;
    if (privateFolder.held) return true;
    if (privateFolder.name !== '') return privateFolder.take();
    if (this.damage) await applyAll(this.transport, await treeRemoval(this.transport, [privateFolder.store]));
    if (privateFolder.lacksRoot) await this.transport.prepareRoot(true);
    const { manifest, ...rest } = this.stamped(EMPTY_STATE);
    return privateFolder.create(await encodeHead({ ...storedFields(rest), changed: manifest, removed: [] }));
  }

  /**
   * Uploads the transaction's state files, and returns the function that carries it out, in one batch where it
   * can. That function returns the steps that failed: with a required one among them, `final` is not in force.
   */
  async prepare(current: SiteState, transaction: Transaction): Promise<() => Promise<StepFailure[]>> {
    const { pending, phases, final, cleanUp = [], unlock } = transaction;
    const { privateFolder, transport } = this;
    privateFolder.untidy = true;
    const files = await this.filesForWriting(current);
    const onHost = files === this.hostFiles;
    const journal = pending ? [[pending.journalPath, pending.journal] as const] : [];
    const [prepared] = await together([
      files.prepare(
        (pending ? [pending.state, final] : [final]).map((state) => this.stamped(state)),
        onHost ? journal : [],
      ),
      onHost ? undefined : writeFiles(transport, journal),
    ]);
    return async () => {
      privateFolder.touch();
      const release = unlock ? privateFolder.releaseStep(false) : undefined;
      const opening = pending ? prepared.swaps.slice(0, 1) : [];
      const between = pending ? [prepared.between] : [];
      const closing = prepared.swaps.slice(-1);
      const unlocking = release ? [{ ...release.step, optional: true }] : [];
      let failures: StepFailure[];
      if (onHost) {
        const ending = [closing, ...withSteps(cleanUp, prepared.leftovers), unlocking];
        failures = await transport.apply([opening, ...withSteps(phases, between), ...ending]);
      } else {
        // State on this machine is not behind the lock, so prove that the lock is still ours.
        await applyAll(transport, [[{ op: 'mkdir', path: `${privateFolder.path}/stage` }]]);
        await applyAll(files.transport, [opening, between]);
        failures = await transport.apply(phases);
        if (requiredFailures(failures).length > 0) return failures;
        await applyAll(files.transport, [closing, prepared.leftovers]);
        failures = failures.concat(await transport.apply([...cleanUp, unlocking]));
      }
      if (requiredFailures(failures).length > 0) return failures;
      await prepared.done();
      privateFolder.untidy = false;
      if (!failures.some(({ step }) => step === unlocking[0])) release?.done();
      return failures;
    };
  }

  /** Writes a state that changes no file. */
  async save(state: SiteState): Promise<void> {
    this.privateFolder.touch();
    await (await this.filesForWriting(state)).write(this.stamped(state));
  }

  /** Optional steps that remove garbage which is in use until the operation ends. */
  beforeUnlocking(steps: readonly (readonly Step[])[]): void {
    this.lastSteps.push(...steps.filter((phase) => phase.length > 0));
  }

  /** Frees the lock, and remembers where the state is. */
  async close(): Promise<void> {
    const { privateFolder } = this;
    if (privateFolder.held && this.lastSteps.length > 0) {
      const failures = await this.transport.apply(this.lastSteps.splice(0)).catch(() => undefined);
      privateFolder.untidy ||= failures?.length !== 0;
    }
    await privateFolder.release();
    if (privateFolder.name && !privateFolder.rival && privateFolder.name !== this.cachedName)
      await this.cache.write('lock-name', privateFolder.name);
    if (privateFolder.name) await this.cache.noteStateDir(privateFolder.stateDir);
  }

  /** A site with releases says so from its first head on. */
  private stamped(state: SiteState): SiteState {
    const releases = state.releases ?? (this.target.layout === 'releases' ? [] : undefined);
    return { ...state, releases, addresses: this.addresses ?? state.addresses };
  }

  /** The folder keeps its name until someone else deploys, so the first read can usually skip the listing. */
  private async readCachedHead(): Promise<Head | undefined> {
    if (this.cachedName !== undefined) return undefined;
    this.cachedName = await this.cache.lockName;
    if (!parseLockName(this.cachedName)) return undefined;
    this.privateFolder.become(this.cachedName);
    return this.hostFiles.readHead('head').catch(() => undefined);
  }

  private async readState(head: Head, useCache: boolean): Promise<SiteState> {
    this.localFiles = undefined;
    if (!head.local) return this.hostFiles.readState(head, useCache);
    const files = await this.filesOnThisMachine(head.local);
    if (!(await files.transport.stat([head.local]))[0]) {
      throw new DamagedState('it is kept on another machine ("state": "local"), or was removed from this one');
    }
    const state = await files.readState(await readLatestHead(files), false);
    this.localFiles = files;
    return state;
  }

  private async salvage(damage: DamagedState): Promise<SiteState> {
    this.damage = damage;
    if (damage instanceof EmptyStore) {
      this.privateFolder.become('');
      return EMPTY_STATE;
    }
    const unlessDamaged = (error: unknown): undefined => {
      if (!(error instanceof DamagedState)) throw error;
    };
    const head =
      (await this.hostFiles.readHead('head').catch(unlessDamaged)) ??
      (await this.hostFiles.readHead('head-previous').catch(unlessDamaged));
    if (!head || head.local) return EMPTY_STATE;
    const state = await this.hostFiles.readState(head, true).catch(unlessDamaged);
    return state ?? this.hostFiles.readState({ ...head, base: undefined }, false);
  }

  /** Where the target wants its state. If that is on this machine and it isn't there yet, it moves now. */
  private async filesForWriting(current: SiteState): Promise<StateFiles> {
    if (this.target.state === 'remote') return this.hostFiles;
    if (!this.localFiles) {
      const local = newSecret();
      const files = await this.filesOnThisMachine(local);
      await files.transport.prepareRoot(true);
      await applyAll(files.transport, [[{ op: 'mkdir', path: local }]]);
      await files.write(this.stamped(current));
      this.privateFolder.touch();
      await this.hostFiles.write({ ...this.stamped(EMPTY_STATE), local });
      await applyAll(this.transport, [[{ op: 'remove', path: `${this.privateFolder.path}/head-previous` }]]);
      this.localFiles = files;
    }
    return this.localFiles;
  }

  private async filesOnThisMachine(name: string): Promise<StateFiles> {
    const { FolderTransport } = await import('../transport/file/index.ts');
    return new StateFiles(new FolderTransport(join(userConfigFolder(this.context.env), 'state')), () => name);
  }
}

async function readLatestHead(files: StateFiles): Promise<Head> {
  const head = (await files.readHead('head')) ?? (await files.readHead('head-previous'));
  if (!head) throw new DamagedState('its head file is missing');
  return head;
}

/** Adds steps to the first phase that has any, so that they cost no round trip of their own. */
function withSteps(phases: readonly (readonly Step[])[], steps: readonly Step[]): (readonly Step[])[] {
  const [first = [], ...rest] = phases.filter((phase) => phase.length > 0);
  return [[...first, ...steps], ...rest];
}
