import { relative } from 'node:path';
import { defineCommand, type OptionSpecs } from '../command.ts';
import { headline } from '../output/results.ts';

export const ADD_OPTIONS = {
  branch: { type: 'string', value: 'BRANCH', describe: 'Deploy this branch, whichever is checked out' },
  source: { type: 'string', value: 'FOLDER', describe: 'Deploy this folder' },
  live: { type: 'boolean', describe: 'Mark it live, so that changing it needs --live or a confirmation' },
  key: { type: 'string', value: 'FILE', describe: 'Log in with this SSH key' },
  hostKey: { type: 'string', value: 'FINGERPRINT', describe: 'Trust this SSH host key' },
  certificate: { type: 'string', value: 'FINGERPRINT', describe: 'Trust this TLS certificate' },
  siteUrl: { type: 'string', value: 'URL', describe: 'The address at which visitors see the site' },
  noReceiver: { type: 'boolean', describe: "Don't offer the PHP receiver" },
  noTest: { type: 'boolean', describe: "Don't test the login" },
} as const satisfies OptionSpecs;

export const add = defineCommand({
  name: 'add',
  summary: 'Add a target to .enmuster.env, and test its login',
  description: `On a terminal it asks for what is missing. It offers to trust a host key or certificate that it can't verify,
    and \`--yes\` accepts. Nothing is written unless the login works. With no \`.enmuster.env\`, one is made in the current
    folder.

    It also offers what it finds: TLS for \`ftp://\`, a shell for \`sftp://\`, the folder that the host serves, settings for
    your kind of project, the PHP receiver, and adopting a site that is there. With no terminal it keeps the URL and only
    prints its offers, unless you give \`--site-url\` with \`--yes\`, which takes all that leave the URL as it is.

    The password never goes into the file: the target gets a variable to read it from.`,
  args: [{ name: 'NAME' }, { name: 'URL', optional: true }],
  options: ADD_OPTIONS,
  writes: true,
  examples: [
    ['add staging sftp://deploy@example.com/staging', 'Add a target'],
    ['add production ftpes://deploy@example.com/www --site-url https://example.com --yes', 'Install the receiver too'],
    ['add production --live --branch main', 'Add a live one, asking for its URL'],
  ],
  async run(call) {
    const { addTarget } = await import('../../project/add.ts');
    const [name = '', url] = call.args;
    const result = await addTarget(call.watch(name), name, { ...call.options, url });
    const file = relative(call.context.cwd, result.file);
    call.report(result, [
      headline(name, `${result.dryRun ? 'would add' : 'added'} ${result.url} to ${file}`),
      ...result.advice.flatMap((text) => call.fold(text)),
      ...(result.dryRun ? [] : [`To deploy: git enmuster push ${name}`]),
    ]);
  },
});
