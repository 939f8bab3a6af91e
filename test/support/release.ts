import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './cli.ts';
import { keptFolder, npmIn } from './kept.ts';

/** The commit of the last release. */
const RELEASE = 'cb9d773bccc92c5fa77e83426f8f18d3e7984593';

/**
 * The path of the last release's command: pass it to `runCli` as `command`. It is built once for each machine, with
 * the packages of its own lock file, so call it first in `beforeAll(…, FIRST_USE_TIMEOUT)`.
 */
export function releasedCommand() {
  return releasedFile('bin/enmuster.js');
}

/** The path of a file that the last release ships, such as `server-php/enmuster.php`. */
export function releasedFile(path) {
  return join(keptFolder(`release-${RELEASE}`, buildRelease), path);
}

function buildRelease(folder) {
  checkOutRelease(folder);
  npmIn(folder, 'ci', '--include=dev');
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: folder, stdio: 'pipe' });
  npmIn(folder, 'prune', '--omit=dev');
}

/** Fetches into a new repository, so a shallow clone, which must ask its origin, is left as it is. */
function checkOutRelease(folder) {
  // Under a Git hook, these would lead back to the project's own repository.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^GIT_(DIR|WORK_TREE|INDEX_FILE)$/.test(name)),
  );
  const git = (cwd, ...args) => execFileSync('git', args, { cwd, env, encoding: 'utf8', stdio: 'pipe' }).trim();
  const fetchFrom = (url) => git(folder, '-c', 'protocol.version=2', 'fetch', '-q', '--depth=1', url, RELEASE);
  git(folder, 'init', '-q');
  try {
    fetchFrom(ROOT);
  } catch {
    try {
      fetchFrom(git(ROOT, 'remote', 'get-url', 'origin'));
    } catch (cause) {
      throw new Error(
        `These tests build the release ${RELEASE}, which neither this copy nor its origin could supply. Run them in a full clone, or after \`git fetch --unshallow\`.`,
        { cause },
      );
    }
  }
  git(folder, 'checkout', '-q', RELEASE);
  rmSync(join(folder, '.git'), { recursive: true });
}
