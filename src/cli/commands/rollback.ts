import { defineCommand, SITE_OPTIONS, TARGETS } from '../command.ts';
import { forEachTarget } from '../each-target.ts';
import { reportDeploy } from '../output/results.ts';

export const rollback = defineCommand({
  name: 'rollback',
  summary: 'Undo the last deploy, or several',
  description: `Puts the backed-up files back by renames on the host, each with a new time, and needs no Git. The \`backups\`
    setting says how far it can go. What upgrade scripts did is not undone.`,
  args: [TARGETS],
  options: {
    to: { type: 'string', value: 'ID', describe: 'Go back to this deploy, as `history` names it' },
    force: { type: 'boolean', describe: 'Go ahead even if files were edited on the host' },
    ...SITE_OPTIONS,
  },
  writes: true,
  examples: [
    ['rollback production', 'Undo the last deploy'],
    ['rollback production --to 12 --dry-run', 'List what going back to deploy 12 would change'],
  ],
  async run(call) {
    const { rollback } = await import('../../deploy/rollback.ts');
    await forEachTarget(call, async (job) => reportDeploy(call, await rollback(job, call.options)));
  },
});
