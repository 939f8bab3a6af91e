import { defineCommand, TARGETS } from '../command.ts';
import { forEachTarget } from '../each-target.ts';
import { statusLines } from '../output/results.ts';

export const status = defineCommand({
  name: 'status',
  summary: 'Show what is live, and what a push would do',
  description: `Shows the deployed commit, who deployed it, the lock, and the changes that a push would make. It reads the
    record on the host; \`verify\` checks the files themselves.`,
  args: [TARGETS],
  options: {
    rev: { type: 'string', value: 'REV', describe: "Compare with this commit instead of the target's branch" },
    exitCode: { type: 'boolean', describe: 'Exit 1 if a push would have something to do' },
  },
  examples: [
    ["status '*'", 'Look at every target'],
    ['status production --exit-code', 'Fail a script unless the site is up to date'],
  ],
  async run(call) {
    const { status } = await import('../../deploy/status.ts');
    await forEachTarget(call, async (job) => {
      const result = await status(job, { rev: call.options.rev });
      call.report(result, statusLines(result, Boolean(call.options.verbose)));
      if (call.options.exitCode && !result.upToDate) call.exitWith(1);
    });
  },
});
