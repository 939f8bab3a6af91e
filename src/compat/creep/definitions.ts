import { existsSync, statSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { isObject, type JsonObject, parseDocument, readSettingsText } from '../../config/document.ts';
import { SettingLocation } from '../../config/setting-location.ts';

const [DEFINITION, ENVIRONMENT] = ['.creep.def', '.creep.env'];

/** A definition as it was written, with the locations that its `environment` leads to. */
export interface Definition {
  readonly values: JsonObject;
  readonly place: SettingLocation;
  /** Where its relative paths start. */
  readonly folder: string;
  readonly locations: JsonObject;
  readonly locationsPlace: SettingLocation;
  /** The files that it was read from. */
  readonly files: readonly string[];
}

/** The definition in a folder, and then its cascades, in the order in which creep deploys them. */
export async function readDefinitions(top: string, cwd: string): Promise<Definition[]> {
  /** A path to a folder means the usual file in it, which need not exist. */
  const load = async (from: string, path: string, usual: string, namedAt?: SettingLocation) => {
    const named = resolve(from, path);
    if (!existsSync(named)) namedAt?.fail(`there is no ${path}.`);
    const file = statSync(named).isDirectory() ? join(named, usual) : named;
    const label = relative(cwd, file);
    const { values, locate } = parseDocument((await readSettingsText(file, label)) ?? '', label);
    return { file, values, place: new SettingLocation(locate, top) };
  };
  const open = async (value: unknown, from: string, usual: string, place: SettingLocation) => {
    if (isObject(value)) return { file: undefined, values: value, place };
    return typeof value === 'string' ? load(from, value, usual, place) : place.fail('it must be a path, or an object.');
  };

  const visit = async (
    found: Awaited<ReturnType<typeof open>>,
    from: string,
    trail: string[],
  ): Promise<Definition[]> => {
    const { file, values, place } = found;
    const folder = file ? dirname(file) : from;
    const environment = await open(values.environment ?? '.', folder, ENVIRONMENT, place.at('environment'));
    const files = [file, environment.file].filter((each) => each !== undefined);
    const all: Definition[] = [
      { values, place, folder, locations: environment.values, locationsPlace: environment.place, files },
    ];
    const cascades = values.cascades ?? [];
    if (!Array.isArray(cascades)) return place.at('cascades').fail('it must be a list, in [ ].');
    for (const [index, cascade] of cascades.entries()) {
      const at = place.at('cascades').at(index);
      const next = await open(cascade, folder, DEFINITION, at);
      if (next.file && trail.includes(next.file)) at.fail('the cascades lead round in a loop.');
      all.push(...(await visit(next, folder, next.file ? [...trail, next.file] : trail)));
    }
    return all;
  };
  const first = await load(top, '.', DEFINITION);
  return visit(first, top, [first.file]);
}
