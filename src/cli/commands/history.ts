import { defineCommand, TARGETS } from '../command.ts';
import { forEachTarget } from '../each-target.ts';
import { historyLines } from '../output/results.ts';

export const history = defineCommand({
  name: 'history',
  summary: 'List past deploys',
  description: `Lists the deploys that the host remembers, newest first: id, time, who, commit and counts. \`rollback --to\`
    takes the id of one that still has its backup.`,
  args: [TARGETS],
  examples: [['history production', 'Find a deploy to go back to']],
  async run(call) {
    const { history } = await import('../../deploy/status.ts');
    await forEachTarget(call, async (job) => {
      const result = await history(job);
      call.report(result, historyLines(result, call.fold));
    });
  },
});
