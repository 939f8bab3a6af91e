import { relative, resolve } from 'node:path';
import { defineCommand } from '../command.ts';

export const importCommand = defineCommand({
  name: 'import',
  summary: "Write another deployer's set-up as .enmuster.env",
  description: `With no TOOL, it takes the one that it finds. FILE is a workflow, or a config of ftp-deployment or PHPloy.
    Passwords become variables, and whatever can't be carried over is listed. The other tool's files stay as they
    are. The first push then takes over its record on the host, and sends only the changes.`,
  args: [
    { name: 'TOOL', optional: true, choices: ['git-ftp', 'creep', 'ftp-deploy-action', 'ftp-deployment', 'phploy'] },
    { name: 'FILE', optional: true },
  ],
  writes: true,
  examples: [
    ['import --dry-run', 'Show the file that it would write'],
    ['import git-ftp', 'Choose the tool, in a project that has several'],
    ['import ftp-deployment tools/live.ini', 'Name its file'],
  ],
  async run(call) {
    const [{ importSetup }, { TOOLS }] = await Promise.all([
      import('../../compat/import.ts'),
      import('../../compat/translation.ts'),
    ]);
    const { cwd } = call.context;
    const { config, dryRun = false } = call.options;
    const result = await importSetup(
      {
        tool: call.args[0],
        from: call.args[1] && resolve(cwd, call.args[1]),
        file: config && resolve(cwd, config),
        dryRun,
      },
      call.context,
    );
    const { from, file, targets, variables, notCarried, text } = result;
    const bullet = (sentence: string) =>
      call.fold(sentence, 4).map((line, index) => (index === 0 ? '  - ' : '    ') + line);
    call.report(result, [
      `${dryRun ? 'Would write' : 'Wrote'} ${relative(cwd, file)} from ${TOOLS[from].title}'s set-up: ${targets.join(', ')}`,
      ...(dryRun ? text.trimEnd().split('\n') : []),
      ...(variables.length > 0 ? call.fold(`Passwords are not in the file. Set: ${variables.join(', ')}`) : []),
      ...(notCarried.length > 0 ? ['Not carried over:', ...notCarried.flatMap(bullet)] : []),
      ...(dryRun ? [] : ['To see what a push would do: git enmuster status']),
    ]);
  },
});
