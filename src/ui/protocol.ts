/** All that passes between the page and the server. Types only: the page shares no code with the server. */
import type { ErrorKind, ErrorReason } from '../base/errors.ts';
import type { DeployEvent, Phase } from '../deploy/events.ts';
import type { Agreement } from '../deploy/options.ts';
import type { DeployFiles, Preview } from '../deploy/preview/results.ts';
import type { ChangeSummary, Check, DeployResult, DeploySummary, VerifyResult } from '../deploy/results.ts';

export type { ChangeSummary, Check, DeploySummary, Phase };

export interface Problem {
  readonly kind: ErrorKind;
  readonly message: string;
  readonly hint?: string;
  readonly reply?: string;
  readonly reason?: ErrorReason;
  readonly paths: readonly string[];
}

/** Sent whole whenever it changes, so a page that has just loaded knows as much as one that was there all along. */
export interface WindowState {
  readonly projects: readonly ProjectSummary[];
  readonly project?: ProjectView;
  /** About the list of projects. */
  readonly problem?: Problem;
}

export interface ProjectSummary {
  readonly id: string;
  readonly name: string;
  readonly folder: string;
  readonly busy: boolean;
}

export interface ProjectView extends ProjectSummary {
  readonly loaded: boolean;
  readonly problem?: Problem;
  readonly targets: readonly TargetView[];
  /** The members of each group. */
  readonly groups: readonly (readonly string[])[];
  /** Another deployer, whose settings `import` could take over. */
  readonly formerTool?: string;
  readonly task?: TaskView;
  readonly questions: readonly Question[];
}

export type SiteView = Omit<Preview, 'changes'>;

export interface TargetView {
  readonly name: string;
  readonly url: string;
  readonly live: boolean;
  /** Never true of a live target, which each page arms for itself. */
  readonly on: boolean;
  /** It has `before` commands, which may change the plan. */
  readonly builds: boolean;
  /** The folders that a deploy empties. */
  readonly purges: readonly string[];
  readonly hasMaintenance: boolean;
  readonly hasReceiver: boolean;
  readonly hasSiteUrl: boolean;
  readonly loading: boolean;
  /** `site` is known to be out of date. */
  readonly outdated: boolean;
  readonly site?: SiteView;
  readonly problem?: Problem;
  readonly warnings: readonly string[];
}

export interface Plan {
  readonly planId: string;
  readonly commit?: string;
  readonly changes: readonly ChangeSummary[];
}

export type Asking =
  | { readonly kind: 'secret' }
  | { readonly kind: 'confirm'; readonly suggestion?: boolean }
  | { readonly kind: 'text'; readonly suggestion?: string }
  | { readonly kind: 'pick'; readonly choices: readonly { readonly value: string; readonly label: string }[] };

export type Question = Asking & {
  readonly id: string;
  readonly target: string;
  readonly text: string;
  /** What the operation has said since its last question. */
  readonly preamble: readonly string[];
  /** Nobody started the work that asks, so the question waits beside its target and interrupts nothing. */
  readonly background: boolean;
};

export type Answer = boolean | string | readonly string[];

export interface DeployOrder extends Agreement {
  readonly target: string;
  readonly live: boolean;
}

export interface NewTarget {
  readonly url: string;
  readonly branch?: string;
  readonly source?: string;
  readonly key?: string;
  readonly live?: boolean;
}

/** Work that changes something. It belongs to the server, and goes on when the page is closed. */
export type Action =
  | { kind: 'deploy'; orders: readonly DeployOrder[]; dryRun: boolean; force?: boolean }
  | { kind: 'rollback'; target: string; to: string; live?: boolean; force?: boolean }
  | { kind: 'maintenance'; target: string; on: boolean }
  | { kind: 'install'; target: string; url?: string }
  | { kind: 'repair'; target: string; checksum: boolean }
  | { kind: 'add'; target: string; settings: NewTarget }
  | { kind: 'unlock' | 'pull' | 'download' | 'catchup' | 'import'; target: string };

export interface LogLine {
  readonly kind: 'note' | 'warning' | 'output';
  readonly text: string;
}

export type Outcome =
  | { readonly deploy: Omit<DeployResult, 'changes'> }
  | { readonly message: string; readonly advice?: readonly string[] };

/** One target's share of a task. It has ended once it has an outcome or a problem. */
export interface PartView {
  readonly target: string;
  /** Those that it has been through, the present one last. */
  readonly phases: readonly Phase[];
  readonly progress?: Extract<DeployEvent, { type: 'progress' }>;
  readonly log: readonly LogLine[];
  /** Lines that have been dropped from the start of the log. */
  readonly dropped: number;
  readonly outcome?: Outcome;
  readonly problem?: Problem;
}

export interface TaskView {
  readonly id: string;
  readonly kind: Action['kind'];
  readonly dryRun: boolean;
  readonly state: 'running' | 'stopping' | 'ended';
  readonly parts: readonly PartView[];
}

export interface DiffLine {
  readonly kind: 'same' | 'added' | 'removed';
  readonly text: string;
  /** Line numbers. */
  readonly before?: number;
  readonly after?: number;
}

export interface FileSide {
  readonly size: number;
  /** A `data:` URL, for a picture. */
  readonly picture?: string;
}

export interface Difference {
  readonly kind: 'text' | 'binary' | 'large' | 'secret';
  readonly before?: FileSide;
  readonly after?: FileSide;
  readonly hunks: readonly (readonly DiffLine[])[];
  /** Lines that are not in `hunks`, as there were too many. */
  readonly omitted: number;
}

type InProject = { project: string };
type AtTarget = InProject & { target: string };

/** Each is a POST to `api/NAME`. Those that only read are stopped when the page stops waiting. */
export interface Calls {
  addProject(input: { folder: string }): { id: string };
  forgetProject(input: InProject): null;
  refresh(input: InProject & { target?: string; ifOld?: boolean }): null;
  switchTarget(input: AtTarget & { on: boolean }): null;
  plan(input: AtTarget): Plan;
  plannedDifference(input: AtTarget & { path: string }): Difference;
  /** `before` is the host's copy, and `after` the source's. */
  hostDifference(input: AtTarget & { path: string }): Difference;
  history(input: AtTarget): readonly DeploySummary[];
  deployFiles(input: AtTarget & { id: string }): DeployFiles;
  rollbackPlan(input: AtTarget & { to: string }): readonly ChangeSummary[];
  compare(input: AtTarget & { checksum: boolean }): VerifyResult;
  doctor(input: AtTarget): readonly Check[];
  publicKey(input: InProject): { pem: string };
  serverFile(input: InProject): { script: string };
  start(input: InProject & { action: Action }): null;
  /** Does the last deploy or rollback again, over the edits on the host that stopped it. A live target asks anew. */
  overwrite(input: AtTarget & { id: string }): null;
  taskFiles(input: AtTarget & { id: string }): readonly ChangeSummary[];
  cancel(input: InProject & { id: string }): null;
  dismiss(input: InProject & { id: string }): null;
  /** With no answer, the work that asked is stopped. */
  answer(input: InProject & { id: string; answer?: Answer }): null;
}

export type Input<Name extends keyof Calls> = Parameters<Calls[Name]>[0];
export type Output<Name extends keyof Calls> = ReturnType<Calls[Name]>;
