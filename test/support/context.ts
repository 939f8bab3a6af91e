import { chmodSync, mkdtempSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { removeFolder } from './remove-folder.js';

/** A folder that goes when the running test ends. */
export function tempFolder() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'enmuster-test-')));
  chmodSync(folder, 0o755);
  onTestFinished(() => removeFolder(folder));
  return folder;
}

/** An environment that shares nothing with the person running the tests. */
export function isolatedEnv(home, extra = {}) {
  return {
    PATH: process.env.PATH,
    HOME: home,
    USERPROFILE: home,
    LANG: 'C.UTF-8',
    GIT_CONFIG_NOSYSTEM: '1',
    GIT_AUTHOR_NAME: 'Test',
    GIT_AUTHOR_EMAIL: 'test@site.test',
    GIT_COMMITTER_NAME: 'Test',
    GIT_COMMITTER_EMAIL: 'test@site.test',
    ...extra,
  };
}

/** A `Context` that records what it is told. */
export function testContext(overrides = {}) {
  const home = overrides.env?.HOME ?? tempFolder();
  const context = {
    cwd: home,
    warnings: [],
    details: [],
    traced: [],
    secrets: [],
    warn: (message) => context.warnings.push(message),
    detail: (message) => context.details.push(message),
    trace: (line) => context.traced.push(line),
    conceal: (secret) => context.secrets.push(secret),
    ...overrides,
    env: isolatedEnv(home, overrides.env),
  };
  return context;
}
