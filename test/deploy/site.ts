import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder, testContext } from '../support/context.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';
import { testTarget } from '../support/target.ts';

/**
 * A repository and a host to deploy it to: a local folder, unless `remote` is a `{root, target, env?, own?}`.
 * `job(settings, more)` makes the first argument of an operation.
 */
export function testSite(files, settings = {}, remote = undefined) {
  const repo = testRepo(files);
  const root = remote?.root ?? tempFolder();
  const context = testContext({ env: remote?.env });
  const events = [];
  const sent = [];
  const base = remote?.target ?? { connection: { scheme: 'file', path: root } };
  const store = () => join(root, settings.stateDir ?? '.enmuster', 'store');
  const site = {
    repo,
    root,
    context,
    events,
    /** The size of each site file uploaded, whole or in part. */
    sent,
    job: (overrides = {}, { wrapTransport = (transport) => transport, ...more } = {}) => ({
      target: testTarget({ baseFolder: repo.folder, ...base, ...settings, ...overrides }),
      context,
      emit: (event) => events.push(event),
      wrapTransport: (transport) => wrapTransport(recordingUploads(transport, sent)),
      ...more,
    }),
    tree: () => readTree(root),
    at: (path) => join(root, path),
    put(changes) {
      writeTree(root, changes);
      remote?.own?.(root);
    },
    lockName: () => readdirSync(store()).find((name) => /^[0-9a-f]{32}/.test(name)),
    privatePath: (...path) => join(store(), site.lockName(), ...path),
    isLocked: () => existsSync(store()) && /~\d+~/.test(site.lockName()),
    /** The texts of all backed-up files. */
    backups: () =>
      Object.entries(readTree(site.privatePath('backups')))
        .filter(([path]) => !path.endsWith('/journal'))
        .map(([, text]) => text)
        .sort(),
    notes: () => events.filter(({ type }) => type === 'note').map(({ message }) => message),
    output: () => events.map(({ text }) => text ?? '').join(''),
  };
  return site;
}

export function override(transport, methods) {
  return new Proxy(transport, {
    get: (inner, name) => methods[name] ?? (typeof inner[name] === 'function' ? inner[name].bind(inner) : inner[name]),
  });
}

function recordingUploads(transport, sent) {
  return override(transport, {
    upload(files, signal) {
      const ofSite = files.filter(({ path }) => path.includes('/stage/') || !/(^|\/)(store|new-\w+)\//.test(path));
      sent.push(...ofSite.map(({ content, offset = 0 }) => content.size - offset));
      return transport.upload(files, signal);
    },
  });
}

/** The folders below `root`, apart from ours. */
export function foldersIn(root) {
  return readdirSync(root, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .map((entry) =>
      join(entry.parentPath, entry.name)
        .slice(root.length + 1)
        .replaceAll('\\', '/'),
    )
    .filter((path) => !path.startsWith('.enmuster'))
    .sort();
}

/** What an operation threw. */
export function failure(promise) {
  return promise.then(
    (result) => {
      throw new Error(`Expected a failure, but got ${JSON.stringify(result)}`);
    },
    (error) => error,
  );
}

export function answering(context, answer) {
  const questions = [];
  const ask = async (question) => {
    questions.push(question);
    return answer;
  };
  return { questions, context: { ...context, prompter: { confirm: ask, pick: ask } } };
}
