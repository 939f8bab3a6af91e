import { dirname } from 'node:path';
import { readSettingsFile } from '../../config/document.ts';
import { findUpwards } from '../../config/index.ts';

/** The nearest folder that has creep's locations, in `.creep.env` or by way of `.creep.def`. */
export async function findCreep(start: string): Promise<string | undefined> {
  const [environment, definition] = ['.creep.env', '.creep.def'].map((name) => findUpwards(name, start));
  const bytes = definition === undefined ? undefined : await readSettingsFile(definition);
  // The zeros are those of UTF-16.
  const leadsToLocations = /environment|cascades/.test(bytes?.toString('latin1').replaceAll('\0', '') ?? '');
  const folders = [environment, leadsToLocations ? definition : undefined].flatMap((file) =>
    file ? dirname(file) : [],
  );
  return folders.sort((a, b) => b.length - a.length)[0];
}

/** Failing that, a definition still says what was held back: `.creep.env` is seldom committed. */
export async function findCreepRules(start: string): Promise<string | undefined> {
  const definition = findUpwards('.creep.def', start);
  return (await findCreep(start)) ?? (definition && dirname(definition));
}
