import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { EnmusterError } from '../../base/errors.ts';
import { programPath } from '../../base/programs.ts';
import type { HookName } from './names.ts';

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
export class HookRepository {
  /** Where Git runs hooks: the top of the work tree, or a bare repository's folder. */
  readonly top: string;

  constructor(cwd: string) {
    this.top = cwd;
    this.top = resolve(cwd, this.git('rev-parse', '--show-cdup'));
  }

  git(...args: string[]): string {
    const { status, output, reply } = this.spawn(args);
    if (status !== 0) throw this.failure(args, reply);
    return output;
  }

  /** For a question to which Git may answer "no" by failing. */
  ask(...args: string[]): string | undefined {
    const { status, output } = this.spawn(args);
    return status === 0 ? output : undefined;
  }

  /** Follows `core.hooksPath`, and finds what worktrees share. */
  gitPath(name: string): string {
    return resolve(this.top, this.git('rev-parse', '--git-path', name));
  }

  entries(hook: HookName): HookEntry[] {
    const lines = this.ask('config', '--local', '--get-all', `enmuster.${hook}`)?.split('\n') ?? [];
    return lines.map((line) => readEntry(line, hook));
  }

  setEntries(hook: HookName, entries: readonly HookEntry[]): void {
    const key = `enmuster.${hook}`;
    if (this.ask('config', '--local', key) !== undefined) this.git('config', '--local', '--unset-all', key);
    for (const entry of entries)
      this.git('config', '--local', '--add', key, JSON.stringify({ version: FORMAT, ...entry }));
  }

  private spawn(args: readonly string[]) {
    const { status, stdout, stderr, error } = spawnSync(programPath('git', process.env), args, {
      cwd: this.top,
      encoding: 'utf8',
    });
    return { status, output: stdout?.replace(/\n$/, '') ?? '', reply: error?.message ?? stderr };
  }

  private failure(args: readonly string[], reply: string): EnmusterError {
    return new EnmusterError('git', `git ${args[0]} failed.`, { reply, hint: 'Hooks need Git, and a Git repository.' });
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
