import { defineCommand, SITE_OPTIONS, TARGETS } from '../command.ts';
import { forEachTarget } from '../each-target.ts';
import { headline } from '../output/results.ts';

export const maintenance = defineCommand({
  name: 'maintenance',
  summary: 'Turn maintenance mode on or off by hand',
  description: `Puts the target's \`maintenanceFile\` in place or removes it, and runs its \`maintenance\` script. A push does
    this by itself around the switch, and leaves maintenance on if an upgrade script fails.`,
  args: [{ name: 'STATE', choices: ['on', 'off'] }, TARGETS],
  options: SITE_OPTIONS,
  writes: true,
  examples: [['maintenance off production', 'Open the site again after mending a failed upgrade']],
  async run(call) {
    const { setMaintenance } = await import('../../deploy/maintenance.ts');
    const [state, ...names] = call.args;
    await forEachTarget(
      call,
      async (job) => {
        const result = await setMaintenance(job, state === 'on', call.options);
        call.report(result, [headline(result.target, `maintenance ${result.dryRun ? 'would be' : 'is'} ${state}`)]);
      },
      names,
    );
  },
});
