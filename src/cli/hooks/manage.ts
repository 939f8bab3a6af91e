import { dirname, join, relative, resolve } from 'node:path';
import { asEnmusterError, EnmusterError } from '../../base/errors.ts';
import { packageFile } from '../../base/package.ts';
import { loadConfig, targetNames } from '../../config/index.ts';
import type { Call } from '../command.ts';
import { styled, table } from '../output/line.ts';
import { headline } from '../output/results.ts';
import { selectJobs } from '../targets.ts';
import { toType } from './hints.ts';
import { leaveLefthook } from './lefthook.ts';
import { HOOK_NAMES, type HookName } from './names.ts';
import { isInside, placesIn } from './places.ts';
import { type HookEntry, HookRepository } from './repository.ts';

const OCCASIONS: Readonly<Record<HookName, string>> = {
  'post-commit': 'commit on',
  'post-merge': 'merge or pull into',
  'pre-push': 'push of',
};

export async function install(call: Call): Promise<void> {
  const [hook, ...typed] = call.args as [HookName, ...string[]];
  const { cwd } = call.context;
  const repository = await HookRepository.around(call.context);
  const targets = (await selectJobs(call, typed)).flatMap(({ jobs }) => jobs.map(({ target }) => target));
  const config = await loadConfig({ file: call.options.config }, { ...call.context, warn() {} });
  if (!config.file) {
    throw new EnmusterError('config', 'Hooks deploy the targets of a .enmuster.env, and there is none.', {
      hint: "Write one with `git enmuster add`, or from another tool's set-up with `git enmuster import`.",
    });
  }
  const known = targetNames(config);
  const names = typed.length > 0 ? typed : known.includes('default') ? ['default'] : targets.map(({ name }) => name);
  if (names.some((name) => name !== '*' && !known.includes(name))) {
    throw new EnmusterError('usage', 'A hook takes the name of a target, not a URL.', {
      hint: 'Name it first, with `git enmuster add NAME URL`.',
    });
  }
  const { live = false, dryRun = false } = call.options;
  const liveTarget = targets.find((target) => target.live && !live);
  if (liveTarget) {
    throw new EnmusterError('confirmation', `${liveTarget.name} is a live target.`, {
      hint: 'To let a hook deploy it with no question asked, add --live.',
    });
  }

  // From the top of the work tree, so that every worktree uses its own copy of the config.
  const folder = isInside(config.folder, repository.cwd) ? relative(repository.cwd, config.folder) : '';
  const given = call.options.config && resolve(cwd, call.options.config);
  const configFile = given && isInside(given, repository.cwd) ? relative(join(repository.cwd, folder), given) : given;
  const added = [...new Set(names)].map((target) => ({ target, folder, config: configFile, live }));
  const kept = (await repository.entries(hook)).filter((entry) => !added.some((other) => isSameTarget(entry, other)));
  const place = (await placesIn(repository))(hook);
  const { file } = place;
  const notes = await onHookFile(file, () => place.install(dryRun, (path) => shown(path, cwd)));
  if (!dryRun) {
    await repository.setEntries(hook, [...kept, ...added]);
    await repository.set('command', packageFile('bin/enmuster.js'));
    await repository.set('nodeFolder', dirname(process.execPath));
  }

  const counterpart = await counterpartLines(repository, hook, names, live);
  const lines = targets.map(({ name, source }) =>
    headline(
      name,
      `${dryRun ? 'would deploy' : 'deploys'} on every ${OCCASIONS[hook]} ${source.branch ?? 'any branch'}`,
    ),
  );
  call.report({ hook, file, dryRun, targets: names, live }, [
    ...lines,
    ...(targets.some(({ source }) => !source.branch) ? ['To follow one branch only, give the target a "branch".'] : []),
    ...counterpart,
    ...notes,
  ]);
}

/** Git runs only one of the two for a merge, by whether it completes the merge itself. */
async function counterpartLines(repository: HookRepository, hook: HookName, names: readonly string[], live: boolean) {
  if (hook === 'pre-push') return [];
  const other = hook === 'post-commit' ? 'post-merge' : 'post-commit';
  const entries = await repository.entries(other);
  if (names.every((name) => entries.some(({ target }) => target === name))) return [];
  const missed = hook === 'post-commit' ? 'a merge or a pull' : 'a commit, even one that ends a merge with conflicts';
  const command = toType('hooks', 'install', other, ...names, live && '--live');
  return [`Git does not run this hook for ${missed}. To deploy then too: ${command}`];
}

export async function uninstall(call: Call): Promise<void> {
  const [only, ...names] = call.args as [HookName?, ...string[]];
  const repository = await HookRepository.around(call.context);
  const dryRun = Boolean(call.options.dryRun);
  const placeOf = await placesIn(repository);
  for (const hook of only ? [only] : HOOK_NAMES) {
    const entries = await repository.entries(hook);
    const stranger = names.find((name) => !entries.some(({ target }) => target === name));
    if (stranger !== undefined) {
      throw new EnmusterError('usage', `${hook} does not deploy "${stranger}".`, {
        hint: 'See `git enmuster hooks list`.',
      });
    }
    const kept = entries.filter(({ target }) => names.length > 0 && !names.includes(target));
    const { file, remove } = placeOf(hook);
    if (!dryRun) await repository.setEntries(hook, kept);
    if (!dryRun && kept.length === 0) await onHookFile(file, remove);
    const targets = entries.filter((entry) => !kept.includes(entry)).map(({ target }) => target);
    const text = `${dryRun ? 'would no longer deploy' : 'no longer deploys'} ${targets.join(', ')}`;
    call.report({ hook, file, dryRun, targets }, [headline(hook, targets.length > 0 ? text : 'was not installed')]);
  }
  if (!dryRun && (await repository.allEntries()).length === 0) {
    await onHookFile(repository.cwd, () => leaveLefthook(repository));
    for (const key of ['command', 'nodeFolder']) await repository.set(key);
  }
}

export async function list(call: Call): Promise<void> {
  const repository = await HookRepository.around(call.context);
  const placeOf = await placesIn(repository);
  const hooks = (await repository.allEntries()).map((entry) => {
    const { file, isActive } = placeOf(entry.hook);
    return { ...entry, file, active: isActive() };
  });
  const rows = hooks.map(({ hook, target, folder, config, live, active }) => {
    const notes = [live && 'may be live', (folder || config) && `from ${join(folder, config ?? '')}`].filter(Boolean);
    const state = active ? notes.join(', ') : styled('red', 'the hook is gone: install it again');
    return state ? [hook, styled('bold', target), state] : [hook, styled('bold', target)];
  });
  call.report({ hooks }, rows.length > 0 ? table(rows) : ['No hook deploys. Try `git enmuster hooks install -h`.']);
}

function isSameTarget(a: HookEntry, b: HookEntry): boolean {
  return a.target === b.target && a.folder === b.folder && a.config === b.config;
}

function shown(file: string, cwd: string): string {
  return isInside(file, cwd) ? relative(cwd, file) : file;
}

function onHookFile<T>(path: string, work: () => Promise<T>): Promise<T> {
  return work().catch((error) => {
    throw asEnmusterError(error, 'local-file').with(error instanceof EnmusterError ? {} : { path });
  });
}
