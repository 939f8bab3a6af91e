import { resolve } from 'node:path';
import { download } from '../../src/deploy/downloading/download.ts';
import { pull } from '../../src/deploy/downloading/pull.ts';
import { push } from '../../src/deploy/push.ts';
import { tempFolder, testContext } from '../support/context.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';
import { testTarget } from '../support/target.ts';

/** A repository with a target: a folder on this machine, unless `root` and a `connection` are given. */
export function site(files, { root = tempFolder(), initArgs, env, source = {}, ...settings } = {}) {
  const repo = testRepo(files, initArgs);
  const target = testTarget({
    connection: { scheme: 'file', path: root },
    baseFolder: repo.folder,
    source: { ...source, path: resolve(repo.folder, source.path ?? '.') },
    ...settings,
  });
  const context = testContext({ env });
  const run = (operation) => (options, job) => operation({ target, context, ...job }, options);
  return {
    ...repo,
    root,
    target,
    context,
    push: run(push),
    pull: run(pull),
    download: run(download),
    hotFix: (changes) => writeTree(root, changes),
    write: (changes) => writeTree(repo.folder, changes),
    local: () => readTree(repo.folder),
    hosted: () => readTree(root),
  };
}

export async function deployedSite(files, settings) {
  const made = site(files, settings);
  await made.push();
  return made;
}

export const actionsOf = ({ changes }) => changes.map(({ action, path }) => `${action} ${path}`);
export const skipsOf = ({ skipped }) => skipped.map(({ reason, path }) => `${reason} ${path}`);

/** A job's field that replaces some of the transport's methods. Each gets the real transport first. */
export function tampered(methods) {
  const wrapTransport = (real) =>
    new Proxy(real, {
      get: (_, name) => {
        if (Object.hasOwn(methods, name)) return (...args) => methods[name](real, ...args);
        return typeof real[name] === 'function' ? real[name].bind(real) : real[name];
      },
    });
  return { wrapTransport };
}
