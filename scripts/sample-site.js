// The bakery that the demo deploys: a Git repository, with folders that stand in for web hosts.
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { node, ROOT, run } from './steps.js';

const page = (title, ...lines) =>
  [
    '<!doctype html>',
    '<html lang="en">',
    '  <head>',
    `    <title>${title}</title>`,
    '    <link rel="stylesheet" href="css/site.css">',
    '  </head>',
    '  <body>',
    `    <h1>${title}</h1>`,
    ...lines.map((line) => `    ${line}`),
    '  </body>',
    '</html>',
  ].join('\n');
const home = (hour, link) => page('The Bakery', `<p>Open from ${hour}.</p>`, '<a href="menu.html">Menu</a>', link);

export const OPENING = {
  'index.html': home(7, '<a href="offers.html">This week</a>'),
  'menu.html': page('Menu', '<p>Rye</p>', '<p>Sourdough</p>'),
  'offers.html': page('Opening week: two for one'),
  'css/site.css': 'body { font-family: Georgia, serif; }',
};

export const EARLIER = {
  'index.html': home(6, '<a href="contact.html">Find us</a>'),
  'offers.html': null,
  'contact.html': page('Find us by the market'),
};

/** Builds the command and starts an empty repository, in a folder that goes when this process ends. */
export function sampleSite() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'enmuster-demo-')));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  node(join(ROOT, 'scripts/build.js'), join(folder, 'enmuster'));
  const cwd = join(folder, 'bakery');
  // A config folder of its own keeps the sample off the user's list of projects.
  const own = { XDG_CONFIG_HOME: join(folder, 'config') };
  const git = (...args) => {
    const identity = ['user.name=Demo', 'user.email=demo@example.com', 'commit.gpgsign=false', 'core.hooksPath=none'];
    run('git', [...identity.flatMap((setting) => ['-c', setting]), ...args], { cwd, stdio: ['ignore', 'ignore', 2] });
  };
  mkdirSync(cwd);
  git('-c', 'init.defaultBranch=main', 'init', '--quiet');
  const command = join(folder, 'enmuster/bin/enmuster.js');
  return {
    folder,
    cwd,
    command,
    own,
    enmuster: (args, options) => run(process.execPath, [command, ...args], { cwd, ...options }),
    commit(message, files) {
      for (const [path, text] of Object.entries(files)) {
        mkdirSync(dirname(join(cwd, path)), { recursive: true });
        if (text === null) rmSync(join(cwd, path));
        else writeFileSync(join(cwd, path), `${text}\n`);
      }
      git('add', '--all', '--force');
      git('commit', '-m', message);
    },
  };
}

/** The sample with two targets, each of which has been deployed to and has fallen behind. */
export function sampleForWindow() {
  const site = sampleSite();
  const push = (target) =>
    site.enmuster(['push', target, '--live', '--quiet'], { env: { ...process.env, ...site.own } });
  const targets = { staging: '../hosts/staging', production: { connection: '../hosts/production', live: true } };
  site.commit('Open the bakery', { '.enmuster.env': JSON.stringify(targets, null, 2), ...OPENING });
  push('production');
  push('staging');
  site.commit('Put spelt on the menu', { 'menu.html': page('Menu', '<p>Rye</p>', '<p>Sourdough</p>', '<p>Spelt</p>') });
  push('staging');
  site.commit('Open earlier, and end the offer', EARLIER);
  site.commit('Make the menu fit for printing', { 'css/print.css': '@media print { a { display: none; } }' });
  return site;
}
