import type { Context } from '../base/context.ts';
import type { FormerDeployer, Job } from '../deploy/options.ts';
import type { Target } from '../model/target.ts';
import type { Coexistence, FormerDeployerOptions } from './coexistence.ts';

/**
 * Lets a target take over from git-ftp or creep, and share a site with git-ftp. Once the host has our state, and
 * unless git-ftp's log was found there, it loads nothing and asks the host nothing. One serves one operation.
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
    async baseline(scene) {
      const isSettled = scene.state && Object.keys(scene.state.notes).length === 0;
      return (await (isSettled ? loadIfNeeded() : load()))?.baseline(scene);
    },
    beforeStage: async (scene) => (await loadIfNeeded())?.beforeStage(scene),
    recorded: async (scene) => (await load()).recorded(scene),
    release: async () => (await loading)?.release(),
    afterPush: async (scene) => (await loadIfNeeded())?.afterPush(scene),
  };
}
