import type { Context } from '../base/context.ts';
import type { FormerDeployer, Job } from '../deploy/options.ts';
import type { Target } from '../model/target.ts';
import type { Coexistence, FormerDeployerOptions } from './coexistence.ts';

/**
 * Lets a target take over from another deployer, and share a site with git-ftp or PHPloy. Once the host has our
 * state, and unless such a tool's record was found there, it loads nothing and asks the host nothing. One serves one operation.
 */
export function formerDeployerOf(
  target: Target,
  context: Context,
  options: FormerDeployerOptions & Pick<Job, 'emit'> = {},
): FormerDeployer {
  let loading: Promise<Coexistence> | undefined;
  const load = () =>
    (loading ??= import('./coexistence.ts').then(
      ({ Coexistence }) => new Coexistence({ target, context, emit: options.emit }, options),
    ));
  const isAsked = options.setup !== undefined || options.commit !== undefined || options.lock === true;
  const loadIfNeeded = () => (isAsked ? load() : loading);
  return {
    beforeRead: async (scene) => (await loadIfNeeded())?.beforeRead(scene),
    stateDir: async (scene) =>
      options.setup && (await import('./git-ftp/state-dir.ts')).stateDirOf(options.setup, scene),
    heldBack: async (scene) => (await load()).heldBack(scene),
    async baseline(scene) {
      const isSettled = scene.state && Object.keys(scene.state.notes).length === 0;
      return (await (isSettled ? loadIfNeeded() : load()))?.baseline(scene);
    },
    isIdle: (notes) => !isAsked && Object.keys(notes).length === 0,
    beforeStage: async (scene) => (await loadIfNeeded())?.beforeStage(scene),
    recorded: async (scene) => (await load()).recorded(scene),
    release: async () => (await loading)?.release(),
    afterPush: async (scene) => (await loadIfNeeded())?.afterPush(scene),
  };
}
