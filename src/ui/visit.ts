import { setMaxListeners } from 'node:events';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import type { Secrets } from '../base/secrets.ts';
import { formerDeployerOf } from '../compat/former-deployer.ts';
import { findTargets } from '../compat/select.ts';
import type { DeployEvent } from '../deploy/events.ts';
import type { Job } from '../deploy/options.ts';
import type { Questions } from './questions.ts';

/** What every visit to a project's targets shares. */
export interface Place {
  readonly folder: string;
  /** The file that `--config` named. */
  readonly config?: string;
  readonly env: Context['env'];
  readonly secrets: Secrets;
  readonly questions: Questions;
}

export type VisitEvent = DeployEvent | { readonly type: 'warning'; readonly message: string };

export interface VisitOptions {
  readonly signal: AbortSignal;
  readonly background?: boolean;
  readonly dryRun?: boolean;
  onEvent?(event: VisitEvent): void;
}

/** One operation on one target: its context, its questions, and its job. The config is read anew for each. */
export class Visit {
  readonly context: Context;
  private readonly stop = new AbortController();
  private readonly abort = () => this.stop.abort();
  private readonly said: string[] = [];

  constructor(
    private readonly place: Place,
    readonly target: string,
    private readonly options: VisitOptions,
  ) {
    const { signal, dryRun, background = false } = options;
    const { stop } = this;
    setMaxListeners(0, stop.signal);
    if (signal.aborted) stop.abort();
    signal.addEventListener('abort', this.abort);
    const conceal = (secret: string) => place.secrets.add(secret);
    const preamble = () => this.said.splice(0);
    this.context = {
      cwd: place.folder,
      env: place.env,
      signal: stop.signal,
      dryRun,
      prompter: place.questions.prompterFor({ target, background, stop, conceal, preamble }),
      warn: (message) => this.emit({ type: 'warning', message }),
      waiting: (reason) => this.emit({ type: 'note', message: `Waiting, as ${reason}.` }),
      detail() {},
      conceal,
    };
  }

  readonly emit = (event: VisitEvent): void => {
    if (event.type === 'note' || event.type === 'warning') this.said.push(event.message);
    this.options.onEvent?.(event);
  };

  async job(flags: { changesSite?: boolean; force?: boolean } = {}): Promise<Job> {
    const { context, emit } = this;
    const { selections, setups } = await findTargets([this.target], { config: this.place.config, live: true }, context);
    const [target, another] = selections.flatMap(({ targets }) => targets);
    if (!target || another) throw new EnmusterError('usage', `"${this.target}" is no longer one target.`);
    const formerDeployer = formerDeployerOf(target, context, { ...flags, emit, setup: setups?.get(target) });
    return { target, context, emit, formerDeployer };
  }

  /** Ends the visit with `work`: its questions go, and so does a login that the host refused. */
  async run<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof EnmusterError && error.details.reason === 'login') {
        this.place.questions.forgetLogin(this.target);
      }
      throw error;
    } finally {
      this.options.signal.removeEventListener('abort', this.abort);
      this.stop.abort();
    }
  }
}
