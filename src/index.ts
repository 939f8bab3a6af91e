import { setMaxListeners } from 'node:events';
import { resolve } from 'node:path';
import type { Context } from './base/context.ts';
import { asEnmusterError, EnmusterError, throwIfAborted } from './base/errors.ts';
import { Secrets } from './base/secrets.ts';
import { WholeLines } from './base/whole-lines.ts';
import { formerDeployerOf } from './compat/former-deployer.ts';
import { findTargets } from './compat/select.ts';
import type { DeployEvent } from './deploy/events.ts';
import type { Job } from './deploy/options.ts';
import { push } from './deploy/push.ts';
import type { DeployResult, HistoryResult, StatusResult } from './deploy/results.ts';
import { rollback } from './deploy/rollback.ts';
import { history, status } from './deploy/status.ts';

export { EnmusterError, type ErrorDetails, type ErrorKind } from './base/errors.ts';
export type { Phase } from './deploy/events.ts';
export type {
  ChangeSummary,
  Counts,
  DeployResult,
  DeploySummary,
  HistoryResult,
  LockSummary,
  StatusResult,
} from './deploy/results.ts';

export type TargetEvent = DeployEvent | { readonly type: 'warning'; readonly message: string };

export interface LoadOptions {
  /** Where the search for `.enmuster.env` starts. The current folder by default. */
  readonly cwd?: string;
  /** A config file to read instead. */
  readonly config?: string;
  /** For `${VARIABLES}`, and the programs that a deploy runs. `process.env` by default. */
  readonly env?: Readonly<Record<string, string | undefined>>;
}

export interface RunOptions {
  /** Stops the work, which unlocks the host and rejects with an `interrupted` error. */
  readonly signal?: AbortSignal;
  onEvent?(event: TargetEvent): void;
}

/** Each of these is the command-line flag of the same name. */
export interface ChangeOptions extends RunOptions {
  readonly force?: boolean;
  readonly yes?: boolean;
  readonly live?: boolean;
  readonly wait?: number;
  readonly dryRun?: boolean;
}

export interface PushOptions extends ChangeOptions {
  readonly rev?: string;
  /** Files and folders, from the site's root: deploy only these. */
  readonly paths?: readonly string[];
  readonly all?: boolean;
  readonly checksum?: boolean;
  readonly keepGoing?: boolean;
  readonly noVerify?: boolean;
}

/** Every call connects, does its work and disconnects. None prints or prompts, and each rejects with an `EnmusterError`. */
export interface Target {
  readonly name: string;
  /** Without its password. */
  readonly url: string;
  readonly live: boolean;
  /** What `push` would do. Nothing is written. */
  plan(options?: Omit<PushOptions, 'dryRun'>): Promise<DeployResult>;
  push(options?: PushOptions): Promise<DeployResult>;
  status(options?: RunOptions & { readonly rev?: string }): Promise<StatusResult>;
  history(options?: RunOptions): Promise<HistoryResult>;
  rollback(options?: ChangeOptions & { readonly to?: string }): Promise<DeployResult>;
}

/** `name` is a target's name or a URL. With none, it is `default`, or the only target. */
export async function loadTarget(name?: string, load: LoadOptions = {}): Promise<Target> {
  const place = { ...load, cwd: resolve(load.cwd ?? '.') };
  const { connection, live, name: found } = await withJob(name, place, {}, async ({ target }) => target);
  const run = <T>(options: RunOptions, work: (job: Job) => Promise<T>) => withJob(name, place, options, work);
  const change = (options: ChangeOptions, work: (job: Job) => Promise<DeployResult>) =>
    withJob(name, place, { ...options, changesSite: !options.dryRun }, work);
  return {
    name: found,
    url: connection.display,
    live,
    plan: (options = {}) => change({ ...options, dryRun: true }, (job) => push(job, { ...options, dryRun: true })),
    push: (options = {}) => change(options, (job) => push(job, options)),
    status: (options = {}) => run(options, (job) => status(job, options)),
    history: (options = {}) => run(options, history),
    rollback: (options = {}) => change(options, (job) => rollback(job, options)),
  };
}

/** Reads the config for each call, since a target's credentials and warnings are tied to one call's context. */
async function withJob<T>(
  name: string | undefined,
  { cwd, config, env = process.env }: LoadOptions & { cwd: string },
  { signal, onEvent, force, yes, noVerify, wait, dryRun, changesSite }: PushOptions & { changesSite?: boolean },
  work: (job: Job) => Promise<T>,
): Promise<T> {
  const secrets = new Secrets();
  const listenerErrors: unknown[] = [];
  // A listener that throws in the middle of a switch must not break it. It stops the work as a signal does.
  const stop = new AbortController();
  const abort = () => stop.abort();
  setMaxListeners(0, stop.signal);
  signal?.addEventListener('abort', abort);
  const send = (event: TargetEvent) => {
    try {
      onEvent?.(event.type === 'progress' || event.type === 'plan' ? event : secrets.maskData(event));
    } catch (error) {
      listenerErrors.push(error);
      abort();
    }
  };
  const output = new WholeLines();
  let script = '';
  const sendOutput = (lines: readonly string[]) => {
    if (lines.length > 0) send({ type: 'output', script, text: `${lines.join('\n')}\n` });
  };
  const emit = (event: TargetEvent) => {
    if (event.type === 'phase' || (event.type === 'output' && event.script !== script)) sendOutput(output.end());
    if (event.type !== 'output') return send(event);
    script = event.script;
    sendOutput(output.add(event.text));
  };
  const context: Context = {
    cwd,
    env,
    signal: stop.signal,
    dryRun,
    warn: (message) => emit({ type: 'warning', message }),
    waiting: (reason) => emit({ type: 'note', message: `Waiting, as ${reason}.` }),
    detail() {},
    conceal: (secret) => secrets.add(secret),
  };
  let targetName: string | undefined;
  try {
    throwIfAborted(signal);
    const { selections, setups } = await findTargets(name === undefined ? [] : [name], { config, live: true }, context);
    const [target, another] = selections.flatMap(({ targets }) => targets);
    if (!target || another) {
      throw new EnmusterError('usage', `"${name ?? 'default'}" stands for several targets.`, {
        hint: 'Load each by its name.',
      });
    }
    targetName = target.name;
    const formerDeployer = formerDeployerOf(target, context, {
      force,
      yes,
      noVerify,
      wait,
      changesSite,
      emit,
      setup: setups?.get(target),
    });
    const result = await work({ target, context, emit, formerDeployer }).finally(() => sendOutput(output.end()));
    if (listenerErrors.length > 0) throw listenerErrors[0];
    return result;
  } catch (thrown) {
    const { kind, message, details } = asEnmusterError(listenerErrors[0] ?? thrown);
    const masked = secrets.maskData({ ...details, target: targetName, cause: undefined });
    throw new EnmusterError(kind, secrets.mask(message), { ...masked, cause: listenerErrors[0] });
  } finally {
    signal?.removeEventListener('abort', abort);
  }
}
