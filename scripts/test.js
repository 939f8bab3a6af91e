// Installs what the checks need, and runs them all. Arguments go to Vitest: `npm test -- test/cli`.
import { existsSync, readFileSync, statfsSync } from 'node:fs';
import { installPackages, node } from './steps.js';

installPackages();
if (!process.argv.includes('--mode=quick')) node('test/servers/install.js');
node('node_modules/@biomejs/biome/bin/biome', 'ci', '--error-on-warnings', '.');
node('node_modules/typescript/bin/tsc', '--noEmit');
node('node_modules/typescript/bin/tsc', '--noEmit', '-p', 'src/ui/page');
// The tests make and remove a great many files, which is quicker in memory.
if (isRoomyAndRunsPrograms('/dev/shm')) process.env.TMPDIR ??= '/dev/shm';
node('node_modules/vitest/vitest.mjs', 'run', ...process.argv.slice(2));

function isRoomyAndRunsPrograms(folder) {
  if (process.platform !== 'linux' || !existsSync(folder)) return false;
  const { bavail, bsize } = statfsSync(folder);
  const mount = readFileSync('/proc/mounts', 'utf8')
    .split('\n')
    .findLast((line) => line.includes(` ${folder} `));
  return bavail * bsize > 4 * 2 ** 30 && mount?.includes('noexec') === false;
}
