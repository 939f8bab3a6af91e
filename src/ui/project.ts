import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import type { Secrets } from '../base/secrets.ts';
import { findConfig } from '../compat/list.ts';
import { findSetup } from '../compat/setups.ts';
import { TOOLS } from '../compat/translation.ts';
import { CONFIG_NAME, type Config, loadConfig } from '../config/index.ts';
import { maskedSettings } from '../config/secrets.ts';
import type { Job } from '../deploy/options.ts';
import { perform } from './actions.ts';
import { fromHome, problemOf } from './outgoing.ts';
import type { ListedProject } from './project-list.ts';
import type { Action, Problem, ProjectSummary, ProjectView } from './protocol.ts';
import { Questions } from './questions.ts';
import { diskStamp } from './source-stamp.ts';
import { Task, targetsOf } from './task.ts';
import { type Place, Visit } from './visit.ts';
import { WatchedTarget } from './watched-target.ts';

/** What all projects share. */
export interface Desk {
  readonly env: Context['env'];
  readonly secrets: Secrets;
  /** Something that a page may show has changed. */
  changed(): void;
}

/** A folder with its targets, its open questions and its one task. Nothing is read until a page shows it. */
export class Project {
  readonly id: string;
  readonly place: Place;
  task?: Task;
  /** The targets that are switched on, once the person has chosen. */
  on?: readonly string[];
  private config?: Config;
  private configStamp?: string;
  private targets = new Map<string, WatchedTarget>();
  private problem?: Problem;
  private formerTool?: string;
  private loaded = false;

  constructor(
    private readonly desk: Desk,
    { folder, config, on }: ListedProject,
  ) {
    this.id = idOf({ folder, config });
    this.on = on;
    this.place = { folder, config, env: desk.env, secrets: desk.secrets, questions: new Questions(desk.changed) };
  }

  get busy(): boolean {
    return this.task?.running ?? false;
  }

  summary(): ProjectSummary {
    const { folder, config } = this.place;
    const name = (basename(folder) || folder) + (config ? ` (${basename(config)})` : '');
    return { id: this.id, name, folder: fromHome(folder, this.desk.env), busy: this.busy };
  }

  view(): ProjectView {
    const { loaded, problem, formerTool } = this;
    const on = this.switchedOn();
    const targets = Array.from(this.targets.values(), (target) => target.view(on.includes(target.name)));
    const questions = this.place.questions.list();
    const groups = [...(this.config?.groups.values() ?? [])];
    return { ...this.summary(), loaded, problem, formerTool, targets, groups, questions, task: this.task?.view() };
  }

  /** Until the person chooses, only one is on: a target that nobody marked live may be a real site all the same. */
  switchedOn(): string[] {
    const names = [...this.targets.values()].filter(({ live }) => !live).map(({ name }) => name);
    if (this.on) return names.filter((name) => this.on?.includes(name));
    return names.includes('default') ? ['default'] : names.slice(0, 1);
  }

  /** Only a name from the config is ever passed on, so the page can't make a URL or a local folder a target. */
  target(name: string): WatchedTarget {
    const target = this.targets.get(name);
    if (target) return target;
    throw new EnmusterError('usage', 'This project has no such target.', { hint: 'Its config may have changed.' });
  }

  /** Runs an operation that changes nothing. */
  read<T>(name: string, signal: AbortSignal, work: (job: Job) => Promise<T>): Promise<T> {
    const visit = new Visit(this.place, this.target(name).name, { signal });
    return visit.run(async () => work(await visit.job()));
  }

  start(action: Action): void {
    if (this.busy) {
      throw new EnmusterError('locked', 'Something else is under way in this project.', {
        hint: 'Wait for it to end, or cancel it.',
      });
    }
    const isNew = action.kind === 'add' || action.kind === 'import';
    const touched = isNew ? [] : targetsOf(action);
    // Some hosts allow only a few logins at once.
    for (const target of touched.map((name) => this.target(name))) target.stop();
    this.task = new Task(this.place, action, this.desk.changed, async (parts) => {
      await perform(action, parts, { file: this.place.config, groups: this.config?.groups });
      if (isNew || (await this.isConfigEdited())) await this.load();
      else for (const name of touched) this.targets.get(name)?.refresh(true);
    });
    this.desk.changed();
  }

  async refresh({ target, ifOld }: { target?: string; ifOld?: boolean }): Promise<void> {
    if (this.busy) return;
    if (target !== undefined) this.target(target).refresh();
    else if (ifOld) for (const each of this.targets.values()) each.refreshIfOld();
    else if (this.config?.file) for (const each of this.targets.values()) each.refresh();
    else await this.load();
  }

  /** Called often while a page shows the project. */
  async follow(): Promise<void> {
    if (this.busy) return;
    if (await this.isConfigEdited()) return this.load();
    for (const target of this.targets.values()) if (!this.busy) await target.follow();
  }

  /** Stops all work safely. */
  async close(): Promise<void> {
    this.task?.cancel();
    await this.task?.done;
    for (const target of this.targets.values()) target.stop();
  }

  private get configFile(): string {
    return this.config?.file ?? this.place.config ?? join(this.place.folder, CONFIG_NAME);
  }

  private async isConfigEdited(): Promise<boolean> {
    return (await diskStamp(this.configFile)) !== this.configStamp;
  }

  private async load(): Promise<void> {
    this.configStamp = await diskStamp(this.configFile);
    this.problem = undefined;
    this.config = await this.readConfig().catch((error) => {
      this.problem = problemOf(error);
      return undefined;
    });
    for (const target of this.targets.values()) target.stop();
    this.targets = new Map();
    for (const [name, own] of this.config?.targets ?? []) {
      const written = maskedSettings({ ...this.config?.shared, ...own });
      const target = new WatchedTarget(this.place, name, written, this.desk.changed);
      this.targets.set(name, target);
      target.refresh();
    }
    this.loaded = true;
    this.desk.changed();
  }

  private async readConfig(): Promise<Config | undefined> {
    const { folder, config: file, env, secrets } = this.place;
    if (!existsSync(folder)) {
      throw new EnmusterError('local-file', `The folder ${folder} is gone.`, {
        hint: 'Put it back, or remove the project from the list.',
      });
    }
    this.formerTool = undefined;
    if (file && !existsSync(file)) return undefined;
    // Each target's own visit gives the warnings.
    const context: Context = { cwd: folder, env, warn() {}, detail() {}, conceal: (secret) => secrets.add(secret) };
    const ours = await loadConfig({ file }, context);
    if (ours.file) return ours;
    const setup = await findSetup(context);
    this.formerTool = setup?.targets.size ? TOOLS[setup.tool].title : undefined;
    return this.formerTool ? findConfig(file, context).catch(() => undefined) : undefined;
  }
}

export function idOf({ folder, config }: ListedProject): string {
  return createHash('sha256').update(`${folder}\0${config}`).digest('hex').slice(0, 12);
}
