import { defineCommand, SITE_OPTIONS, TARGET } from '../command.ts';
import { selectJob } from '../targets.ts';

export const pull = defineCommand({
  name: 'pull',
  summary: "Commit the host's edits, and merge them",
  description: `Makes the edits a commit on top of the deployed one, merges that into the current branch, and records it as
    deployed. No file on the host changes. A conflict is left for you to resolve, as Git leaves it, and the command
    exits 8.`,
  args: [TARGET],
  options: {
    noCommit: { type: 'boolean', describe: 'Stop before the merge is committed' },
    changedOnly: { type: 'boolean', describe: 'Look only at files that you have changed since the deployed commit' },
    checksum: { type: 'boolean', describe: 'Compare every file by content, not by size and time' },
    ...SITE_OPTIONS,
  },
  writes: true,
  examples: [
    ['pull production', 'Bring a hot fix home'],
    ['pull production --no-commit', 'Look at the edits before they join your branch'],
  ],
  async run(call) {
    const [{ pull }, { reportPull }] = await Promise.all([
      import('../../deploy/downloading/pull.ts'),
      import('../output/downloads.ts'),
    ]);
    reportPull(call, await pull(await selectJob(call), call.options));
  },
});
