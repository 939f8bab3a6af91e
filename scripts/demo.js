// Deploys a small site twice, from a new Git repository to a folder that stands in for a web host.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { installPackages, node, ROOT, run } from './steps.js';

installPackages();
const folder = mkdtempSync(join(tmpdir(), 'enmuster-demo-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
node(join(ROOT, 'scripts/build.js'), join(folder, 'enmuster'));
const site = join(folder, 'site');

function git(...args) {
  const identity = ['user.name=Demo', 'user.email=demo@example.com', 'commit.gpgsign=false', 'core.hooksPath=none'];
  run('git', [...identity.flatMap((setting) => ['-c', setting]), ...args], {
    cwd: site,
    stdio: ['ignore', 'ignore', 2],
  });
}

function commit(message, files) {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(site, path)), { recursive: true });
    if (text === null) rmSync(join(site, path));
    else writeFileSync(join(site, path), `${text}\n`);
  }
  git('add', '--all', '--force');
  git('commit', '-m', message);
}

function show(comment, ...args) {
  console.log(`\n# ${comment}\n$ git enmuster ${args.join(' ')}`);
  run(process.execPath, [join(folder, 'enmuster/bin/enmuster.js'), ...args], { cwd: site });
}

const config = '{ "production": "../host" }';
mkdirSync(site);
git('init', '--quiet');
commit('Open the bakery', {
  '.enmuster.env': config,
  'index.html': '<link rel="stylesheet" href="css/site.css"><h1>The Bakery</h1><p>Open from 7.</p>',
  'menu.html': '<h1>Menu</h1><ul><li>Rye</li><li>Sourdough</li></ul>',
  'offers.html': '<h1>Opening week: two for one</h1>',
  'css/site.css': 'body { font-family: Georgia, serif; }',
});
console.log(`A site of four files, whose .enmuster.env is ${config}.`);
console.log('A real target is a URL, such as sftp://user@example.com/public_html.');
show('The first push sends everything.', 'push', 'production');

commit('Open earlier, and end the offer', {
  'index.html': '<link rel="stylesheet" href="css/site.css"><h1>The Bakery</h1><p>Open from 6.</p>',
  'offers.html': null,
  'contact.html': '<h1>Find us by the market</h1>',
});
show('A commit has edited one page, added one and deleted one.', 'status', 'production');
show('The second push sends only the changes.', 'push', 'production');
show('The host keeps a record, and backups.', 'history', 'production');
show('So a deploy can be undone, with no upload.', 'rollback', 'production', '--yes');
