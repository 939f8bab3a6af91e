import type { InstallResult } from '../../deploy/receiver/install.ts';
import type { UninstallResult } from '../../deploy/receiver/uninstall.ts';
import { defineCommand, SITE_OPTIONS, TARGET } from '../command.ts';
import { failTarget } from '../each-target.ts';
import { type Line, table } from '../output/line.ts';
import { headline } from '../output/results.ts';
import { selectJob } from '../targets.ts';

const webRoot = { type: 'string', value: 'PATH', describe: "The folder below the site's root that is served" } as const;

export const serverInstall = defineCommand({
  name: 'server install',
  summary: 'Set up the PHP receiver, for faster pushes and scripts',
  description: `Through the target's FTP or SFTP login, uploads the receiver under a name that can't be guessed, makes its
    data folder, installs your key, checks that PHP can write the site's files, and adds \`receiver\` and \`receiverKey\`
    to the target. Pushes then go through the receiver.

    Run it again to upgrade the receiver, or on a colleague's machine to add their key.`,
  args: [TARGET],
  options: {
    url: { type: 'string', value: 'SITE_URL', describe: "The site's address; needed the first time" },
    dataDir: { type: 'string', value: 'PATH', describe: "Keep the data here: from the site's root, or absolute" },
    webRoot,
    addKey: { type: 'string', value: 'FILE', describe: "Also install this public key, such as a colleague's" },
    live: SITE_OPTIONS.live,
  },
  writes: true,
  examples: [
    ['server install production --url https://example.com', 'Set it up'],
    ['server install production --add-key ci.pem', 'Let another key deploy too'],
  ],
  async run(call) {
    const { installReceiver } = await import('../../deploy/receiver/install.ts');
    const job = await selectJob(call);
    await installReceiver(job, call.options).then(
      (result) => call.report(result, installLines(result)),
      (error) => failTarget(call, job, error),
    );
  },
});

export const serverUninstall = defineCommand({
  name: 'server uninstall',
  summary: 'Remove the receiver, its data and its settings',
  description: `Undoes \`server install\`, for everyone who deploys through that receiver. The site, its state and its backups
    stay, and pushes go on through \`connection\`. A data folder that serves other projects stays too.`,
  args: [TARGET],
  options: { webRoot, live: SITE_OPTIONS.live },
  writes: true,
  examples: [['server uninstall production --dry-run', 'See what would go']],
  async run(call) {
    const { uninstallReceiver } = await import('../../deploy/receiver/uninstall.ts');
    const job = await selectJob(call);
    await uninstallReceiver(job, call.options).then(
      (result) => call.report(result, uninstallLines(result)),
      (error) => failTarget(call, job, error),
    );
  },
});

export const serverPrint = defineCommand({
  name: 'server print',
  summary: 'Print the receiver, to install it by hand',
  description: `The comment at the top of the file has the steps: a data folder outside the web root, a \`.pem\` in it for each
    client, and a link or a text file for each project.`,
  options: {
    dataDir: { type: 'string', value: 'PATH', describe: "The data folder: from the script's folder, or absolute" },
  },
  examples: [['server print --data-dir /home/site/enmuster-data > receiver.php', 'Ready to upload']],
  async run(call) {
    const { receiverScript } = await import('../../deploy/receiver/script.ts');
    const script = await receiverScript(call.options.dataDir);
    call.report({ script });
    if (!call.options.json) call.relay(Buffer.from(script));
  },
});

function installLines({ target, outcome, dryRun, url, dataDir, addedKeys, php, scripts }: InstallResult): Line[] {
  const texts = {
    installed: dryRun ? 'would install the receiver' : 'installed the receiver',
    upgraded: dryRun ? 'would upgrade the receiver' : 'upgraded the receiver',
    unchanged: `the receiver is up to date${dryRun ? '; would add your key if it lacks it' : ''}`,
  };
  const facts = {
    URL: url,
    Data: dataDir,
    Added: addedKeys.join(', '),
    PHP: php && `${php}${scripts ? '' : ', which may not run scripts'}`,
  };
  const rows = Object.entries(facts).flatMap(([name, value]) => (value ? [[`  ${name}`, value]] : []));
  return [headline(target, texts[outcome]), ...table(rows)];
}

function uninstallLines({ target, removed, kept, dryRun }: UninstallResult): Line[] {
  const text = removed.length === 0 ? 'no receiver found' : `${dryRun ? 'would remove' : 'removed'} the receiver`;
  const paths = [...removed, ...(kept ? [`${kept} stays: it serves other projects, or was made by hand`] : [])];
  return [headline(target, text), ...paths.map((path) => `  ${path}`)];
}
