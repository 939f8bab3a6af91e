import { spawnSync } from 'node:child_process';
import { testRepo } from '../support/repo.ts';

/** Git itself, with what the hooks printed. The command is not on PATH, as in an editor. */
export function git(site, line, { cwd = site.folder, env } = {}) {
  const { status, stdout, stderr } = spawnSync('git', line.split(' '), {
    cwd,
    env: { ...site.env, ...env },
    encoding: 'utf8',
  });
  return { status, output: stdout + stderr };
}

export function withRemote(site) {
  const remote = testRepo(undefined, ['--bare']);
  site.git('remote', 'add', 'origin', remote.folder);
  return remote;
}
