import { defineCommand } from '../command.ts';
import { type Line, styled, table } from '../output/line.ts';

export const list = defineCommand({
  name: 'list',
  summary: 'List the targets and groups',
  description: `Shows them as they are written: no variable is read, and secrets are masked. \`-v\` adds every setting.`,
  examples: [['list -v', 'See the settings of each target']],
  async run(call) {
    const { findConfig } = await import('../../compat/list.ts');
    const { maskedSettings } = await import('../../config/secrets.ts');
    const config = await findConfig(call.options.config, call.context);
    const entries = [
      ...[...config.targets].map(([target, own]) => {
        const { connection = '', live = false, branch } = maskedSettings({ ...config.shared, ...own });
        const result = {
          target,
          url: String(connection),
          live: /^(true|1)$/i.test(String(live)),
          branch,
          settings: maskedSettings(own),
        };
        const notes = [result.live && 'live', branch && `branch ${branch}`].filter(Boolean).join(', ');
        return { result, cells: [styled('bold', target), result.url, ...(notes ? [notes] : [])] };
      }),
      ...[...config.groups].map(([group, members]) => ({
        result: { group, members, settings: undefined },
        cells: [styled('bold', group), `group of ${members.join(', ')}`],
      })),
      ...(Object.keys(config.shared).length > 0
        ? [
            {
              result: { inherited: true, settings: maskedSettings(config.shared) },
              cells: [styled('bold', '*'), 'every target'],
            },
          ]
        : []),
    ];
    const rows = table(entries.map(({ cells }) => cells));
    for (const [index, { result }] of entries.entries()) {
      const settings = Object.entries(result.settings ?? {}).filter(([key]) => key !== 'connection');
      const details = settings.map(([key, value]) => `  ${key}: ${JSON.stringify(value)}`);
      const row = rows[index] as Line;
      call.report(result, call.options.verbose ? [row, ...details] : 'inherited' in result ? [] : [row]);
    }
  },
});
