/** Where our block goes, so that it outlives a hook manager, which writes Git's hooks anew at each `npm install`. */
import { existsSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, sep } from 'node:path';
import { joinLefthook, LEFTHOOK_SCRIPT } from './lefthook.ts';
import type { HookName } from './names.ts';
import type { HookRepository } from './repository.ts';
import * as script from './script.ts';

export interface HookPlace {
  readonly file: string;
  /** Whether Git reaches our block. */
  isActive(): boolean;
  /** What must be run, besides installing the hook again, if Git does not. */
  readonly needs?: string;
  /** Returns what to tell the user, with paths as `shown` gives them. */
  install(dryRun: boolean, shown: (path: string) => string): Promise<string[]>;
  remove(): Promise<void>;
}

export async function placesIn(repository: HookRepository): Promise<(hook: HookName) => HookPlace> {
  const folder = await repository.gitPath('hooks');
  const gitFolder = dirname(await repository.gitPath('config'));
  // Other repositories may rely on a shared folder. With no entry here, the script does nothing for this one.
  const isOwn = [repository.cwd, gitFolder].some((own) => isInside(folder, own));
  const isHusky = basename(folder) === '_' && (existsSync(join(folder, 'h')) || basename(dirname(folder)) === '.husky');

  return (hook) => {
    const file = join(folder, hook);
    if (isHusky) return underHusky(hook, file);
    const readsOurRc = () =>
      script.textOf(file).includes(LEFTHOOK_SCRIPT) && existsSync(join(gitFolder, LEFTHOOK_SCRIPT));
    return {
      file,
      isActive: () => (script.hasBlock(file) || readsOurRc()) && script.isExecutable(file),
      async install(dryRun, shown) {
        const usual = script.placingFor(file);
        const notes = await joinLefthook(repository, dryRun, shown);
        const placing = readsOurRc() ? 'refreshed' : usual;
        if (!dryRun) await script.placeScript(hook, file, placing);
        if (placing === 'added') notes.unshift(`Your ${shown(file)} stays, and runs first.`);
        if (placing === 'wrapped')
          notes.unshift(`Your own hook ${dryRun ? 'would move' : 'moved'} to ${shown(file)}.kept, and runs first.`);
        return notes;
      },
      remove: async () => (isOwn ? script.removeScript(hook, file) : undefined),
    };
  };
}

/** Husky 9 has Git run `.husky/_/NAME`, which is its own, and that runs the user's `.husky/NAME`. */
function underHusky(hook: HookName, generated: string): HookPlace {
  const file = join(dirname(dirname(generated)), hook);
  const isSetUp = existsSync(generated) && script.isExecutable(generated);
  const needs = isSetUp ? undefined : 'npx husky';
  return {
    file,
    needs,
    // Earlier versions put the block into Husky's own file.
    isActive: () => isSetUp && [file, generated].some(script.hasBlock),
    async install(dryRun, shown) {
      const isNew = !script.hasBlock(file);
      const verb = dryRun ? 'would go' : 'went';
      if (!dryRun) await script.placeInHuskyScript(hook, file);
      if (!dryRun) await script.removeScript(hook, generated);
      return [
        ...(isNew
          ? [
              `Husky runs your hooks, so it ${verb} into ${shown(file)}. Commit that: it deploys only where it is installed.`,
            ]
          : []),
        ...(needs ? [`No hook runs here until Husky is set up: run \`${needs}\`.`] : []),
      ];
    },
    async remove() {
      await script.removeFromHuskyScript(file);
      await script.removeScript(hook, generated);
    },
  };
}

export function isInside(path: string, folder: string): boolean {
  const way = relative(folder, path);
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}
