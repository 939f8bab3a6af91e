// Rewrites docs/commands.md from the declarations in src/cli, and docs/bundled.md from the bundle.
import { execFileSync } from 'node:child_process';
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { node, ROOT } from './steps.js';

node('scripts/build.js');
const reference = execFileSync(process.execPath, ['bin/enmuster.js', 'generate', 'reference'], { cwd: ROOT });
writeFileSync(join(ROOT, 'docs/commands.md'), reference);
cpSync(join(ROOT, 'dist/bundled.md'), join(ROOT, 'docs/bundled.md'));
