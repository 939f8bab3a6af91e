import { defineCommand, SITE_OPTIONS, TARGETS } from '../command.ts';
import { forEachTarget } from '../each-target.ts';
import { reportDeploy } from '../output/results.ts';

export const clean = defineCommand({
  name: 'clean',
  summary: 'Move files that the source lacks into a backup',
  description: `Lists the files on the host that the source lacks, asks, and moves them into a backup, from which
    \`rollback\` can bring them back. It spares what \`exclude\` and \`keep\` match, so name folders of visitors' uploads
    there first.`,
  args: [TARGETS],
  options: {
    excluded: { type: 'boolean', describe: 'Also take down files that were deployed and are now left out' },
    ...SITE_OPTIONS,
  },
  writes: true,
  asksAboutPlan: true,
  examples: [
    ['clean production --dry-run', 'List the strays'],
    ['clean production --excluded', 'Also take down a deployed .env that is now excluded'],
  ],
  async run(call) {
    const { clean } = await import('../../deploy/clean.ts');
    await forEachTarget(call, async (job) => reportDeploy(call, await clean(job, call.options)));
  },
});
