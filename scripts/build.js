// Usage: node scripts/build.js [FOLDER]
// Builds dist/. With a FOLDER, makes a quick copy of the package there, without types: run FOLDER/bin/enmuster.js.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bundle, writeNotices } from './bundle.js';
import { ROOT } from './steps.js';

mkdirSync(process.argv[2] ?? ROOT, { recursive: true });
const folder = realpathSync(process.argv[2] ?? ROOT);
const dist = join(folder, 'dist');
if (existsSync(dist) && !existsSync(join(dist, 'THIRD-PARTY-NOTICES.txt')) && folder !== realpathSync(ROOT)) {
  throw new Error(`${dist} is not an earlier build, so it is left alone.`);
}

rmSync(dist, { recursive: true, force: true });
// esbuild has printed the cause of a failure.
const inputs = await bundle({ cli: 'src/cli/main.ts', index: 'src/index.ts' }, dist).catch(() => process.exit(1));
writeNotices(inputs, join(dist, 'THIRD-PARTY-NOTICES.txt'));

if (folder === realpathSync(ROOT)) {
  const generate = (name) => execFileSync(process.execPath, [join(dist, 'cli.js'), 'generate', name]);
  mkdirSync(join(dist, 'man'));
  const manual = generate('man');
  for (const name of ['git-enmuster.1', 'enmuster.1']) writeFileSync(join(dist, 'man', name), manual);
  writeFileSync(join(dist, 'schema.json'), generate('schema'));
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  process.exitCode = spawnSync(process.execPath, [tsc], { cwd: ROOT, stdio: 'inherit' }).status ?? 1;
} else {
  for (const name of ['package.json', 'bin', 'hooks', 'server-php']) {
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  }
  const modules = join(folder, 'node_modules');
  if (!existsSync(modules)) symlinkSync(join(ROOT, 'node_modules'), modules, 'junction');
}
