import { isAbsolute, join } from 'node:path';
import type { Context } from '../base/context.ts';
import { EnmusterError, messageOf } from '../base/errors.ts';
import { readIfPresent, writeAtomically } from '../base/files.ts';
import { userConfigFolder } from '../base/folders.ts';
import { decodeTextFile } from '../base/text-file.ts';
import { isObject } from '../config/document.ts';

const VERSION = 1;

export interface ListedProject {
  readonly folder: string;
  /** The file that `--config` named. */
  readonly config?: string;
  /** The targets that are switched on. */
  readonly on?: readonly string[];
}

/** `projects.json` in the user's config folder. A file that can't be understood is never written over. */
export class ProjectList {
  private readonly file: string;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(env: Context['env']) {
    this.file = join(userConfigFolder(env), 'projects.json');
  }

  async read(): Promise<ListedProject[]> {
    const { file } = this;
    let stored: unknown;
    try {
      const bytes = await readIfPresent(file);
      if (!bytes) return [];
      stored = JSON.parse(decodeTextFile(bytes, file));
    } catch (error) {
      throw this.damaged(messageOf(error));
    }
    const { version, projects } = isObject(stored) ? stored : { version: undefined, projects: undefined };
    if (typeof version === 'number' && version > VERSION) {
      throw new EnmusterError('config', `A newer Enmuster wrote the list of projects, ${file}.`, {
        hint: 'Upgrade to use it. Until then, changes to the list are not saved.',
      });
    }
    if (version !== VERSION || !Array.isArray(projects) || !projects.every(isListed)) throw this.damaged();
    return projects;
  }

  /** Reads the file anew, since another window may have changed it. */
  change(edit: (projects: ListedProject[]) => ListedProject[]): Promise<void> {
    const turn = this.queue.then(async () => {
      const projects = edit(await this.read());
      await writeAtomically(this.file, `${JSON.stringify({ version: VERSION, projects }, null, 2)}\n`, 0o600);
    });
    this.queue = turn.catch(() => {});
    return turn;
  }

  private damaged(reply?: string): EnmusterError {
    return new EnmusterError('config', `Can't read the list of projects, ${this.file}.`, {
      reply,
      hint: 'Mend or delete it. Until then, changes to the list are not saved.',
    });
  }
}

function isListed(entry: unknown): entry is ListedProject {
  if (!isObject(entry)) return false;
  const { folder, config = '', on = [] } = entry;
  return typeof folder === 'string' && isAbsolute(folder) && typeof config === 'string' && Array.isArray(on);
}
