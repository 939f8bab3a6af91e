// Installs what the checks need, and runs them all. Arguments go to Vitest: `npm test -- test/cli`.
import { installPackages, node } from './steps.js';

installPackages();
node('test/servers/install.js');
node('node_modules/@biomejs/biome/bin/biome', 'ci', '--error-on-warnings', '.');
node('node_modules/typescript/bin/tsc', '--noEmit');
node('node_modules/vitest/vitest.mjs', 'run', ...process.argv.slice(2));
