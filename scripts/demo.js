// Deploys a small site twice, to a folder that stands in for a web host. With --ui, opens the window on it instead.
import { EARLIER, OPENING, sampleForWindow, sampleSite } from './sample-site.js';
import { installPackages } from './steps.js';

installPackages();
const args = process.argv.slice(2);
if (args.includes('--ui')) openWindow();
else deployTwice();

function openWindow() {
  const { enmuster, own } = sampleForWindow();
  // Ctrl-C is for the window. This process stays, to remove the sample.
  process.on('SIGINT', () => {});
  const flags = args.filter((arg) => arg !== '--ui');
  enmuster(['ui', ...flags], { env: { ...process.env, ...own } });
}

function deployTwice() {
  const { commit, enmuster } = sampleSite();
  const show = (comment, ...words) => {
    console.log(`\n# ${comment}\n$ git enmuster ${words.join(' ')}`);
    enmuster(words);
  };
  const config = '{ "production": "../host" }';
  commit('Open the bakery', { '.enmuster.env': config, ...OPENING });
  console.log(`A site of four files, whose .enmuster.env is ${config}.`);
  console.log('A real target is a URL, such as sftp://user@example.com/public_html.');
  show('The first push sends everything.', 'push', 'production');

  commit('Open earlier, and end the offer', EARLIER);
  show('A commit has edited one page, added one and deleted one.', 'status', 'production');
  show('The second push sends only the changes.', 'push', 'production');
  show('The host keeps a record, and backups.', 'history', 'production');
  show('So a deploy can be undone, with no upload.', 'rollback', 'production', '--yes');
}
