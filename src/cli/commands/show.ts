import { defineCommand, TARGET } from '../command.ts';

export const show = defineCommand({
  name: 'show',
  summary: 'Run git show on the deployed commit',
  args: [TARGET],
  rest: 'GIT_ARGUMENT',
  examples: [['show production -- --stat', 'The live commit, and the files that it touched']],
  run: async (call) => (await import('../deployed-commit.ts')).runGitOnDeployed(call, 'show'),
});
