import { dirname } from 'node:path';
import { findUpwards } from '../../config/index.ts';

/** The nearest folder with one of creep's files. A definition may hold its locations itself. */
export function findCreep(start: string): string | undefined {
  const folders = ['.creep.env', '.creep.def']
    .flatMap((name) => findUpwards(name, start) ?? [])
    .map((file) => dirname(file));
  return folders.sort((a, b) => b.length - a.length)[0];
}
