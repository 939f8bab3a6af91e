import { defineCommand, TARGET } from '../command.ts';

export const log = defineCommand({
  name: 'log',
  summary: 'Run git log from the deployed commit',
  args: [TARGET],
  rest: 'GIT_ARGUMENT',
  examples: [['log production -- --oneline -5', 'The last five commits that are live']],
  run: async (call) => (await import('../deployed-commit.ts')).runGitOnDeployed(call, 'log'),
});
