import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { EnmusterError } from '../base/errors.ts';
import type { Job, PushOptions } from '../deploy/options.ts';
import { push } from '../deploy/push.ts';
import type { Call } from './command.ts';
import { failTarget } from './each-target.ts';
import { sparingTheOptimiser } from './optimiser.ts';
import { reportDeploy } from './output/results.ts';
import { suggestingReceiver } from './suggest-receiver.ts';
import type { Selection } from './targets.ts';

/** Pushes to a target or a group, and reports. `call.rest` holds the paths to deploy, if not all. */
export async function pushSelection(call: Call, selection: Selection, options: PushOptions): Promise<void> {
  const { group } = selection;
  const jobs = (call.options.quiet ? selection.jobs : selection.jobs.map(suggestingReceiver)).map(sparingTheOptimiser);
  const optionsFor = (job: Job): PushOptions =>
    call.rest.length === 0 ? options : { ...options, paths: call.rest.map((path) => belowSource(job, path)) };
  const attempt = (job: Job, work: () => Promise<void>) => work().catch((error) => failTarget(call, job, error));
  const [first] = jobs;
  if (!group || !first) {
    await Promise.all(
      jobs.map((job) => attempt(job, async () => reportDeploy(call, await push(job, optionsFor(job))))),
    );
    return;
  }
  await attempt(first, async () => {
    if (new Set(jobs.map((job) => JSON.stringify(optionsFor(job).paths))).size > 1) {
      throw new EnmusterError('usage', 'The members of this group have different sources, so paths are ambiguous.', {
        hint: 'Name its members one by one, or push without paths.',
      });
    }
    const { pushGroup } = await import('../deploy/group.ts');
    for (const [index, outcome] of (await pushGroup([...jobs], optionsFor(first))).entries()) {
      if (outcome instanceof EnmusterError) failTarget(call, jobs[index] ?? first, outcome);
      else reportDeploy(call, outcome);
    }
  });
}

/** A path typed in the current folder, as the site knows it. In an archive it starts at the site's root. */
function belowSource({ target, context }: Job, typed: string): string {
  if (typed === '')
    throw new EnmusterError('usage', 'An empty path follows --.', { hint: 'For all files, give no path.' });
  const root = realFolder(target.source.path);
  const isArchive = statSync(root, { throwIfNoEntry: false })?.isFile();
  const whole = resolve(isArchive ? root : context.cwd, typed);
  const isOutside = (path: string) => path.split(sep)[0] === '..' || isAbsolute(path);
  // As typed where possible: a link inside the source is deployed under its own name.
  const path = [relative(root, whole), relative(target.source.path, whole), relative(root, realFolder(whole))].find(
    (candidate) => !isOutside(candidate),
  );
  if (path !== undefined) return (target.source.lowercase ? path.toLowerCase() : path).split(sep).join('/');
  throw new EnmusterError('usage', 'That path is outside the source.', {
    path: typed,
    hint: `Paths start at the current folder, and must lie within ${target.source.path}.`,
  });
}

/** Resolves the links in a path whose end need not exist. */
function realFolder(path: string): string {
  if (existsSync(path)) return realpathSync(path);
  return dirname(path) === path ? path : join(realFolder(dirname(path)), basename(path));
}
