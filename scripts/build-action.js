// The first step of action.yml: builds the command and the Action's main file, once for each job.
// It starts on whichever Node the workflow has set up, so it keeps to old syntax until it has found a newer one.
import { createHash } from 'node:crypto';
import { appendFileSync, existsSync, readdirSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { installPackages, node, ROOT, run } from './steps.js';

const { GITHUB_OUTPUT, RUNNER_TEMP, RUNNER_TOOL_CACHE = '', PATH } = process.env;

function isRecent(version) {
  const [major, minor] = version.split('.').map(Number);
  return major > 20 || (major === 20 && minor >= 19);
}

/** A site's build may need an old Node. GitHub's runners keep newer ones in their tool cache. */
function cachedNode() {
  const cache = join(RUNNER_TOOL_CACHE, 'node');
  const program = process.platform === 'win32' ? 'node.exe' : 'bin/node';
  const versions = existsSync(cache) ? readdirSync(cache).filter(isRecent).sort().reverse() : [];
  return versions.map((version) => join(cache, version, process.arch, program)).find((file) => existsSync(file));
}

async function buildHere() {
  const folder = join(RUNNER_TEMP, `enmuster-${createHash('sha256').update(ROOT).digest('hex').slice(0, 12)}`);
  const main = join(folder, 'dist', 'action.cjs');
  if (!existsSync(main)) {
    installPackages();
    node('scripts/build.js', folder);
    const { build } = await import('esbuild');
    const alias = { 'jsonc-parser': 'jsonc-parser/lib/esm/main.js' };
    const options = { absWorkingDir: ROOT, bundle: true, platform: 'node', alias, logLevel: 'error' };
    await build({ ...options, entryPoints: ['src/action/main.ts'], outfile: main });
  }
  appendFileSync(GITHUB_OUTPUT, `node=${process.execPath}\nmain=${main}\n`);
}

if (isRecent(process.versions.node)) {
  buildHere().catch((error) => {
    console.error(error);
    process.exit(1);
  });
} else if (cachedNode()) {
  run(cachedNode(), [process.argv[1]], { env: { ...process.env, PATH: dirname(cachedNode()) + delimiter + PATH } });
} else {
  console.log(
    `::error::Enmuster needs Node 20.19 or later, not ${process.versions.node}. Run actions/setup-node before it.`,
  );
  process.exit(1);
}
