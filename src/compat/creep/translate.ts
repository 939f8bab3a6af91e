import { basename, resolve } from 'node:path';
import { staysInside } from '../../base/paths.ts';
import { isObject, type JsonObject } from '../../config/document.ts';
import type { SettingLocation } from '../../config/setting-location.ts';
import { didYouMean } from '../../config/suggest.ts';
import { decodePart, splitUrl } from '../../config/url.ts';
import { literalGlob } from '../git-ftp/rules.ts';
import {
  freeName,
  listOrNone,
  pathFrom,
  type RecordPlace,
  stateDirFor,
  TOOLS,
  type Translation,
} from '../translation.ts';
import { type Definition, readDefinitions } from './definitions.ts';
import { modifierOf } from './modifiers.ts';

export interface CreepSetup extends Translation {
  /** Keys of a location that we don't know. Each throws the error that names its line. */
  readonly unknown: readonly (() => never)[];
}

const DEFINITION_KEYS = ['tracker', 'options', 'modifiers', 'origin', 'environment', 'cascades'];
const MODIFIER_KEYS = ['pattern', 'rename', 'name', 'link', 'modify', 'chmod', 'filter'];

/** An unknown key in a definition might narrow what is deployed, so it is an error unless `onUnknown` takes it. */
function fieldsOf(
  value: unknown,
  place: SettingLocation,
  known: readonly string[],
  onUnknown?: (key: string, refuse: (hint: string) => never) => void,
): JsonObject {
  if (value == null) return {};
  if (!isObject(value)) return place.fail('it must be an object, in { }.');
  for (const key of Object.keys(value).filter((name) => !known.includes(name))) {
    const refuse = (hint: string) =>
      place.at(key).fail(`this setting of creep's is not supported.${didYouMean(key, known)}`, hint);
    if (onUnknown && key !== 'remove_files') onUnknown(key, refuse);
    else refuse('It may hold files back, so it is not passed over. Correct it, or take it out.');
  }
  return value;
}

