import { isAbsolute, relative, sep } from 'node:path';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import type { FileOrText, Target } from '../model/target.ts';
import type { Config } from './config.ts';
import { createCredentials } from './credentials.ts';
import { isObject, type JsonObject } from './document.ts';
import { defaultOf } from './kinds.ts';
import { checkLayout, outermostShared } from './layout.ts';
import { SettingLocation } from './setting-location.ts';
import { SETTINGS, type Settings } from './settings.ts';
import { checkStateDir } from './state-dir.ts';
import type { Address } from './url.ts';
import { fileOrText } from './values.ts';

/** One target's settings as written. `address` stands in for `connection`, for a URL on the command line. */
export interface Written {
  readonly name: string;
  readonly own: JsonObject;
  readonly address?: Address;
}

/** The target's own value, else that of `"*"`, else the default. `null` drops what `"*"` gives. */
export function readSetting<K extends keyof Settings>(
  config: Config,
  { name, own }: Written,
  key: K,
  context: Pick<Context, 'env' | 'conceal'>,
): Settings[K] {
  const setting = SETTINGS[key] as (typeof SETTINGS)[string];
  const top = new SettingLocation(config.locate, config.folder, context);
  const read = (value: unknown, owner: string) =>
    value == null ? undefined : setting.kind.read(value, top.at(owner).at(key));
  const [mine, shared] = [own[key], own[key] === null ? undefined : config.shared[key]];
  let value = read(mine, name);
  if (value === undefined) value = read(shared, '*');
  else if (setting.adds && Array.isArray(value)) value = [...((read(shared, '*') as unknown[]) ?? []), ...value];
  else if (setting.adds && isObject(mine) && isObject(shared)) value = read({ ...shared, ...mine }, name);
  return (value ?? defaultOf(setting, top)) as Settings[K];
}

export function resolveTarget(config: Config, written: Written, context: Context): Target {
  const { name } = written;
  const place: SettingLocation = new SettingLocation(config.locate, config.folder, context).at(name);
  const address = written.address ?? readSetting(config, written, 'connection', context);
  if (!address)
    place.fail('"connection" is missing.', 'Add one, such as "connection": "sftp://user@example.com/path".');
  const { connection } = address;

  // What a target says of its login, in its URL too, outranks what "*" says.
  const own: Record<string, unknown> = { ...written.own, connection: null };
  if (address.user !== undefined) own.user ??= null;
  if (address.password !== undefined || own.password || own.passwordCommand) {
    own.password ??= null;
    own.passwordCommand ??= null;
  }
  const has = (key: string) => (own[key] === undefined ? config.shared[key] : own[key]) != null;
  const entries = Object.entries(SETTINGS).map(([key, setting]) => {
    try {
      return [key, readSetting(config, { name, own }, key as keyof Settings, context)];
    } catch (error) {
      // A variable that only another protocol needs doesn't have to be set.
      if (!(error instanceof EnmusterError) || (setting.used?.(connection.scheme, has) ?? true)) throw error;
      return [key, defaultOf(setting, place)];
    }
  });
  const settings = Object.fromEntries(entries) as Settings;
  checkStateDir(connection, settings.stateDir, place.at('stateDir'));
  checkLayout(settings, place);

  const { passphrase, insecure, key, clientCertificate, source } = settings;
  return {
    name,
    baseFolder: config.folder,
    configFile: written.address ? undefined : config.file,
    connection,
    credentials: createCredentials(address, settings, config.folder, context),
    network: {
      ...pick(settings, 'connections', 'retries', 'limitRate', 'proxy', 'tunnel', 'bind'),
      timeoutMs: Math.ceil(settings.timeout * 1000),
    },
    ssh: { key, passphrase, insecure, command: settings.sshCommand, ...pick(settings, 'knownHosts', 'hostKey') },
    tls: { clientCertificate, passphrase, insecure, ...pick(settings, 'ca', 'certificate') },
    receiver: {
      connection: settings.receiver,
      sharedWith: settings.receiver && twinOf(config, written),
      key: settings.receiverKey,
      ...pick(settings, 'project', 'client'),
    },
    source: {
      baseFolder: config.folder,
      ...source,
      excludeMatching: privateFiles(source.path, [
        config.file,
        fileOf(key),
        fileOf(clientCertificate),
        ...keyFiles(config, context),
      ]),
      shared: outermostShared(settings.shared),
      ...pick(settings, 'tracker', 'branch', 'exclude', 'include', 'modifiers'),
      ...pick(settings, 'ascii', 'lowercase', 'symlinks', 'permissions'),
    },
    steps: pick(
      settings,
      'before',
      'after',
      'remoteBefore',
      'purge',
      'remoteAfter',
      'maintenance',
      'maintenanceFile',
      'upgrade',
      'healthCheck',
    ),
    ...pick(
      settings,
      'ftp',
      'siteUrl',
      'webRoot',
      'keep',
      'delete',
      'times',
      'fileMode',
      'folderMode',
      'revisionFile',
      'live',
      'forwardOnly',
      'backups',
      'stateDir',
      'state',
      'inPlace',
      'layout',
    ),
    linger: { patterns: settings.linger, days: settings.lingerDays },
  };
}

function pick<K extends keyof Settings>(settings: Settings, ...keys: K[]): Pick<Settings, K> {
  return Object.fromEntries(keys.map((key) => [key, settings[key]])) as Pick<Settings, K>;
}

/** Compares them as they are written, since the other target's variables may not be set. */
function twinOf({ targets, shared }: Config, { name, own }: Written): string | undefined {
  const isSame = (other: JsonObject, key: string) =>
    (key in other ? other : shared)[key] === (key in own ? own : shared)[key];
  const isTwin = (other: JsonObject) =>
    isSame(other, 'receiver') && isSame(other, 'project') && !(isSame(other, 'connection') && isSame(other, 'user'));
  return [...targets].find(([other, settings]) => other !== name && isTwin(settings))?.[0];
}

function fileOf(value: FileOrText | undefined): string | undefined {
  return value && 'file' in value ? value.file : undefined;
}

function keyFiles({ keys, locate, folder }: Config, { env }: Context): (string | undefined)[] {
  return keys.map((written) => {
    try {
      return fileOf(fileOrText.read(written, new SettingLocation(locate, folder, { env, conceal() {} })));
    } catch (error) {
      // A target that is not in use may lack its variables.
      if (error instanceof EnmusterError) return undefined;
      throw error;
    }
  });
}

/** Matches those of the files that lie in the source, so that they are never deployed, whatever they are called. */
export function privateFiles(source: string, files: readonly (string | undefined)[]): RegExp[] {
  return files
    .flatMap((file) => (file === undefined ? [] : relative(source, file).replaceAll(sep, '/')))
    .filter((path) => !path.startsWith('../') && !isAbsolute(path))
    .map((path) => new RegExp(`^${escapeRegExp(path)}$`));
}

export function escapeRegExp(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}
