// Usage: node scripts/build.js [FOLDER]
// Builds dist/. With a FOLDER, makes a quick copy of the package there, without types: run FOLDER/bin/enmuster.js.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { bundle } from './bundle.js';
import { bundlePage } from './bundle-page.js';
import { bundledPackages, notices, versionsPage } from './notices.js';
import { node, ROOT } from './steps.js';

mkdirSync(process.argv[2] ?? ROOT, { recursive: true });
const folder = realpathSync(process.argv[2] ?? ROOT);
const dist = join(folder, 'dist');
if (existsSync(dist) && !existsSync(join(dist, 'THIRD-PARTY-NOTICES.txt')) && folder !== realpathSync(ROOT)) {
  throw new Error(`${dist} is not an earlier build, so it is left alone.`);
}

rmSync(dist, { recursive: true, force: true });
// esbuild has printed the cause of a failure.
const inputs = await Promise.all([bundle(dist), bundlePage(join(dist, 'window'))]).catch(() => process.exit(1));
const packages = bundledPackages(inputs.flat());
writeFileSync(join(dist, 'THIRD-PARTY-NOTICES.txt'), notices(packages));
writeFileSync(join(dist, 'bundled.md'), versionsPage(packages));

if (folder === realpathSync(ROOT)) {
  const generate = (name) => execFileSync(process.execPath, [join(dist, 'cli.cjs'), 'generate', name]);
  mkdirSync(join(dist, 'man'));
  const manual = generate('man');
  for (const name of ['git-enmuster.1', 'enmuster.1']) writeFileSync(join(dist, 'man', name), manual);
  writeFileSync(join(dist, 'schema.json'), generate('schema'));
  const declarations = join(dist, 'declarations');
  node('node_modules/typescript/bin/tsc', '--noCheck', '--preserveSymlinks', '--outDir', declarations);
  copyTypes('index.d.ts', declarations);
  rmSync(declarations, { recursive: true });
} else {
  for (const name of ['package.json', 'bin', 'hooks', 'server-php']) {
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  }
}

/** Ships only the declarations that the library's API refers to. */
function copyTypes(file, from) {
  if (existsSync(join(dist, 'types', file))) return;
  cpSync(join(from, file), join(dist, 'types', file));
  for (const [, path] of readFileSync(join(from, file), 'utf8').matchAll(/['"](\.[^'"]*)\.ts['"]/g)) {
    copyTypes(join(dirname(file), `${path}.d.ts`), from);
  }
}
