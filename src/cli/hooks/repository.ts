import { resolve } from 'node:path';
import type { Context } from '../../base/context.ts';
import { asEnmusterError, EnmusterError } from '../../base/errors.ts';
import { Git } from '../../base/git.ts';
import { HOOK_NAMES, type HookName } from './names.ts';

const FORMAT = 1;

/**
 * One target of one hook. It is kept in the repository's own Git config, not in the hook, so a hooks folder that is
 * committed, or shared by all repositories, deploys only where a person asked for it.
 */
export interface HookEntry {
  readonly target: string;
  /** Where the deploy runs, from the top of the work tree. */
  readonly folder: string;
  /** The value of `--config`, from `folder`. */
  readonly config?: string;
  readonly live: boolean;
}

/** The repository around a folder, as far as hooks need it. */
export class HookRepository extends Git {
  /** Its `cwd` is where Git runs hooks: the top of the work tree, or a bare repository's folder. */
  static async around({ cwd, env }: Context): Promise<HookRepository> {
    const wayUp = await new Git(cwd, env).text(['rev-parse', '--show-cdup']).catch((error) => {
      const failure = asEnmusterError(error);
      throw failure.with({ hint: failure.details.hint ?? 'Hooks need Git, and a Git repository.' });
    });
    return new HookRepository(resolve(cwd, wayUp), env);
  }

  /** Follows `core.hooksPath`, and finds what worktrees share. */
  async gitPath(name: string): Promise<string> {
    return resolve(this.cwd, await this.text(['rev-parse', '--git-path', name]));
  }

  async entries(hook: HookName): Promise<HookEntry[]> {
    const lines = await this.ask(['config', '--local', '--get-all', `enmuster.${hook}`]);
    return lines?.split('\n').map((line) => readEntry(line, hook)) ?? [];
  }

  async allEntries(): Promise<(HookEntry & { hook: HookName })[]> {
    const ofHook = async (hook: HookName) => (await this.entries(hook)).map((entry) => ({ hook, ...entry }));
    return (await Promise.all(HOOK_NAMES.map(ofHook))).flat();
  }

  async setEntries(hook: HookName, entries: readonly HookEntry[]): Promise<void> {
    await this.set(hook, ...entries.map((entry) => JSON.stringify({ version: FORMAT, ...entry })));
  }

  /** Replaces all values of one of our settings. */
  async set(name: string, ...values: string[]): Promise<void> {
    const key = `enmuster.${name}`;
    if ((await this.ask(['config', '--local', key])) !== undefined)
      await this.text(['config', '--local', '--unset-all', key]);
    for (const value of values) await this.text(['config', '--local', '--add', key, value]);
  }
}

function readEntry(line: string, hook: HookName): HookEntry {
  try {
    const { version, target, folder, config, live } = JSON.parse(line) as HookEntry & { version: number };
    if (version === FORMAT && [target, folder, config ?? ''].every((field) => typeof field === 'string')) {
      return { target, folder, config, live: live === true };
    }
  } catch {
    // Reported below, like any other shape that is not ours.
  }
  throw new EnmusterError('config', `Git's setting enmuster.${hook} is damaged, or from a newer Enmuster.`, {
    hint: `Upgrade, or run \`git config --unset-all enmuster.${hook}\` and install the hook again.`,
  });
}
