import { relative, resolve } from 'node:path';
import { EnmusterError } from '../../base/errors.ts';
import { CONFIG_NAME, loadConfig } from '../../config/index.ts';
import type { Job } from '../../deploy/options.ts';
import type { Check } from '../../deploy/results.ts';
import { toType } from './hints.ts';
import { placesIn } from './places.ts';
import { HookRepository } from './repository.ts';

/** For `doctor`: whether Git still runs each hook that was installed for this target. Most targets have none. */
export async function checkHooks({ target, context }: Job): Promise<Check[]> {
  const { name, configFile } = target;
  const repository = configFile && (await HookRepository.around(context).catch(() => undefined));
  if (!repository) return [];
  try {
    const entries = (await repository.allEntries()).filter(
      ({ folder, config }) => resolve(repository.cwd, folder, config ?? CONFIG_NAME) === configFile,
    );
    if (entries.length === 0) return [];
    const { groups } = await loadConfig({ file: configFile }, { ...context, warn() {} });
    const placeOf = await placesIn(repository);
    return entries
      .filter((entry) => [name, '*'].includes(entry.target) || groups.get(entry.target)?.includes(name))
      .map((entry): Check => {
        const { isActive, needs } = placeOf(entry.hook);
        if (isActive()) return { name: 'hook', status: 'ok', message: `Git runs the ${entry.hook} hook.` };
        const config = entry.config ? ['--config', relative(context.cwd, configFile)] : [];
        const install = toType('hooks', 'install', entry.hook, entry.target, ...config, entry.live && '--live');
        return {
          name: 'hook',
          status: 'failed',
          message: `Git no longer runs the ${entry.hook} hook, so it does not deploy. A hook manager may have replaced it.`,
          cure: `Run ${needs ? `\`${needs}\`, then ` : ''}\`${install}\`.`,
        };
      });
  } catch (error) {
    if (!(error instanceof EnmusterError) || error.kind !== 'config') throw error;
    return [{ name: 'hook', status: 'failed', message: error.message, cure: error.details.hint }];
  }
}
