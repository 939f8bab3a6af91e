import { resolve } from 'node:path';
import { EnmusterError } from '../base/errors.ts';
import { GIT_FTP_FLAGS, type GitFtpFlags } from '../compat/flags.ts';
import type { Job } from '../deploy/options.ts';
import type { Call, Command, CommonValues, OptionSpec, OptionSpecs } from './command.ts';

/** What one name on the command line stands for. The members of a group switch together or not at all. */
export interface Selection {
  readonly jobs: readonly Job[];
  readonly group: boolean;
}

const OTHER_SPELLINGS: OptionSpecs = {
  gitFtpAll: { type: 'boolean', short: 'a', sameAs: 'all', describe: 'The same as --all' },
  gitFtpDryRun: { type: 'boolean', short: 'D', sameAs: 'dryRun', describe: 'The same as --dry-run' },
  gitFtpForce: { type: 'boolean', short: 'f', describe: 'The same as --yes, and for a push also --force' },
};

const FOR_SNAPSHOT =
  /^(user|passwd|askPasswd|passwordCommand|keychain|active|proxy|pubkey|insecure|cacert|disableEpsv|silent|gitFtpDryRun)$/;

/** Hidden flags that a command takes beside its own, which win a clash. Their values arrive in `call.options`. */
export function extraOptions(command: Command): OptionSpecs {
  const reachesHost = command.args?.[0]?.name === 'TARGET' && !/^(remove|list)$| /.test(command.name);
  if (!reachesHost && command.name !== 'snapshot') return {};
  const taken = Object.values(command.options ?? {}).map(({ short }) => short);
  const specs = Object.entries<OptionSpec>({ ...GIT_FTP_FLAGS, ...OTHER_SPELLINGS }).filter(
    ([key]) => reachesHost || FOR_SNAPSHOT.test(key),
  );
  return Object.fromEntries(
    specs.map(([key, spec]) => [
      key,
      { ...spec, hidden: true, short: taken.includes(spec.short) ? undefined : spec.short },
    ]),
  );
}

/** The one place where arguments become jobs. Commands read `call.options` only after it, so it may change them. */
export async function selectJobs(call: Call, names: readonly string[] = call.args): Promise<Selection[]> {
  const [{ findTargets }, { formerDeployerOf }, { privateFiles }] = await Promise.all([
    import('../compat/select.ts'),
    import('../compat/former-deployer.ts'),
    import('../config/resolve.ts'),
  ]);
  const { command, context } = call;
  const options: CommonValues & {
    force?: boolean;
    noVerify?: boolean;
    gitFtpForce?: boolean;
    noCommit?: boolean;
    rev?: string;
  } = call.options;
  const isGitFtps = (key: string) => key in extraOptions(command) && !command.options?.[key];
  const flags: GitFtpFlags = Object.fromEntries(Object.entries(options).filter(([key]) => isGitFtps(key)));
  // `'*'` passes over live targets only where the command could change them.
  const live = options.live || !command.options?.live;
  const { selections, setups } = await findTargets(
    names,
    { ...flags, config: options.config, live, rev: options.rev },
    context,
  );

  if (flags.silent) options.quiet = true;
  if (options.gitFtpForce && /^(push|init)$/.test(command.name)) options.force = true;
  if (options.gitFtpForce || (setups && options.force)) options.yes = true;
  if ([...(setups?.values() ?? [])].some(({ noCommit }) => noCommit)) options.noCommit = true;
  const { force, yes, noVerify, wait } = options;
  const logFile = options.logFile && resolve(context.cwd, options.logFile);
  const changesSite = command.options?.wait !== undefined && !options.dryRun;
  return selections.map(({ targets, group }) => ({
    group,
    jobs: targets.map((found) => {
      const { source } = found;
      const excludeMatching = [...(source.excludeMatching ?? []), ...privateFiles(source.path, [logFile])];
      const target = { ...found, source: { ...source, excludeMatching } };
      const watcher = call.watch(target.name);
      const settings = {
        ...flags,
        force,
        yes,
        noVerify,
        wait,
        changesSite,
        firstOnly: command.name === 'init',
        emit: watcher.emit,
        setup: setups?.get(found),
      };
      return { target, ...watcher, formerDeployer: formerDeployerOf(target, watcher.context, settings) };
    }),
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

/** For `snapshot`, which makes its own target: what git-ftp's flags say about reaching the host. */
export async function loginFlags(
  call: Call,
  url: string,
): Promise<{ settings: Record<string, unknown>; password?: string }> {
  const [{ settingsOf }, { literally }] = await Promise.all([
    import('../compat/git-ftp/settings.ts'),
    import('../compat/translation.ts'),
  ]);
  const { passwd, key, cacert, ...flags } = call.options as GitFtpFlags;
  if (passwd) call.context.conceal(passwd);
  if (flags.silent) call.options.quiet = true;
  const settings = settingsOf({ ...flags, cacert: cacert && resolve(call.context.cwd, cacert) }, url, call.context.env);
  return { settings: literally(settings), password: passwd };
}
