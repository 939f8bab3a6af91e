import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import type { Target } from '../model/target.ts';
import { CONFIG_NAME, type Config } from './config.ts';
import { readSetting, resolveTarget, type Written } from './resolve.ts';
import { SettingLocation } from './setting-location.ts';
import { foldersOf } from './state-dir.ts';
import { didYouMean } from './suggest.ts';
import { isAddress, maskUrl, parseAddress } from './url.ts';

/** A group stages on all its members before any of them switches. */
export interface Selection {
  readonly targets: Target[];
  readonly group: boolean;
}

/** Targets, then groups. */
export function targetNames(config: Config): string[] {
  return [...config.targets.keys(), ...config.groups.keys()];
}

/** Each target comes once, in its group if that was named too. Only these targets' variables are read. */
export async function selectTargets(
  config: Config,
  names: readonly string[],
  options: { readonly live?: boolean },
  context: Context,
): Promise<Selection[]> {
  const wanted = (names.length > 0 ? names : [defaultName(config)]).flatMap((name) =>
    name === '*' ? everyTarget(config, options.live, context) : name,
  );
  let picks: { members: string[]; group: boolean }[] = [];
  for (const name of wanted) {
    const members = config.groups.get(name) ?? [name];
    // Groups that overlap become one.
    const overlapping = picks.filter((pick) => pick.members.some((member) => members.includes(member)));
    const joined = {
      members: [...new Set([...overlapping.flatMap((pick) => pick.members), ...members])],
      group: config.groups.has(name) || overlapping.some((pick) => pick.group),
    };
    picks = overlapping[0]
      ? picks.flatMap((pick) => (pick === overlapping[0] ? joined : overlapping.includes(pick) ? [] : pick))
      : [...picks, joined];
  }
  return picks.map(({ members, group }) => ({
    group,
    targets: members.map((name) => {
      const written = lookUp(config, name, context);
      const target = resolveTarget(config, written, context);
      refuseSharedState(config, written, context);
      return target;
    }),
  }));
}

export function noTargets(config: Config): EnmusterError {
  const problem = config.file
    ? `${config.file} has no targets.`
    : `There is no ${CONFIG_NAME} in this folder or above.`;
  return new EnmusterError('config', problem, {
    hint: 'To start, add a target: `git enmuster add production sftp://user@example.com/path`',
  });
}

export function unknownTarget(config: Config, name: string): EnmusterError {
  if (config.targets.size === 0) return noTargets(config);
  return new EnmusterError('config', `There is no target "${maskUrl(name)}".${didYouMean(name, targetNames(config))}`, {
    hint: `${config.locate([])} has: ${targetNames(config).join(', ')}.`,
  });
}

function defaultName(config: Config): string {
  if (targetNames(config).includes('default')) return 'default';
  const [only, another] = config.targets.keys();
  if (only === undefined) throw noTargets(config);
  if (another === undefined) return only;
  throw new EnmusterError('missing-argument', 'There are several targets, and none is called "default".', {
    hint: `Name one of: ${targetNames(config).join(', ')}.`,
  });
}

function everyTarget(config: Config, live: boolean | undefined, context: Context): string[] {
  if (config.targets.size === 0) throw noTargets(config);
  const names = [...config.targets.keys()];
  const passed = live
    ? []
    : names.filter((name) => readSetting(config, lookUp(config, name, context), 'live', context));
  if (passed.length === names.length) {
    throw new EnmusterError('confirmation', "Every target is live, and '*' passes over live targets.", {
      hint: 'Add --live to take them in.',
    });
  }
  if (passed.length > 0) context.warn(`'*' passes over live targets without --live: ${passed.join(', ')}.`);
  return names.filter((name) => !passed.includes(name));
}

function lookUp(config: Config, name: string, context: Context): Written {
  const own = config.targets.get(name);
  if (own) return { name, own };
  if (!isAddress(name)) throw unknownTarget(config, name);
  // Only a path that shows it is one: `feature/x` is more likely a misplaced branch than a folder to deploy to.
  if (!/^([/\\.~]|[A-Za-z]:[/\\])|[:@]|^[\w-]+\.[\w.-]+\//.test(name)) throw unknownTarget(config, name);
  const address = parseAddress(name.trim(), new SettingLocation(() => 'On the command line', context.cwd, context));
  return { name: address.connection.display, own: {}, address };
}

/** Two sites with one state would each take the other's files for its own. */
function refuseSharedState(config: Config, written: Written, context: Context): void {
  if (![config.shared, ...config.targets.values()].some(({ stateDir }) => stateDir)) return;
  const quiet = { env: context.env, conceal() {} };
  const siteOf = (each: Written) => {
    try {
      const address = each.address ?? readSetting(config, each, 'connection', quiet);
      if (!address) return undefined;
      const { scheme, host, port } = address.connection;
      const { root, state } = foldersOf(address.connection, readSetting(config, each, 'stateDir', quiet));
      // Each FTP account may be shut in a folder of its own, so equal paths prove nothing across accounts.
      const user = each.own.user ? readSetting(config, each, 'user', quiet) : address.user;
      const account = host && (user ?? readSetting(config, each, 'user', quiet));
      const service = scheme.replace(/^(ftp|dav|http).*/, '$1').replace('sftp', 'ssh');
      return { root, service, port, state: JSON.stringify([host.toLowerCase(), account, state]) };
    } catch (error) {
      // A target that is not in use may lack its variables.
      if (error instanceof EnmusterError) return undefined;
      throw error;
    }
  };
  const mine = siteOf(written);
  for (const [name, own] of config.targets) {
    const other = siteOf({ name, own });
    if (!mine || other?.state !== mine.state || other.root === mine.root) continue;
    // One service on two ports is most likely two machines behind one address.
    if (other.service === mine.service && other.port !== mine.port) continue;
    new SettingLocation(config.locate, config.folder)
      .at(written.own.stateDir || !config.shared.stateDir ? written.name : '*')
      .at('stateDir')
      .fail(
        `"${written.name}" and "${name}" are different sites, but would share one state folder.`,
        `Give each a folder of its own, such as "../enmuster-${name}".`,
      );
  }
}
