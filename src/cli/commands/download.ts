import { defineCommand, TARGET } from '../command.ts';
import { selectJob } from '../targets.ts';

export const download = defineCommand({
  name: 'download',
  summary: "Copy the host's differing files into the work tree",
  description: `Nothing is committed, and nothing on the host changes. A file with uncommitted work is left as it is, and
    so is what a modifier or \`include\` makes. A deployed file that the host has lost is deleted here, if Git has it.`,
  args: [TARGET],
  options: {
    onlyMissing: { type: 'boolean', describe: 'Take only the files that are not here' },
    checksum: { type: 'boolean', describe: 'Compare every file by content, not by size and time' },
  },
  writes: true,
  examples: [
    ['download production --dry-run', 'See what differs'],
    ['download production --only-missing', "Fetch visitors' uploads"],
  ],
  async run(call) {
    const [{ download }, { reportDownload }] = await Promise.all([
      import('../../deploy/downloading/download.ts'),
      import('../output/downloads.ts'),
    ]);
    reportDownload(call, await download(await selectJob(call), call.options), 'download');
  },
});
