import { defineCommand, SITE_OPTIONS, TARGETS } from '../command.ts';
import { forEachTarget } from '../each-target.ts';
import { reportDeploy } from '../output/results.ts';

export const clean = defineCommand({
  name: 'clean',
  summary: 'Move files that the source lacks into a backup',
  description: `Lists the files on the host that the source lacks, asks, and moves them into a backup, from which
    \`rollback\` can bring them back. It spares what \`exclude\` and \`keep\` match, so name folders of visitors' uploads
    there first. Unless \`--force\`, it also spares what Git ignores, \`.well-known/\`, and other Enmuster sites below the root.
    Paths after \`--\` start at the site's root, and limit it to those files and folders.`,
  args: [TARGETS],
  rest: 'PATH',
  options: {
    excluded: { type: 'boolean', describe: 'Also take down files that were deployed and are now left out' },
    force: { type: 'boolean', describe: 'Also take git-ignored files, `.well-known/` and other sites' },
    ...SITE_OPTIONS,
  },
  writes: true,
  asksAboutPlan: true,
  examples: [
    ['clean production --dry-run', 'List the strays'],
    ['clean production --excluded', 'Also take down a deployed .env that is now excluded'],
    ['clean production --force -- old.sql', 'Take down one file that Git ignores'],
  ],
  async run(call) {
    const { clean } = await import('../../deploy/clean.ts');
    await forEachTarget(call, async (job) =>
      reportDeploy(call, await clean(job, { ...call.options, paths: call.rest })),
    );
  },
});
