import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { EnmusterError } from '../base/errors.ts';
import { homeFolder } from '../base/folders.ts';
import { CONFIG_NAME, findUpwards } from '../config/index.ts';
import { problemOf } from './outgoing.ts';
import { type Desk, idOf, Project } from './project.ts';
import { type ListedProject, ProjectList } from './project-list.ts';
import type { Problem, WindowState } from './protocol.ts';

/** The projects in the window: the one that it was started in, and those on the list. */
export class Projects {
  private readonly all = new Map<string, Project>();
  private readonly list: ProjectList;
  private problem?: Problem;

  constructor(
    private readonly desk: Desk,
    private readonly cwd: string,
  ) {
    this.list = new ProjectList(desk.env);
  }

  async open(config: string | undefined): Promise<void> {
    const listed = (await this.noting(this.list.read())) ?? [];
    const file = config && resolve(this.cwd, config);
    const here = file ? entryForFile(file) : entryFor(this.cwd);
    const first = this.include(listed.find((entry) => idOf(entry) === idOf(here)) ?? here);
    for (const entry of listed) this.include(entry);
    // A folder that the window merely started in is no project yet.
    if (existsSync(file ?? join(here.folder, CONFIG_NAME))) await this.save(first);
  }

  /** The one with this id, or else the first. */
  shown(id: string | undefined): Project | undefined {
    return this.all.get(id ?? '') ?? this.all.values().next().value;
  }

  get(id: string): Project {
    const project = this.all.get(id);
    if (project) return project;
    throw new EnmusterError('usage', 'That project is no longer on the list.');
  }

  state(id: string | undefined): WindowState {
    const projects = Array.from(this.all.values(), (project) => project.summary());
    return { projects, project: this.shown(id)?.view(), problem: this.problem };
  }

  async add(typed: string): Promise<Project> {
    // Windows' "Copy as path" adds quotes.
    const bare = typed.trim().replace(/^(["'])(.*)\1$/, '$2');
    const home = homeFolder(this.desk.env);
    const path = resolve(
      this.cwd,
      bare.replace(/^~(?=$|[/\\])/, () => home),
    );
    const folder = basename(path) === CONFIG_NAME ? dirname(path) : path;
    if (bare === '' || !existsSync(folder) || !statSync(folder).isDirectory()) {
      throw new EnmusterError('usage', bare === '' ? 'No folder was named.' : `There is no folder ${folder}.`, {
        hint: "Give the path of the folder that holds the site's files on this computer.",
      });
    }
    const project = this.include(entryFor(folder));
    await this.save(project);
    return project;
  }

  async forget(project: Project): Promise<void> {
    if (project.busy) throw new EnmusterError('locked', 'Something is under way in this project.');
    this.all.delete(project.id);
    await project.close();
    await this.noting(this.list.change((listed) => listed.filter((entry) => idOf(entry) !== project.id)));
  }

  async save({ id, place: { folder, config }, on }: Project): Promise<void> {
    await this.noting(
      this.list.change((listed) =>
        listed.some((entry) => idOf(entry) === id)
          ? listed.map((entry) => (idOf(entry) === id ? { ...entry, on } : entry))
          : [...listed, { folder, config, on }],
      ),
    );
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.all.values(), (project) => project.close()));
  }

  private include(entry: ListedProject): Project {
    const project = this.all.get(idOf(entry)) ?? new Project(this.desk, entry);
    this.all.set(project.id, project);
    return project;
  }

  /** Trouble with the list is shown, and stops nothing. */
  private async noting<T>(work: Promise<T>): Promise<T | undefined> {
    this.problem = undefined;
    const result = await work.catch((error) => {
      this.problem = problemOf(error);
      return undefined;
    });
    this.desk.changed();
    return result;
  }
}

/** As for the command, a folder belongs to the nearest config above it. */
function entryFor(folder: string): ListedProject {
  const file = findUpwards(CONFIG_NAME, folder);
  return { folder: realpathSync(file ? dirname(file) : folder) };
}

function entryForFile(file: string): ListedProject {
  const folder = existsSync(dirname(file)) ? realpathSync(dirname(file)) : dirname(file);
  return { folder, config: basename(file) === CONFIG_NAME && existsSync(file) ? undefined : file };
}
