import { defineCommand, TARGETS } from '../command.ts';
import { PUSH_OPTIONS, runPush } from './push.ts';

export const init = defineCommand({
  name: 'init',
  summary: 'Make a first push, and refuse if there has been one',
  description: `The same as \`push\`, but it refuses a host that has been deployed to. A first push deletes nothing, and
    backs up the files that it replaces.`,
  args: [TARGETS],
  options: PUSH_OPTIONS,
  writes: true,
  examples: [['init production', 'Upload the whole site']],
  run: (call) => runPush(call, { firstOnly: true }),
});
