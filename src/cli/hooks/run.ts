import { existsSync } from 'node:fs';
import { join, relative, resolve, sep } from 'node:path';
import { text } from 'node:stream/consumers';
import { EnmusterError } from '../../base/errors.ts';
import { CONFIG_NAME, loadConfig } from '../../config/index.ts';
import { readSetting } from '../../config/resolve.ts';
import { unknownTarget } from '../../config/select.ts';
import type { Job } from '../../deploy/options.ts';
import type { Call } from '../command.ts';
import { pushSelection } from '../deploy.ts';
import { failTarget } from '../each-target.ts';
import { type Selection, selectJobs } from '../targets.ts';
import { pushKind } from './dry-push.ts';
import { toType } from './hints.ts';
import { chooseMove, type Move, movesFor, movesOfCommit, movesOfPush } from './moves.ts';
import type { HookName } from './names.ts';
import { type HookEntry, HookRepository } from './repository.ts';

type HookCall = Call<{ remote?: string; gitPid?: number }>;

export async function runHook(call: HookCall): Promise<void> {
  const hook = call.args[0] as HookName;
  leaveGitsProcess();
  const repository = await HookRepository.around(call.context);
  const moves = hook === 'pre-push' ? movesOfPush(await text(process.stdin)) : await movesOfCommit(repository);
  if (moves.length === 0) return;
  const kind = hook === 'pre-push' ? pushKind(call.options.gitPid ?? process.ppid) : 'real';
  if (kind === 'dry') call.options.dryRun = true;

  const entries = await repository.entries(hook);
  const placeOf = ({ folder, config }: HookEntry) => JSON.stringify([folder, config]);
  for (const place of new Set(entries.map(placeOf))) {
    await deployFrom(
      call,
      repository,
      entries.filter((entry) => placeOf(entry) === place),
      moves,
      kind === 'unknown',
    );
  }
}

/** Git's variables for a hook hold only at the top of the work tree, and would mislead it in a subfolder or submodule. */
function leaveGitsProcess(): void {
  const { env } = process;
  if (env.GIT_WORK_TREE && env.GIT_DIR) {
    env.GIT_WORK_TREE = resolve(env.GIT_WORK_TREE);
    env.GIT_DIR = resolve(env.GIT_DIR);
  } else {
    delete env.GIT_DIR;
  }
  delete env.GIT_INDEX_FILE;
  delete env.GIT_PREFIX;
  // A `before` or `after` command that commits or pushes must not start another deploy.
  env.ENMUSTER_SKIP = '1';
}

