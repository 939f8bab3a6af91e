import type { Context } from '../base/context.ts';
import type { Manifest } from '../model/manifest.ts';
import type { Snapshot } from '../model/snapshot.ts';
import type { Target } from '../model/target.ts';
import type { Source } from '../source/source.ts';
import type { Transport } from '../transport/transport.ts';
import type { DeployEvent } from './events.ts';
import type { ChangeSummary, StatusResult } from './results.ts';

/** The first argument of every operation: one target, and the surroundings to report to. */
export interface Job {
  readonly target: Target;
  readonly context: Context;
  readonly emit?: (event: DeployEvent) => void;
  readonly formerDeployer?: FormerDeployer;
  /** Wraps the bare transport, below the retries. */
  readonly wrapTransport?: (transport: Transport) => Transport;
}

export interface WriteOptions {
  readonly dryRun?: boolean;
  /** Answers every question but the one about a live target. */
  readonly yes?: boolean;
  readonly live?: boolean;
  /** Seconds to wait for the lock. */
  readonly wait?: number;
}

/** What a person agreed to. A push that finds another plan stops, or after a build asks again. */
export interface Agreement {
  /** Both are from the `Preview`, and absent if there was none, since the source is yet to be built. */
  readonly planId?: string;
  readonly commit?: string;
  /** Site paths whose changes stay behind. */
  readonly leaveOut: readonly string[];
}

export interface PushOptions extends WriteOptions {
  readonly rev?: string;
  /** Site paths or folders: deploy only these. */
  readonly paths?: readonly string[];
  readonly all?: boolean;
  readonly force?: boolean;
  readonly checksum?: boolean;
  readonly keepGoing?: boolean;
  readonly interactive?: boolean;
  /** By target. */
  readonly agreed?: ReadonlyMap<string, Agreement>;
  /** Skip `before`. */
  readonly noVerify?: boolean;
  /** `init`: refuse if the host has state. */
  readonly firstOnly?: boolean;
  /** Awaited once staging has succeeded, or there is nothing to stage. If it rejects, nothing is switched. */
  readonly beforeSwitch?: () => Promise<void>;
}

export interface CatchupOptions extends WriteOptions {
  readonly rev?: string;
  readonly verify?: boolean;
}

export interface CleanOptions extends WriteOptions {
  /** Also take down the files that we deployed and that are now left out. */
  readonly excluded?: boolean;
  /** Also take what Git ignores, `.well-known/`, and other sites. */
  readonly force?: boolean;
  /** Site paths or folders: take only these. */
  readonly paths?: readonly string[];
}

export interface RollbackOptions extends WriteOptions {
  readonly to?: string;
  readonly force?: boolean;
}

export interface VerifyOptions extends WriteOptions {
  readonly checksum?: boolean;
  readonly repair?: boolean;
  /** The site is now where the target points: state outside its root is told so, and forgets the old place. */
  readonly moved?: boolean;
}

/** Values that a former deployer keeps in our state. */
export type Notes = Readonly<Record<string, string>>;

/** Files of the source that the site's former deployer did not send. */
export interface HeldBack {
  /** The tool's name. */
  readonly by: string;
  /** Below the source. */
  readonly paths: readonly string[];
  /** False if the host shows neither a record nor any of the site: the tool may never have deployed there. */
  readonly isOverSite: boolean;
  /** How to go on leaving them out. */
  readonly cure: string;
}

export interface FormerDeployerScene {
  /** Read-only in a dry run. */
  readonly transport: Transport;
  /** Absent for a rollback, which needs none. */
  readonly source?: Source;
  /** Absent if the host has no state of ours. */
  readonly state?: { readonly commit?: string; readonly manifest: Manifest; readonly notes: Notes };
  readonly dryRun: boolean;
}

/** Lets something outside the core share a site with it: another deployer, with records and hooks of its own. */
export interface FormerDeployer {
  /** Called first by a push that is no dry run, with a way to see what it would do. It may amend the target. */
  beforeRead?(scene: { preview(): Promise<StatusResult> }): Promise<Target | undefined>;
  /** Called once connected. Where several deploys share the site's folder, it says which state is this one's. */
  stateDir?(scene: {
    readonly transport: Transport;
    stateIn(stateDir: string): Promise<FormerDeployerScene['state']>;
  }): Promise<string | undefined>;
  /** Called before the first push to a site, also after a catchup. */
  heldBack?(scene: FormerDeployerScene & { readonly snapshot: Snapshot }): Promise<HeldBack | undefined>;
  /**
   * Called after our state is read, by `status` too. It may refuse by throwing, or say what the host really holds,
   * which is then recorded like a catchup.
   * An entry without `mtime` is compared by content before it is replaced or deleted.
   */
  baseline?(
    scene: FormerDeployerScene & { readonly snapshot?: Snapshot },
  ): Promise<{ commit?: string; manifest: Manifest; notes?: Notes } | undefined>;
  /** Whether `baseline` would have nothing to look at, on a site that we have deployed. */
  isIdle?(notes: Notes): boolean;
  /** Called once by a push that has changes and is no dry run, before anything is sent. Throwing stops it. */
  beforeStage?(scene: FormerDeployerScene & { commit?: string; changes: readonly ChangeSummary[] }): Promise<void>;
  /**
   * Called under the lock once the site stands at `commit`, by a push, catchup or rollback, if there are notes.
   * Returns the notes to keep.
   */
  recorded?(scene: FormerDeployerScene & { commit?: string; notes: Notes }): Promise<Notes | undefined>;
  /** Called before the connection closes, whatever the outcome, to free what it holds on the host. Never throws. */
  release?(): Promise<void>;
  /** Called last, by a push that deployed something. */
  afterPush?(scene: { commit?: string; previousCommit?: string }): Promise<void>;
}
