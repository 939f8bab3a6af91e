import { type Document, isObject, type JsonObject } from './document.ts';
import { checkFields } from './kinds.ts';
import { SettingLocation } from './setting-location.ts';
import { SETTINGS } from './settings.ts';
import { didYouMean } from './suggest.ts';
import { hasScheme, maskUrl } from './url.ts';

export const CONFIG_NAME = '.enmuster.env';

/** A checked file, as it was written: no variable has been read. */
export interface Config {
  /** Absent if there is none. */
  readonly file?: string;
  /** The file's folder, else the current one. */
  readonly folder: string;
  readonly locate: Document['locate'];
  /** The settings of `"*"`. */
  readonly shared: JsonObject;
  readonly targets: ReadonlyMap<string, JsonObject>;
  /** The members are all targets: a group within a group is spelt out. */
  readonly groups: ReadonlyMap<string, readonly string[]>;
  /** Every `key` and `clientCertificate` in the file: no target may deploy another's. */
  readonly keys: readonly unknown[];
}

/** Why a target can't have this name, if so. */
export function problemWithName(name: string): string | undefined {
  if (/^$|^[-$\s]|\s$|\*|:\/\/|\p{Cc}/u.test(name)) {
    return "a name can't be empty or a URL, start with - or $, hold *, or have spaces round it.";
  }
  return undefined;
}

export function configOf({ values, locate }: Document, folder: string, file?: string): Config {
  const top = new SettingLocation(locate, folder);
  const targets = new Map<string, JsonObject>();
  const lists = new Map<string, unknown[]>();
  let shared: JsonObject = {};

  for (const [name, value] of Object.entries(values)) {
    const place: SettingLocation = top.at(name);
    if (name === '$schema') continue;
    if (name === '*') {
      shared = isObject(value) ? value : place.fail('it must be an object of settings, in { }.');
      checkFields(shared, SETTINGS, place);
      continue;
    }
    const problem = problemWithName(name);
    if (problem) top.fail(`"${maskUrl(name)}": ${problem}`);
    if (isMisplacedSetting(name, value)) {
      place.fail(
        'this is a setting, where a target is expected.',
        'Move it into a target, or into "*" for all targets.',
      );
    }
    if (Array.isArray(value)) lists.set(name, value);
    else if (isObject(value)) targets.set(name, value);
    else if (typeof value === 'string') targets.set(name, { connection: value });
    else place.fail('a target is a URL, an object of settings, or a list of other targets.');
    checkFields(targets.get(name) ?? {}, SETTINGS, place);
  }

  const groups = new Map<string, string[]>();
  const membersOf = (name: string, within: readonly string[]): string[] => {
    const place: SettingLocation = top.at(name);
    const listed = lists.get(name) ?? [];
    if (within.includes(name)) place.fail('the group contains itself.');
    if (within.length > 100) place.fail('groups are nested too deeply.');
    if (listed.length === 0) place.fail('the group is empty.');
    const members = listed.flatMap((member) => {
      if (typeof member !== 'string') return place.fail('a group lists the names of targets.');
      if (targets.has(member)) return member;
      if (lists.has(member)) return groups.get(member) ?? membersOf(member, [...within, name]);
      return place.fail(`there is no target "${maskUrl(member)}".${didYouMean(member, targets.keys())}`);
    });
    groups.set(name, [...new Set(members)]);
    return groups.get(name) as string[];
  };
  for (const name of lists.keys()) membersOf(name, []);
  const keys = [shared, ...targets.values()].flatMap(({ key, clientCertificate }) =>
    [key ?? [], clientCertificate ?? []].flat(),
  );
  return { file, folder, locate, shared, targets, groups, keys: [...new Set(keys)] };
}

/** `"live"` or `"client"` is a fine name for a target, but `"password": "x"` must not become a folder called x. */
function isMisplacedSetting(name: string, value: unknown): boolean {
  if (!(name in SETTINGS)) return false;
  if (name === 'connection') return typeof value === 'string';
  if (Array.isArray(value)) return Array.isArray(SETTINGS[name]?.default);
  if (typeof value !== 'string') return !isObject(value);
  return !hasScheme(value) && !(SETTINGS[name]?.kind.label === 'boolean' && /[/\\$]/.test(value));
}