/** creep downloads an archive before each deploy, and so does `before`. */
function originOf({ values, place, folder }: Definition, top: string, index: number): JsonObject {
  const origin = values.origin ?? '.';
  if (typeof origin !== 'string') return place.at('origin').fail('it must be text in quotes.');
  const [, path = '', inner = ''] = /^([^#]*)(#.*)?$/s.exec(origin) ?? [];
  if (!/^https?:\/\//i.test(path)) {
    const source = pathFrom(top, resolve(folder, path.replace(/^file:\/\//i, '')));
    return { source: source && source + inner };
  }
  const url = URL.canParse(path) ? new URL(path) : undefined;
  const ending = /\.(zip|tar|tar\.gz|tgz)$/i.exec(url?.pathname ?? '')?.[0];
  if (!url || !ending || splitUrl(path)?.user !== undefined)
    return place
      .at('origin')
      .fail('a URL must name a .zip, .tar or .tar.gz, and hold no login.', 'Download the archive, and name its path.');
  const file = `.enmuster-origin${index || ''}${ending}`;
  // Without these characters, double quotes keep it whole in every shell.
  const quoted = url.href.replace(/["$`\\!]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
  return { source: file + inner, before: [`curl -fsSLg -o ${file} "${quoted}"`] };
}

function sourceSettings(definition: Definition, top: string, index: number): JsonObject {
  const { place } = definition;
  const { tracker, options, modifiers = [] } = fieldsOf(definition.values, place, DEFINITION_KEYS);
  const { follow } = fieldsOf(options, place.at('options'), ['algorithm', 'follow']);
  if (tracker != null && tracker !== 'git' && tracker !== 'hash')
    place.at('tracker').fail('it must be "git" or "hash".');
  if (!Array.isArray(modifiers)) return place.at('modifiers').fail('it must be a list, in [ ].');
  const rules = modifiers.map((each, at) => modifierOf(fieldsOf(each, place.at('modifiers').at(at), MODIFIER_KEYS)));
  return {
    ...originOf(definition, top, index),
    tracker: tracker === 'hash' ? 'folder' : (tracker ?? undefined),
    symlinks: follow === false || (tracker === 'hash' && !follow) ? 'skip' : undefined,
    modifiers: listOrNone(rules),
  };
}

/** Reads the set-up in a folder. A location that several definitions have becomes a group, of a target for each. */
export async function readCreep(folder: string, cwd: string): Promise<CreepSetup> {
  const definitions = await readDefinitions(folder, cwd);
  const sources = definitions.map((each, index) => sourceSettings(each, folder, index));
  const ownFiles = definitions.flatMap(({ files }) => files).filter((file) => !basename(file).startsWith('.creep.'));
  const leftOver: string[] = [];
  const unknown: (() => never)[] = [];
  const onUnknown = (key: string, refuse: (hint: string) => never) => {
    leftOver.push(`creep's setting "${key}" has no counterpart here.`);
    unknown.push(() => refuse('Run `git enmuster import` to carry over the rest.'));
  };
  const targets = new Map<string, JsonObject>();
  const groups = new Map<string, string[]>();
  const records = new Map<string, RecordPlace>();
  const isAlone = definitions.length === 1;

  for (const [index, definition] of definitions.entries()) {
    const source = resolve(folder, String(sources[index]?.source ?? '.'));
    for (const [location, value] of Object.entries(definition.locations)) {
      const place: SettingLocation = definition.locationsPlace.at(location);
      const { connection, local, state, options } = fieldsOf(
        value,
        place,
        ['connection', 'local', 'state', 'options'],
        onUnknown,
      );
      const { passive, extra } = fieldsOf(options, place.at('options'), ['passive', 'extra'], onUnknown);
      if (typeof connection !== 'string') place.fail('"connection" is missing.');
      for (const [key, flag] of Object.entries({ local, passive })) {
        if (flag != null && typeof flag !== 'boolean') place.at(key).fail('it must be true or false.');
      }
      const isShared = definitions.filter(({ locations }) => Object.hasOwn(locations, location)).length > 1;
      const name = isShared ? freeName(`${location}-${basename(source)}`, targets) : location;
      if (isShared) groups.set(location, [...(groups.get(location) ?? []), name]);

      const file = typeof state === 'string' ? state : TOOLS.creep.record;
      const places = [definition.folder, source].map((each) => resolve(each, file));
      records.set(name, { file, location, local: local ? places : undefined });
      const address = connectionOf(connection.trim(), pathFrom(folder, definition.folder));
      const sharesFolder = !isAlone && [...targets.values()].some((other) => other.connection === address);
      const hidden = ownFiles.flatMap((each) => pathFrom(source, each) ?? []).filter(staysInside);
      targets.set(name, {
        connection: address,
        ...(!isAlone && sources[index]),
        state: local ? 'local' : undefined,
        stateDir: sharesFolder ? stateDirFor('creep', name) : undefined,
        ftp: passive === false ? { active: true } : undefined,
        exclude: listOrNone(
          [...(file === TOOLS.creep.record ? [] : [file]), ...hidden].map((each) => `/${literalGlob(each)}`),
        ),
        ...sshSettings(String(extra ?? ''), (rest) =>
          leftOver.push(`The SSH options "${rest}" of "${location}" are not used. Put them in ~/.ssh/config.`),
        ),
      });
    }
  }
  const shared = isAlone || targets.size === 0 ? (sources[0] as JsonObject) : {};
  return { tool: 'creep', folder, shared, targets, groups, leftOver, records, unknown };
}

/** In creep, `ftps://` is explicit TLS, and `file:///path` is relative. */
function connectionOf(url: string, from: string | undefined): string {
  const local = /^file:\/\/\/(.*)$/is.exec(url)?.[1];
  if (local === undefined) return url.replace(/^ftps:/i, 'ftpes:');
  const path = decodePart(local);
  if (/^(\/|[A-Za-z]:[\\/])/.test(local)) return path;
  return from === undefined && /^\.\.?\//.test(local) ? path : `./${from ? `${from}/` : ''}${path}`;
}

function sshSettings(extra: string, onOthers: (rest: string) => void): JsonObject {
  const settings: Record<string, unknown> = {};
  const rest = extra.replace(
    /(?:^|\s)(?:-o\s*StrictHostKeyChecking=(?:no|off)|-i\s*([^\s'"]+))(?!\S)/gi,
    (_, key?: string) => {
      Object.assign(settings, key ? { key } : { insecure: true });
      return '';
    },
  );
  if (rest.trim() !== '') onOthers(rest.trim());
  return settings;
}
