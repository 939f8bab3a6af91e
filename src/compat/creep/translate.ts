import { dirname, join, relative } from 'node:path';
import { type Document, isObject, type JsonObject, parseDocument, readSettingsText } from '../../config/document.ts';
import { SettingLocation } from '../../config/setting-location.ts';
import { didYouMean } from '../../config/suggest.ts';
import { decodePart } from '../../config/url.ts';
import { literalGlob } from '../git-ftp/rules.ts';
import type { Translation } from '../translation.ts';

export const CREEP_FILE = '.creep.env';
export const DEFAULT_RECORD = '.creep.rev';

/** Where creep keeps what it has deployed to a location. */
export interface CreepRecord {
  readonly file: string;
  /** The file is beside `.creep.env`, not on the host. */
  readonly local: boolean;
}

export interface CreepSetup extends Translation {
  readonly records: ReadonlyMap<string, CreepRecord>;
  /** Keys that we don't know, which might change what is deployed. Each throws the error that names its line. */
  readonly unknown: readonly (() => never)[];
}

/** Reads a `.creep.env`, and the `.creep.def` beside it. */
export async function readCreep(file: string, cwd: string): Promise<CreepSetup> {
  const folder = dirname(file);
  const load = async (path: string): Promise<Document> => {
    const label = relative(cwd, path);
    return parseDocument((await readSettingsText(path, label)) ?? '', label);
  };
  const [environment, definition] = await Promise.all([load(file), load(join(folder, '.creep.def'))]);
  const leftOver: string[] = [];
  const unknown: (() => never)[] = [];
  const fields = (value: unknown, place: SettingLocation, known: readonly string[]): JsonObject => {
    if (value == null) return {};
    if (!isObject(value)) return place.fail('it must be an object, in { }.');
    for (const key of Object.keys(value).filter((name) => !known.includes(name))) {
      leftOver.push(`creep's setting "${key}" has no counterpart here.`);
      const hint = 'Run `git enmuster import` to carry over the rest.';
      unknown.push(() =>
        place.at(key).fail(`this setting of creep's is not supported.${didYouMean(key, known)}`, hint),
      );
    }
    return value;
  };

  const top = new SettingLocation(definition.locate, folder);
  const { tracker, options, modifiers = [] } = fields(definition.values, top, ['tracker', 'options', 'modifiers']);
  const { follow } = fields(options, top.at('options'), ['algorithm', 'follow']);
  if (tracker != null && tracker !== 'git' && tracker !== 'hash') top.at('tracker').fail('it must be "git" or "hash".');
  if (!Array.isArray(modifiers)) return top.at('modifiers').fail('it must be a list, in [ ].');
  const rules = modifiers.map((each, index) =>
    modifierOf(fields(each, top.at('modifiers').at(index), ['pattern', 'rename', 'link', 'modify', 'chmod', 'filter'])),
  );
  const shared = {
    tracker: tracker === 'hash' ? 'folder' : (tracker ?? undefined),
    symlinks: follow === false || (tracker === 'hash' && !follow) ? 'skip' : undefined,
    modifiers: rules.length > 0 ? rules : undefined,
  };

  const targets = new Map<string, JsonObject>();
  const records = new Map<string, CreepRecord>();
  for (const [name, value] of Object.entries(environment.values)) {
    const place: SettingLocation = new SettingLocation(environment.locate, folder).at(name);
    const { connection, local, state, options } = fields(value, place, ['connection', 'local', 'state', 'options']);
    const { passive, extra } = fields(options, place.at('options'), ['passive', 'extra']);
    if (typeof connection !== 'string') place.fail('"connection" is missing.');
    for (const [key, flag] of Object.entries({ local, passive })) {
      if (flag != null && typeof flag !== 'boolean') place.at(key).fail('it must be true or false.');
    }
    const record = typeof state === 'string' ? state : DEFAULT_RECORD;
    records.set(name, { file: record, local: local === true });
    targets.set(name, {
      connection: connectionOf(connection.trim()),
      state: local ? 'local' : undefined,
      ftp: passive === false ? { active: true } : undefined,
      exclude: record === DEFAULT_RECORD ? undefined : [`/${literalGlob(record)}`],
      ...sshSettings(String(extra ?? ''), (rest) =>
        leftOver.push(`The SSH options "${rest}" of "${name}" are not used. Put them in ~/.ssh/config.`),
      ),
    });
  }
  return { tool: 'creep', folder, shared, targets, leftOver, records, unknown };
}

/** In creep, `ftps://` is explicit TLS, and `file:///path` is relative. */
function connectionOf(url: string): string {
  const local = /^file:\/\/\/(.*)$/is.exec(url)?.[1];
  if (local === undefined) return url.replace(/^ftps:/i, 'ftpes:');
  return /^(\/|\.\.?\/|[A-Za-z]:[\\/])/.test(local) ? decodePart(local) : `./${decodePart(local)}`;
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

const PYTHON_SYNTAX: Readonly<Record<string, string>> = { '\\A': '^', '\\Z': '$', '(?P<': '(?<' };

/** creep's regular expressions are Python's. */
function modifierOf({ pattern, rename, link, modify, chmod, filter }: JsonObject): JsonObject {
  const translate = (piece: string, name?: string) => (name ? `\\k<${name}>` : (PYTHON_SYNTAX[piece] ?? piece));
  return {
    pattern: typeof pattern === 'string' ? pattern.replace(/\\.|\(\?P<|\(\?P=(\w+)\)/g, translate) : pattern,
    rename: typeof rename === 'string' ? rename.replace(/\\g<(\d)>(?!\d)/g, '\\$1') : rename,
    ...{ link, modify, chmod, filter },
  };
}
