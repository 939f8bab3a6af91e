import { relative } from 'node:path';
import { defineCommand } from '../command.ts';
import { headline } from '../output/results.ts';

export const remove = defineCommand({
  name: 'remove',
  summary: 'Remove a target or a group from .enmuster.env',
  description: `The host is not touched. The target also leaves its groups, and a group that this empties is removed.`,
  args: [{ name: 'TARGET' }],
  writes: true,
  examples: [['remove staging', 'Forget a target']],
  async run(call) {
    const { loadConfig, targetNames } = await import('../../config/index.ts');
    const { unknownTarget } = await import('../../config/select.ts');
    const { removeTarget } = await import('../../config/edit.ts');
    const [name = ''] = call.args;
    const config = await loadConfig({ file: call.options.config }, call.context);
    const { file } = config;
    if (!file || !targetNames(config).includes(name)) throw unknownTarget(config, name);
    const dryRun = call.options.dryRun === true;
    if (!dryRun) await removeTarget(file, name);
    const text = `${dryRun ? 'would remove' : 'removed'} from ${relative(call.context.cwd, file)}`;
    call.report({ target: name, file, dryRun }, [headline(name, text)]);
  },
});
