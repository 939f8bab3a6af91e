import { defineCommand } from '../command.ts';

export const help = defineCommand({
  name: 'help',
  summary: 'Show the commands, or the options and examples of one',
  args: [{ name: 'COMMAND', optional: true, repeats: true }],
  examples: [['help push', 'The same as `push -h`']],
  async run(call) {
    const { helpFor } = await import('../manual/help.ts');
    const text = helpFor(call.args, call.sections);
    call.report({ text }, text);
  },
});
