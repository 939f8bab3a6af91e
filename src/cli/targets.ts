import { EnmusterError } from '../base/errors.ts';
import type { Job } from '../deploy/options.ts';
import type { Call, Command, OptionSpecs } from './command.ts';

/** What one name on the command line stands for. The members of a group switch together or not at all. */
export interface Selection {
  readonly jobs: readonly Job[];
  readonly group: boolean;
}

/** Hidden flags that a command takes beside its own, which win a clash. Their values arrive in `call.options`. */
export function extraOptions(_command: Command): OptionSpecs {
  return {};
}

/** The one place where arguments become jobs. Commands read `call.options` only after it, so it may change them. */
export async function selectJobs(call: Call, names: readonly string[] = call.args): Promise<Selection[]> {
  const { loadConfig, selectTargets } = await import('../config/index.ts');
  const config = await loadConfig({ file: call.options.config }, call.context);
  // `'*'` passes over live targets only where the command could change them.
  const live = call.options.live || !call.command.options?.live;
  const selected = await selectTargets(config, [...names], { live }, call.context);
  return selected.map(({ targets, group }) => ({
    jobs: targets.map((target) => ({ target, ...call.watch(target.name) })),
    group: Boolean(group),
  }));
}

/** For a command that works on one target at a time. */
export async function selectJob(call: Call, name: string | undefined = call.args[0]): Promise<Job> {
  const jobs = (await selectJobs(call, name === undefined ? [] : [name])).flatMap(({ jobs }) => jobs);
  if (jobs[0] && jobs.length === 1) return jobs[0];
  throw new EnmusterError('usage', `${call.command.name} works on one target at a time.`, {
    hint: `Name one of: ${jobs.map(({ target }) => target.name).join(', ')}.`,
  });
}
