import { defineCommand } from '../command.ts';

const script = defineCommand({
  name: 'completion',
  summary: 'Print a completion script for bash, zsh or fish',
  description: `Completes commands, options and the names of targets, after \`enmuster\` and after \`git enmuster\`. For bash,
    add \`eval "$(enmuster completion bash)"\` to \`~/.bashrc\`. For zsh, add \`eval "$(enmuster completion zsh)"\` to
    \`~/.zshrc\`, after \`compinit\`.`,
  args: [{ name: 'SHELL', choices: ['bash', 'zsh', 'fish'] }],
  examples: [['completion fish > ~/.config/fish/conf.d/enmuster.fish', 'Install it for fish']],
  async run(call) {
    const { SCRIPTS } = await import('../manual/shells.ts');
    const text = SCRIPTS[call.args[0] as keyof typeof SCRIPTS];
    call.report({ text }, text);
  },
});

/** Installed scripts call this, so its arguments and output can't change. */
const candidates = defineCommand({
  name: 'complete',
  summary: 'List what may replace the last word',
  hidden: true,
  rest: 'WORD',
  async run(call) {
    const { complete } = await import('../manual/complete.ts');
    const words = await complete(call.rest, Object.values(call.sections).flat(), { ...call.context, warn() {} });
    call.report({ words }, words);
  },
});

export const completion = [script, candidates];
