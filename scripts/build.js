// Usage: node scripts/build.js [FOLDER]
// Builds dist/. With a FOLDER, makes a copy of the package there instead, without types, to run as FOLDER/bin/enmuster.js.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, rmSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { bundle, ROOT, writeNotices } from './bundle.js';

const folder = resolve(process.argv[2] ?? ROOT);
const dist = join(folder, 'dist');

rmSync(dist, { recursive: true, force: true });
const inputs = await bundle({ cli: 'src/cli/main.ts' }, dist).catch(() => process.exit(1));
writeNotices(inputs, join(dist, 'THIRD-PARTY-NOTICES.txt'));

if (folder === resolve(ROOT)) {
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  process.exitCode = spawnSync(process.execPath, [tsc], { cwd: ROOT, stdio: 'inherit' }).status ?? 1;
} else {
  for (const name of ['package.json', 'bin', 'hooks', 'server-php']) {
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  }
  const modules = join(folder, 'node_modules');
  if (!existsSync(modules)) symlinkSync(join(ROOT, 'node_modules'), modules, 'junction');
}
