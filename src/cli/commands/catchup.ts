import { defineCommand, SITE_OPTIONS, TARGETS } from '../command.ts';
import { forEachTarget } from '../each-target.ts';
import { reportDeploy } from '../output/results.ts';

export const catchup = defineCommand({
  name: 'catchup',
  summary: 'Adopt a site that is already there, uploading nothing',
  description: `Records the source as deployed, so that the next push sends only what changes from now on. Upgrade
    scripts are marked as run.`,
  args: [TARGETS],
  options: {
    rev: { type: 'string', value: 'REV', describe: "Record this commit instead of the target's branch" },
    verify: { type: 'boolean', describe: 'Record only the files that really match on the host' },
    ...SITE_OPTIONS,
  },
  writes: true,
  examples: [
    ['catchup production --verify', 'Adopt the files that match; the next push sends the rest'],
    ['catchup production --rev v2.0', 'Say that the host holds this tag'],
  ],
  async run(call) {
    const { catchup } = await import('../../deploy/catchup.ts');
    await forEachTarget(call, async (job) => reportDeploy(call, await catchup(job, call.options)));
  },
});
