import { spawnSync } from 'node:child_process';
import { sep } from 'node:path';
import { EnmusterError } from '../base/errors.ts';
import { programPath } from '../base/programs.ts';
import type { Job } from '../deploy/options.ts';
import { deployedCommit } from '../deploy/status.ts';
import { openSource } from '../source/open.ts';
import type { Call } from './command.ts';
import { failTarget } from './each-target.ts';
import { shortId } from './output/format.ts';
import { selectJob } from './targets.ts';

const MOST_OUTPUT = 256 * 1024 * 1024;

/** Runs `git show`, `log` or `diff` on the deployed commit, with the arguments that followed `--`. */
export async function runGitOnDeployed(call: Call<{ rev?: string }>, action: 'show' | 'log' | 'diff'): Promise<void> {
  const job = await selectJob(call);
  try {
    const { commit, tip, cwd } = await locate(job, call.options.rev);
    const result = { target: job.target.name, commit };
    const { json } = call.options;
    if (!json) call.report(result);
    // On a terminal Git gets the screen, for its pager and colours. Waiting synchronously leaves Ctrl-C to the pager.
    const direct = !json && process.stdout.isTTY;
    const args = [action, commit, ...(action === 'diff' ? [tip] : []), ...call.rest];
    const git = spawnSync(programPath('git', job.context.env), args, {
      cwd,
      stdio: ['inherit', direct ? 'inherit' : 'pipe', 'pipe'],
      maxBuffer: MOST_OUTPUT,
    });
    if (git.error || (git.status ?? 0) > 1) {
      throw new EnmusterError('git', `git ${action} failed.`, { reply: git.error?.message ?? git.stderr.toString() });
    }
    if (json) call.report({ ...result, output: git.stdout.toString() });
    else if (!direct) call.relay(git.stdout);
    call.exitWith(git.status ?? 0);
  } catch (error) {
    failTarget(call, job, error);
  }
}

async function locate(job: Job, rev: string | undefined): Promise<{ commit: string; tip: string; cwd: string }> {
  const source = await openSource(job.target.source, { rev, readOnly: true }, job.context);
  try {
    const { repository, commit: tip } = source;
    const hint = 'To see what is live, run `git enmuster status`.';
    if (!repository || !tip) throw new EnmusterError('git', 'This target deploys a folder, not a commit.', { hint });
    const commit = await deployedCommit(job);
    if (!commit) throw new EnmusterError('download', 'No commit has been deployed here.', { hint });
    // The id comes from the host, and must not be taken for an option.
    if (!/^[0-9a-f]+$/.test(commit) || !(await repository.hasCommit(commit))) {
      throw new EnmusterError('git', `The deployed commit ${shortId(commit)} is not in this repository.`, {
        hint: 'Run `git fetch`, with `--unshallow` in a shallow clone. `git enmuster status` works without it.',
      });
    }
    const top = repository.workTree ?? repository.gitFolder;
    return { commit, tip: tip.id, cwd: job.context.cwd.startsWith(top + sep) ? job.context.cwd : top };
  } finally {
    await source.close();
  }
}