/** Deploys the entries that share a config, all at once. */
async function deployFrom(
  outer: HookCall,
  repository: HookRepository,
  entries: readonly HookEntry[],
  moves: readonly Move[],
  mayBeDry: boolean,
): Promise<void> {
  const { folder = '', config } = entries[0] ?? {};
  const cwd = join(repository.cwd, folder);
  if (await isOnOtherBranches(resolve(cwd, config ?? CONFIG_NAME), moves, repository)) {
    outer.context.warn(`This branch has no ${join(folder, config ?? CONFIG_NAME)}, so nothing was deployed.`);
    return;
  }
  if (!existsSync(cwd)) {
    throw new EnmusterError('config', 'The folder that this hook deploys from is gone.', {
      path: folder,
      hint: 'If it is gone for good, run `git enmuster hooks uninstall`.',
    });
  }
  process.chdir(cwd);
  const call = { ...outer, context: { ...outer.context, cwd }, options: { ...outer.options, config, live: true } };
  const concerning = (branch: string | undefined) => movesFor(moves, branch, call.options.remote);

  // Branches are looked at first: a target that is not due may lack its variables, and must not stop a Git push.
  const written = await loadConfig({ file: config }, { ...call.context, warn() {} });
  const membersOf = (name: string) =>
    name === '*' ? [...written.targets.keys()] : (written.groups.get(name) ?? [name]);
  const isDue = (name: string) => {
    const own = written.targets.get(name);
    if (!own) {
      const hint = `The hook deploys "${name}". To end that, run \`git enmuster hooks uninstall ${outer.args[0]} ${name}\`.`;
      throw unknownTarget(written, name).with({ hint });
    }
    if (concerning(readSetting(written, { name, own }, 'branch', call.context)).length === 0) return false;
    if (!readSetting(written, { name, own }, 'live', call.context)) return true;
    if (entries.some(({ target, live }) => live && membersOf(target).includes(name))) return true;
    call.context.warn(`${name} is live, and the hook was installed without --live, so it was not deployed.`);
    return false;
  };
  const due = [...new Set(entries.flatMap(({ target }) => membersOf(target)))].filter(isDue);
  if (due.length === 0) return;

  const jobs = (await selectJobs(call, due)).flatMap((selection) => selection.jobs);
  await Promise.all(
    regroup(
      jobs,
      entries.flatMap(({ target }) => (written.groups.has(target) ? [membersOf(target)] : [])),
    ).map(async (selection) => {
      const [first] = selection.jobs as [Job];
      try {
        const revs = await Promise.all(
          selection.jobs.map((job) => revFor(job, concerning(job.target.source.branch), repository)),
        );
        if (new Set(revs).size > 1)
          throw new EnmusterError('usage', 'The members of this group follow different branches.');
        if (mayBeDry) call.context.warn(byHand(selection, revs[0], entries[0]));
        else await pushSelection(call, selection, { rev: revs[0], live: true, dryRun: call.options.dryRun });
      } catch (error) {
        failTarget(call, first, error);
      }
    }),
  );
}

function byHand({ jobs }: Selection, rev: string | undefined, { folder, config }: Partial<HookEntry> = {}): string {
  const names = jobs.map(({ target }) => target.name);
  const line = toType('push', ...names, rev && '--rev', rev, config && '--config', config);
  return `${names.join(', ')} was not deployed, since this may be a dry run: Git's command line could not be read. To deploy, run${folder ? ` in ${folder}` : ''}: ${line}`;
}

/** A branch from before the config was committed, or one such as gh-pages, must not be kept from being pushed. */
async function isOnOtherBranches(file: string, moves: readonly Move[], repository: HookRepository) {
  if (existsSync(file)) return false;
  const path = relative(repository.cwd, file).replaceAll(sep, '/');
  const isInOneOf = async (commits: readonly string[]): Promise<boolean> => {
    const input = commits.map((commit) => `${commit}:${path}\n`).join('');
    return /^blob$/m.test(await repository.text(['cat-file', '--batch-check=%(objecttype)'], { input }));
  };
  if (await isInOneOf(moves.map(({ commit }) => commit))) return false;
  return isInOneOf((await repository.text(['rev-parse', '--branches'])).split('\n'));
}

/** The due members of a group still switch together. Groups that overlap become one. */
function regroup(jobs: readonly Job[], groups: readonly (readonly string[])[]): Selection[] {
  let selections: Selection[] = jobs.map((job) => ({ jobs: [job], group: false }));
  for (const members of groups) {
    const joined = selections.filter((selection) => selection.jobs.some(({ target }) => members.includes(target.name)));
    if (joined.length < 2) continue;
    const others = selections.filter((selection) => !joined.includes(selection));
    selections = [...others, { jobs: joined.flatMap((selection) => selection.jobs), group: true }];
  }
  return selections;
}

/** None if the commit is checked out and would go anyway: a folder that `before` builds can't take a revision. */
async function revFor({ target }: Job, moves: readonly Move[], repository: HookRepository) {
  const { commit } = await chooseMove(moves, repository);
  const isThere = async (name: string) => (await repository.ask(['rev-parse', '-q', '--verify', name])) === commit;
  return (await isThere('HEAD')) && (await isThere(target.source.branch ?? 'HEAD')) ? undefined : commit;
}
