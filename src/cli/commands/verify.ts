import { defineCommand, SITE_OPTIONS, TARGETS } from '../command.ts';
import { forEachTarget } from '../each-target.ts';
import { reportLeftOut, verifyLines } from '../output/results.ts';

export const verify = defineCommand({
  name: 'verify',
  summary: 'Compare the files on the host with what was deployed',
  description: `Lists deployed files that are missing or changed, and exits 1 if there are any, or if a deploy was cut short. Unknown files, which were
    never deployed, are listed too but are no difference; \`clean\` removes them. So are deployed files that are now excluded,
    which \`clean --excluded\` removes.`,
  args: [TARGETS],
  options: {
    checksum: { type: 'boolean', describe: 'Compare every file by content, not by size and time' },
    repair: { type: 'boolean', describe: 'Send missing and changed files again, and rebuild damaged state' },
    moved: { type: 'boolean', describe: 'Tell a `stateDir` outside the root that its site is now in this folder' },
    ...SITE_OPTIONS,
  },
  writes: true,
  examples: [
    ['verify production --checksum', 'Check every byte'],
    ['verify production --repair', 'Mend what differs'],
  ],
  async run(call) {
    const { verify } = await import('../../deploy/verify.ts');
    // Looking changes nothing, so `'*'` takes in live targets too.
    if (!call.options.repair && !call.options.moved) call.options.live = true;
    await forEachTarget(call, async (job) => {
      const result = await verify(job, call.options);
      call.report(result, verifyLines(result));
      if (result.repair) reportLeftOut(call, result.repair);
      if (result.differs) call.exitWith(1);
    });
  },
});
