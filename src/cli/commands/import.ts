import { relative, resolve } from 'node:path';
import { defineCommand } from '../command.ts';

export const importCommand = defineCommand({
  name: 'import',
  summary: "Write git-ftp's or creep's set-up as .enmuster.env",
  description: `Passwords become variables, and whatever can't be carried over is listed. The other tool's files stay as they
    are. The first push then takes over its record on the host, and sends only the changes.`,
  args: [{ name: 'TOOL', optional: true, choices: ['git-ftp', 'creep'] }],
  writes: true,
  examples: [
    ['import --dry-run', 'Show the file that it would write'],
    ['import git-ftp', 'Choose the tool, in a project that has both'],
  ],
  async run(call) {
    const { importSetup } = await import('../../compat/import.ts');
    const { cwd } = call.context;
    const { config, dryRun = false } = call.options;
    const result = await importSetup(
      { tool: call.args[0], file: config && resolve(cwd, config), dryRun },
      call.context,
    );
    const { from, file, targets, variables, notCarried, text } = result;
    const bullet = (sentence: string) =>
      call.fold(sentence, 4).map((line, index) => (index === 0 ? '  - ' : '    ') + line);
    call.report(result, [
      `${dryRun ? 'Would write' : 'Wrote'} ${relative(cwd, file)} from ${from}'s set-up: ${targets.join(', ')}`,
      ...(dryRun ? text.trimEnd().split('\n') : []),
      ...(variables.length > 0 ? call.fold(`Passwords are not in the file. Set: ${variables.join(', ')}`) : []),
      ...(notCarried.length > 0 ? ['Not carried over:', ...notCarried.flatMap(bullet)] : []),
    ]);
  },
});
