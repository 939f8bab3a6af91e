import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { onTestFinished } from 'vitest';
import { collect } from '../../src/base/content.ts';
import { openSource } from '../../src/source/open.ts';
import { tempFolder, testContext } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { testTarget } from '../support/target.ts';

/** Opens a source until the test ends. `source` is a path below `folder`; the rest are its settings. */
export async function open(folder, { source = '.', options = {}, context = testContext(), ...settings } = {}) {
  const target = testTarget({
    connection: { scheme: 'file', path: '/unused' },
    baseFolder: folder,
    source: { path: join(folder, source), ...settings },
  });
  const opened = await openSource(target.source, options, context);
  onTestFinished(() => opened.close());
  return opened;
}

export async function snapshotOf(folder, { deployed, ...settings } = {}) {
  return (await open(folder, settings)).snapshot(deployed);
}

/** A snapshot as `{path: text}`. A link is `-> target`, and an empty folder `/`. */
export async function textsOf(snapshot) {
  const show = async ([path, { kind, content }]) => {
    const text = (await collect(content.open())).toString();
    return [path, { file: text, link: `-> ${text}`, folder: '/' }[kind]];
  };
  return Object.fromEntries(await Promise.all([...snapshot.entries].map(show)));
}

export async function filesOf(folder, settings) {
  return textsOf(await snapshotOf(folder, settings));
}

/** What a push of this snapshot would record. */
export function manifestOf(snapshot) {
  return new Map(
    [...snapshot.entries].map(([path, { kind, id, size, mode, recipe }]) => [path, { kind, id, size, mode, recipe }]),
  );
}

export function failureOf(promise) {
  return promise.then(
    () => Promise.reject(new Error('It did not fail.')),
    (error) => error,
  );
}

export function cloneOf(repo, ...flags) {
  const folder = join(tempFolder(), 'clone');
  repo.git('clone', '-q', ...flags, pathToFileURL(repo.folder).href, folder);
  return folder;
}

export function withoutGit() {
  return testContext({ env: { PATH: tempFolder() } });
}

export function folderWith(files, links = {}) {
  const folder = tempFolder();
  writeTree(folder, files);
  addLinks(folder, links);
  return folder;
}

export function addLinks(folder, links) {
  for (const [path, target] of Object.entries(links)) symlinkSync(target, join(folder, path));
}
