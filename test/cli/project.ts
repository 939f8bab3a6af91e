import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { runCli, startCli } from '../support/cli.ts';
import { tempFolder } from '../support/context.ts';
import { readTree, testRepo } from '../support/repo.ts';

export const SITE = { 'index.html': 'home', 'css/site.css': 'style' };

/** A repository with a config. Each target that is an object deploys to a folder of its own, unless it says otherwise. */
export function project(targets = { production: {} }, files = SITE, configPath = '.enmuster.env') {
  const hosts = tempFolder();
  const root = (name = 'production') => join(hosts, name);
  const configOf = (settings) => {
    const filled = Object.entries(settings).map(([name, own]) => [
      name,
      Array.isArray(own) ? own : { connection: root(name), ...own },
    ]);
    return { [configPath]: JSON.stringify(Object.fromEntries(filled)) };
  };
  const repo = testRepo({ ...files, ...configOf(targets) });
  const where = ({ env, cwd = '' } = {}) => ({ cwd: join(repo.folder, cwd), env: { ...repo.env, ...env } });
  return {
    ...repo,
    root,
    configOf,
    hosted: (name) => readTree(root(name)),
    run: (line, options) => runCli(Array.isArray(line) ? line : line.split(' '), where(options)),
    start: (line, options) => startCli(line.split(' '), where(options)),
  };
}

/** A command that stays running until it is let go, to hold a deploy at one step. */
export function gate() {
  const folder = tempFolder();
  return {
    command: `touch ${folder}/in; while [ -e ${folder}/in ] && [ ! -e ${folder}/out ]; do sleep 0.05; done`,
    reached: () => expect.poll(() => existsSync(join(folder, 'in')), { timeout: 60_000 }).toBe(true),
    open: () => writeFileSync(join(folder, 'out'), ''),
  };
}
