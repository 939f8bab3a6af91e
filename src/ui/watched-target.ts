import { EnmusterError } from '../base/errors.ts';
import type { JsonObject } from '../config/document.ts';
import { preview } from '../deploy/preview/preview.ts';
import type { Preview } from '../deploy/preview/results.ts';
import type { Target } from '../model/target.ts';
import { fromHome, problemOf } from './outgoing.ts';
import type { Problem, TargetView } from './protocol.ts';
import { sourceStamp } from './source-stamp.ts';
import { type Place, Visit, type VisitEvent } from './visit.ts';

/** After this long, coming back to the page asks the host again. */
const OLD_MS = 30_000;
const LOCK_POLL_MS = 10_000;

/** What is known of one target, kept up to date by itself so that a dead one holds up no other. */
export class WatchedTarget {
  private target?: Target;
  private preview?: Preview;
  private problem?: Problem;
  private warnings: string[] = [];
  private stamp?: string;
  private loading?: AbortController;
  private loadedAt = 0;
  private outdated = false;

  /** `written` holds its settings as the file has them, masked. */
  constructor(
    private readonly place: Place,
    readonly name: string,
    private readonly written: JsonObject,
    private readonly changed: () => void,
  ) {}

  get live(): boolean {
    return this.target?.live ?? /^(true|1)$/i.test(String(this.written.live));
  }

  view(on: boolean): TargetView {
    const { name, live, target, problem, warnings, outdated } = this;
    return {
      name,
      url: fromHome(target?.connection.display ?? String(this.written.connection ?? ''), this.place.env),
      live,
      on,
      builds: Boolean(target?.steps.before.length),
      purges: target?.steps.purge ?? [],
      hasMaintenance: Boolean(target?.steps.maintenance ?? target?.steps.maintenanceFile),
      hasReceiver: Boolean(target?.receiver.connection),
      hasSiteUrl: Boolean(target?.siteUrl),
      loading: this.loading !== undefined,
      outdated,
      site: this.preview && withoutChanges(this.preview),
      problem,
      warnings,
    };
  }

  plan(): Preview {
    if (this.preview) return this.preview;
    throw new EnmusterError('usage', `There is no plan for ${this.name} yet.`);
  }

  /** Asks the host again. `outdated` says that what is shown meanwhile is known to be wrong. */
  refresh(outdated = false): void {
    this.stop();
    const loading = new AbortController();
    this.loading = loading;
    this.outdated ||= outdated;
    this.changed();
    void this.load(loading.signal);
  }

  refreshIfOld(): void {
    if (this.mayRefreshUnasked && Date.now() - this.loadedAt > OLD_MS) this.refresh();
  }

  /** Looks at the source, and goes to the host only if that has moved, or if a lock may have gone. */
  async follow(): Promise<void> {
    const { target, loadedAt } = this;
    if (!target || !this.mayRefreshUnasked) return;
    const moved = (await sourceStamp(target, this.place.env)) !== this.stamp;
    if (loadedAt !== this.loadedAt || !this.mayRefreshUnasked) return;
    if (moved || (this.preview?.lock && Date.now() - this.loadedAt > LOCK_POLL_MS)) this.refresh(moved);
  }

  stop(): void {
    this.loading?.abort();
    this.loading = undefined;
  }

  /** Hosts ban an address that keeps failing to log in, and a person who declined should not be asked again. */
  private get mayRefreshUnasked(): boolean {
    const { kind, reason } = this.problem ?? {};
    return !this.loading && kind !== 'interrupted' && reason !== 'login' && reason !== 'identity';
  }

  private async load(signal: AbortSignal): Promise<void> {
    const warnings = new Set<string>();
    const onEvent = (event: VisitEvent) => event.type === 'warning' && warnings.add(event.message);
    const visit = new Visit(this.place, this.name, { signal, background: true, onEvent });
    let found: Preview | undefined;
    let problem: Problem | undefined;
    try {
      found = await visit.run(async () => {
        const job = await visit.job();
        this.target = job.target;
        // Stamped first, so that a change made while the plan is worked out is seen afterwards.
        this.stamp = await sourceStamp(job.target, this.place.env);
        return preview(job);
      });
    } catch (error) {
      problem = problemOf(error);
    }
    if (signal.aborted) return;
    this.preview = found;
    this.problem = problem;
    this.warnings = [...warnings];
    this.loading = undefined;
    this.loadedAt = Date.now();
    this.outdated = false;
    this.changed();
  }
}

function withoutChanges<T extends { changes: unknown }>({ changes: _, ...rest }: T): Omit<T, 'changes'> {
  return rest;
}
