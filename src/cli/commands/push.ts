import { EnmusterError } from '../../base/errors.ts';
import type { PushOptions } from '../../deploy/options.ts';
import { type Call, defineCommand, type OptionSpecs, SITE_OPTIONS, TARGETS, type Values } from '../command.ts';
import { selectJobs } from '../targets.ts';

export const PUSH_OPTIONS = {
  rev: { type: 'string', value: 'REV', describe: "Deploy this commit instead of the target's branch" },
  all: { type: 'boolean', describe: 'Send every file, changed or not' },
  force: { type: 'boolean', describe: 'Replace files that were edited on the host; the backup keeps the edits' },
  checksum: { type: 'boolean', describe: 'Compare by content, not trusting sizes and times' },
  keepGoing: { type: 'boolean', describe: 'Deploy what can be sent, delete nothing, and exit 4 if a file failed' },
  interactive: { type: 'boolean', short: 'i', describe: 'Pick the changes to deploy from the plan' },
  noVerify: { type: 'boolean', describe: "Skip the target's `before` commands" },
  ...SITE_OPTIONS,
} as const satisfies OptionSpecs;

export async function runPush(call: Call<Values<typeof PUSH_OPTIONS>>, fixed: PushOptions = {}): Promise<void> {
  if (call.options.interactive && !call.context.prompter) {
    throw new EnmusterError('usage', '--interactive needs a terminal.', {
      hint: 'To deploy only some files, name them: `git enmuster push TARGET -- PATH...`.',
    });
  }
  const [selections, { pushSelection }] = await Promise.all([selectJobs(call), import('../deploy.ts')]);
  await Promise.all(selections.map((selection) => pushSelection(call, selection, { ...call.options, ...fixed })));
}

export const push = defineCommand({
  name: 'push',
  summary: 'Deploy what changed; the first time, everything',
  description: `Deploys the tip of the target's \`branch\` (else HEAD), or its folder or archive. Tracked files go as
    they are committed. All uploads finish before the first live file changes, and what is replaced or deleted goes to a backup.

    Several targets deploy at once. A group uploads to all its members before any switches, and changes none if one
    fails to upload. Paths after \`--\` start at the current folder, and limit the push to those files and folders.`,
  args: [TARGETS],
  rest: 'PATH',
  options: PUSH_OPTIONS,
  writes: true,
  examples: [
    ['push production', 'Deploy to one target'],
    ['push production --dry-run', 'List what that would change'],
    ["push '*' --live --wait 300", 'Deploy to every target, queueing behind other deploys'],
    ['push staging --rev v2.1 -- css/', 'Deploy one folder as it was at a tag'],
  ],
  run: (call) => runPush(call),
});
