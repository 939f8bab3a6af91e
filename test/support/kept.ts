import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

const KEPT = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'enmuster-tests');

/** The time to allow a test or hook that may be the first to ask for a kept folder. */
export const FIRST_USE_TIMEOUT = 600_000;

/**
 * A folder that is costly to make, kept between runs. `fill(folder)` works in a draft that is then renamed, so it must
 * not write the draft's path into anything. The name must change whenever the content should.
 */
export function keptFolder(name, fill) {
  const folder = join(KEPT, name);
  if (existsSync(folder)) return folder;
  mkdirSync(KEPT, { recursive: true });
  const draft = mkdtempSync(join(KEPT, '.draft-'));
  try {
    fill(draft);
    renameSync(draft, folder);
  } catch (error) {
    rmSync(draft, { recursive: true, force: true });
    // Another test file may have got there first.
    if (!existsSync(folder)) throw error;
  }
  return folder;
}

/** Runs npm in a folder. No package's install script runs. */
export function npmIn(folder, ...args) {
  const quiet = ['--prefix', folder, '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
  // Some versions of npm run `prepare` in spite of --ignore-scripts.
  const env = { ...process.env, ENMUSTER_INSTALLING: '1' };
  return execFileSync('npm', [...args, ...quiet], { cwd: folder, env, encoding: 'utf8', stdio: 'pipe' });
}
