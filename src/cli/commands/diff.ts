import { defineCommand, TARGET } from '../command.ts';

export const diff = defineCommand({
  name: 'diff',
  summary: 'Run git diff from the deployed commit to the next',
  description: `Compares the deployed commit with the one that a push would deploy. Git knows nothing of \`exclude\` or
    \`include\`: \`status\` lists the files that would really change.`,
  args: [TARGET],
  rest: 'GIT_ARGUMENT',
  options: {
    rev: { type: 'string', value: 'REV', describe: "Compare with this commit instead of the target's branch" },
  },
  examples: [['diff production -- --stat css/', 'What has changed in one folder since the last deploy']],
  run: async (call) => (await import('../deployed-commit.ts')).runGitOnDeployed(call, 'diff'),
});
