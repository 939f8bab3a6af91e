/** Finds the targets for a command: in `.enmuster.env`, or failing that in git-ftp's or creep's set-up. */
import { resolve } from 'node:path';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { type Config, loadConfig, type Selection, selectTargets } from '../config/index.ts';
import { isAddress } from '../config/url.ts';
import type { Target } from '../model/target.ts';
import { findCreep } from './creep/find.ts';
import { type GitFtpFlags, givenFlags } from './flags.ts';
import type { GitFtpSetup } from './git-ftp/target.ts';
import { configFrom, literally } from './translation.ts';

export interface Found {
  readonly selections: Selection[];
  /** For each target that came from git-ftp's configuration. */
  readonly setups?: ReadonlyMap<Target, GitFtpSetup>;
}

export async function findTargets(
  names: readonly string[],
  options: GitFtpFlags & { readonly config?: string; readonly live?: boolean; readonly rev?: string },
  context: Context,
): Promise<Found> {
  if (options.passwd) context.conceal(options.passwd);
  let config = await loadConfig({ file: options.config }, context);
  if (config.file && options.silent) {
    throw new EnmusterError('usage', '-n means "silent" to git-ftp, and "dry run" to most other tools.', {
      hint: 'Use --dry-run to change nothing, or --quiet to print less.',
    });
  }
  const flags = await completeFlags(options, context);
  const given = givenFlags(flags);

  if (!config.file) {
    const creep = await findCreep(context.cwd);
    const { GitFtpConfig } = await import('./git-ftp/config.ts');
    const gitFtp = creep && flags.scope === undefined ? undefined : await GitFtpConfig.read(context.cwd, context);
    if (gitFtp && (gitFtp.isInUse || (given.length > 0 && names.length > 0))) {
      const { gitFtpTarget } = await import('./git-ftp/target.ts');
      const everyScope = [...(gitFtp.get(undefined, 'url') ? ['default'] : []), ...gitFtp.scopes];
      const wanted = new Set(names.flatMap((name) => (name === '*' ? everyScope : name)));
      const setups = new Map<Target, GitFtpSetup>();
      for (const name of wanted.size > 0 ? wanted : [undefined]) {
        const { target, setup } = await gitFtpTarget(gitFtp, name, flags, context);
        setups.set(target, setup);
      }
      return { selections: [...setups.keys()].map((target) => ({ targets: [target], group: false })), setups };
    }
    if (creep) config = await creepConfig(creep, context);
    if (config.targets.size === 0 && !names.some(isAddress)) await (await import('./setups.ts')).suggestImport(context);
  }

  const wanted = flags.scope === undefined ? names : [flags.scope, ...names];
  if (given.length > 0) config = await withFlags(config, wanted, flags, context);
  return { selections: await selectTargets(config, wanted, options, context) };
}

async function creepConfig(folder: string, context: Context): Promise<Config> {
  const { readCreep } = await import('./creep/translate.ts');
  const setup = await readCreep(folder, context.cwd);
  setup.unknown[0]?.();
  for (const message of setup.leftOver) context.warn(message);
  return configFrom(setup, "creep's settings");
}

/** Answers the flags that stand for a question: a bare `-s`, and `-P`. */
async function completeFlags(options: GitFtpFlags, context: Context): Promise<GitFtpFlags> {
  let { scope, passwd } = options;
  if (scope === '') {
    const { Git } = await import('../base/git.ts');
    scope = await new Git(context.cwd, context.env, context.signal).text(['rev-parse', '--abbrev-ref', 'HEAD']);
  }
  if (options.askPasswd) {
    if (!context.prompter) {
      throw new EnmusterError('usage', '-P asks for the password, which needs a terminal.', {
        hint: 'Set ENMUSTER_PASSWORD, or use --password-command.',
      });
    }
    passwd = await context.prompter.secret('Password');
    context.conceal(passwd);
  }
  return { ...options, scope, passwd };
}

/** git-ftp's flags outrank the file, so that a script written for git-ftp still works after `import`. */
async function withFlags(
  config: Config,
  names: readonly string[],
  flags: GitFtpFlags,
  context: Context,
): Promise<Config> {
  if (flags.remoteRoot !== undefined) {
    throw new EnmusterError('usage', "--remote-root works only with git-ftp's configuration.", {
      hint: 'Put the folder in the URL.',
    });
  }
  const { settingsOf } = await import('./git-ftp/settings.ts');
  const here = (path: string | undefined) => path && (path.startsWith('~') ? path : resolve(context.cwd, path));
  const absolute = { ...flags, syncroot: here(flags.syncroot), key: here(flags.key), cacert: here(flags.cacert) };
  const override = (settings: Config['shared'], url: unknown) => {
    const given = literally(settingsOf(absolute, String(url), context.env));
    const login = (given.password ?? given.passwordCommand) !== undefined && { password: null, passwordCommand: null };
    const ftp = given.ftp !== undefined && { ftp: { ...(settings.ftp as object), ...(given.ftp as object) } };
    return { ...settings, ...login, ...given, ...ftp };
  };
  const url = names.find((name) => !config.targets.has(name) && isAddress(name));
  return {
    ...config,
    shared: url === undefined ? config.shared : override(config.shared, url),
    targets: new Map([...config.targets].map(([name, own]) => [name, override(own, own.connection)])),
  };
}
