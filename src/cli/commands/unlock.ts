import { defineCommand, TARGETS } from '../command.ts';
import { forEachTarget } from '../each-target.ts';
import { describeLock, headline } from '../output/results.ts';

export const unlock = defineCommand({
  name: 'unlock',
  summary: 'Remove the lock of a deploy that has died',
  description: `Seldom needed: a push takes over a lock whose process is dead on this machine, or that has been silent for
    five minutes. A deploy that is still running fails once its lock is gone.`,
  args: [TARGETS],
  writes: true,
  examples: [['unlock production --dry-run', 'See who holds the lock']],
  async run(call) {
    const { unlock } = await import('../../deploy/unlock.ts');
    await forEachTarget(call, async (job) => {
      const result = await unlock(job, call.options);
      const verb = result.dryRun ? 'would remove' : 'removed';
      const text = result.lock ? `${verb} the lock of ${describeLock(result.lock)}` : 'not locked';
      call.report(result, [headline(result.target, text)]);
    });
  },
});
