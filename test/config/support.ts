import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadConfig, selectTargets } from '../../src/config/index.ts';
import { tempFolder, testContext } from '../support/context.ts';

/** A folder with a config, given as an object, text or bytes. */
export function project(config, overrides = {}) {
  const folder = overrides.cwd ?? tempFolder();
  const file = join(folder, '.enmuster.env');
  const isRaw = typeof config === 'string' || Buffer.isBuffer(config);
  if (config !== undefined) writeFileSync(file, isRaw ? config : JSON.stringify(config, null, 2));
  const context = testContext({ cwd: folder, ...overrides });
  const select = async (names = [], options = {}) =>
    selectTargets(await loadConfig({}, context), names, options, context);
  return { folder, file, context, select, target: async (...names) => (await select(names))[0].targets[0] };
}

export function targetWith(settings, overrides) {
  const site = typeof settings === 'string' ? settings : { connection: 'ftp://u@host/www', ...settings };
  return project({ site }, overrides).target();
}

export function failureOf(promise) {
  return promise.then(
    () => Promise.reject(new Error('It should have failed.')),
    (error) => error,
  );
}

/** All that would be shown of an error. */
export function textOf(error) {
  return `${error.message} ${JSON.stringify(error.details)}`;
}
