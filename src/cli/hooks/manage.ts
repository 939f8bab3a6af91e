import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { asEnmusterError, EnmusterError } from '../../base/errors.ts';
import { packageFile } from '../../base/package.ts';
import { loadConfig, targetNames } from '../../config/index.ts';
import type { Call } from '../command.ts';
import { type Line, styled, table } from '../output/line.ts';
import { headline } from '../output/results.ts';
import { selectJobs } from '../targets.ts';
import { HOOK_NAMES, type HookName } from './names.ts';
import { type HookEntry, HookRepository } from './repository.ts';
import { isInPlace, type Placing, placeScript, placingFor, removeScript } from './script.ts';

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
  const file = join(await repository.gitPath('hooks'), hook);
  const placing = await onHookFile(file, async () => {
    const placing = placingFor(file);
    if (!dryRun) await placeScript(hook, file, placing);
    return placing;
  });
  if (!dryRun) {
    await repository.setEntries(hook, [...kept, ...added]);
    await repository.set('command', packageFile('bin/enmuster.js'));
    await repository.set('nodeFolder', dirname(process.execPath));
  }

  const verb = hook === 'post-commit' ? 'commit on' : 'push of';
  const lines = targets.map(({ name, source }) =>
    headline(name, `${dryRun ? 'would deploy' : 'deploys'} on every ${verb} ${source.branch ?? 'any branch'}`),
  );
  call.report({ hook, file, dryRun, targets: names, live }, [
    ...lines,
    ...(targets.some(({ source }) => !source.branch) ? ['To follow one branch only, give the target a "branch".'] : []),
    ...keptLines(placing, shown(file, cwd), dryRun),
  ]);
}

function keptLines(placing: Placing, file: string, dryRun: boolean): Line[] {
  if (placing === 'added') return [`Your ${file} stays, and runs first.`];
  return placing === 'wrapped'
    ? [`Your own hook ${dryRun ? 'would move' : 'moved'} to ${file}.kept, and runs first.`]
    : [];
}

export async function uninstall(call: Call): Promise<void> {
  const [only, ...names] = call.args as [HookName?, ...string[]];
  const repository = await HookRepository.around(call.context);
  const dryRun = Boolean(call.options.dryRun);
  const folder = await repository.gitPath('hooks');
  // Other repositories may rely on a shared folder. With no entry here, the script does nothing for this one.
  const isOwn = [repository.cwd, dirname(await repository.gitPath('config'))].some((own) => isInside(folder, own));
  for (const hook of only ? [only] : HOOK_NAMES) {
    const entries = await repository.entries(hook);
    const stranger = names.find((name) => !entries.some(({ target }) => target === name));
    if (stranger !== undefined) {
      throw new EnmusterError('usage', `${hook} does not deploy "${stranger}".`, {
        hint: 'See `git enmuster hooks list`.',
      });
    }
    const kept = entries.filter(({ target }) => names.length > 0 && !names.includes(target));
    const file = join(folder, hook);
    if (!dryRun) await repository.setEntries(hook, kept);
    if (!dryRun && kept.length === 0 && isOwn) await onHookFile(file, () => removeScript(hook, file));
    const targets = entries.filter((entry) => !kept.includes(entry)).map(({ target }) => target);
    const text = `${dryRun ? 'would no longer deploy' : 'no longer deploys'} ${targets.join(', ')}`;
    call.report({ hook, file, dryRun, targets }, [headline(hook, targets.length > 0 ? text : 'was not installed')]);
  }
  if (!dryRun && (await allEntries(repository)).length === 0) {
    for (const key of ['command', 'nodeFolder']) await repository.set(key);
  }
}

async function allEntries(repository: HookRepository) {
  const ofHook = async (hook: HookName) => (await repository.entries(hook)).map((entry) => ({ hook, ...entry }));
  return (await Promise.all(HOOK_NAMES.map(ofHook))).flat();
}

export async function list(call: Call): Promise<void> {
  const repository = await HookRepository.around(call.context);
  const folder = await repository.gitPath('hooks');
  const hooks = (await allEntries(repository)).map((entry) => {
    const file = join(folder, entry.hook);
    return { ...entry, file, active: isInPlace(file) };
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

function isInside(path: string, folder: string): boolean {
  const way = relative(folder, path);
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}

function shown(file: string, cwd: string): string {
  return isInside(file, cwd) ? relative(cwd, file) : file;
}

function onHookFile<T>(path: string, work: () => Promise<T>): Promise<T> {
  return work().catch((error) => {
    throw asEnmusterError(error, 'local-file').with(error instanceof EnmusterError ? {} : { path });
  });
}
