import { defineCommand, type OptionSpecs } from '../command.ts';
import { ADD_OPTIONS } from './add.ts';

const SNAPSHOT_OPTIONS = {
  name: { type: 'string', value: 'NAME', describe: 'Call the target this, not production' },
  key: ADD_OPTIONS.key,
  hostKey: ADD_OPTIONS.hostKey,
  certificate: ADD_OPTIONS.certificate,
} as const satisfies OptionSpecs;

export const snapshot = defineCommand({
  name: 'snapshot',
  summary: 'Turn a live site into a new repository',
  description: `Downloads the site into a new or empty folder, commits it with a target in \`.enmuster.env\`, and records that
    commit as deployed. The folder is named after the URL, unless you name it. The password is not stored.`,
  args: [{ name: 'URL' }, { name: 'FOLDER', optional: true }],
  options: SNAPSHOT_OPTIONS,
  writes: true,
  examples: [['snapshot sftp://deploy@example.com/public_html site', 'Start a repository in site/']],
  run: async (call) => (await import('../take-snapshot.ts')).takeSnapshot(call),
});
