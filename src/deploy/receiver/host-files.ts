/** The receiver's files, as the target's own login reaches them. Paths start at the site's root. */

import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';
import { unlessRefused } from '../../base/errors.ts';
import { ancestorsOf, childOf, nameOf, parentOf } from '../../base/paths.ts';
import { SHARED } from '../../model/release.ts';
import type { Target } from '../../model/target.ts';
import { applyAll, readFiles, writeFiles } from '../../remote/batches.ts';
import type { Transport } from '../../transport/transport.ts';
import { USUAL_WEB_ROOTS } from '../visitor/addresses.ts';
import { readScript, SCRIPT_NAME } from './script.ts';

export const PRIVATE_NAME = /^private-[0-9a-f]{32}$/;
/** In a data folder, every other name is a project. */
const NOT_A_PROJECT = /^\.|\.(pem|pub|php|html|grants|tmp)$/;

export interface Installation {
  readonly script: string;
  readonly text: string;
  readonly protocol: number;
  /** `DATA_DIR` as the script has it. */
  readonly dataDir: string;
  readonly dataFolder: string;
}

export function randomHex(bytes: number): string {
  return randomBytes(bytes).toString('hex');
}

export function joinPaths(folder: string, path: string): string {
  const joined = path.startsWith('/') ? posix.normalize(path) : posix.join(folder, path);
  return joined.replace(/(?<=.)\/$/, '').replace(/^\.$/, '');
}

/** The receiver in the site's root or a folder just below it: the one that the target names, if it names one. */
export async function findInstallation(
  login: Transport,
  target: Target,
  webRoot: string | undefined,
): Promise<Installation | undefined> {
  const named = target.receiver.connection && nameOf(target.receiver.connection.path.replace(/\?.*/, ''));
  const [top = []] = await login.list(['']);
  const below = top.filter(({ kind, name }) => kind !== 'file' && !name.startsWith('.')).map(({ name }) => name);
  const served = webRoot === undefined ? ['', ...below] : [webRoot];
  const folders = target.layout === 'releases' ? [SHARED] : served;
  let scripts: string[];
  if (named && SCRIPT_NAME.test(named)) {
    const paths = folders.map((folder) => childOf(folder, named));
    // A folder that the login may not enter holds no receiver of its making.
    const stats = await Promise.all(paths.map((path) => login.stat([path]).catch(unlessRefused)));
    scripts = paths.filter((_, index) => stats[index]?.[0]);
  } else {
    // Any other folder could be another site, with a receiver of its own.
    const own = folders.filter((folder) => folders.length === 1 || folder === '' || USUAL_WEB_ROOTS.includes(folder));
    const listings = await Promise.all(own.map((folder) => namesIn(login, folder)));
    scripts = own.flatMap((folder, index) =>
      (listings[index] ?? []).filter((name) => SCRIPT_NAME.test(name)).map((name) => childOf(folder, name)),
    );
  }
  for (const script of scripts) {
    const text = (await readText(login, script)) ?? '';
    const facts = readScript(text);
    if (facts) return { script, text, ...facts, dataFolder: joinPaths(parentOf(script), facts.dataDir) };
  }
  return undefined;
}

export async function namesIn(login: Transport, folder: string): Promise<string[] | undefined> {
  const [entries] = await login.list([folder]);
  return entries?.map(({ name }) => name).sort();
}

export function projectsAmong(names: readonly string[]): string[] {
  return names.filter((name) => !NOT_A_PROJECT.test(name));
}

export async function readText(login: Transport, path: string): Promise<string | undefined> {
  const [bytes] = await readFiles(login, 'head', [path]);
  return bytes?.toString();
}

/** The receiver may be in use, so it must never meet half a file. */
export async function putText(login: Transport, path: string, text: string): Promise<void> {
  const [from, backup] = [0, 1].map(() => childOf(parentOf(path), `${randomHex(16)}.tmp`)) as [string, string];
  try {
    await writeFiles(login, [[from, Buffer.from(text)]]);
    await applyAll(login, [[{ op: 'replace', from, to: path, backup }], [{ op: 'remove', path: backup }]]);
  } catch (error) {
    await login.apply([[{ op: 'remove', path: from }]]).catch(() => {});
    throw error;
  }
}

export async function makeFolders(login: Transport, path: string): Promise<void> {
  const folders = [...ancestorsOf(path), path].filter((folder) => folder !== '' && nameOf(folder) !== '..');
  await applyAll(
    login,
    folders.map((folder) => [{ op: 'mkdir', path: folder, optional: folder !== path }]),
  );
}

/**
 * A path of the login's, in a form that means the same to PHP when taken from `folder`. A chrooted login's absolute
 * paths are not the real ones, so they are made relative wherever the login's own path of the root is known.
 */
export async function pathForPhp(login: Transport, target: Target, folder: string, path: string): Promise<string> {
  const { path: root, scheme } = target.connection;
  // Stands for the folders above the root, so that `..` has something to climb.
  let base = '/?'.repeat(64);
  if (path.startsWith('/')) {
    if (scheme === 'file' || !(root.startsWith('/') || (await startsAtTop(login, root)))) return path;
    base = posix.join('/', root);
  }
  const from = posix.resolve(base, folder);
  return posix.relative(from, posix.resolve(base, path)) || '.';
}

/** Whether the login folder is `/`. */
async function startsAtTop(login: Transport, root: string): Promise<boolean> {
  const name = `.enmuster-${randomHex(8)}`;
  await applyAll(login, [[{ op: 'mkdir', path: name }]]);
  const stats = await login.stat([posix.join('/', root, name)]).catch(unlessRefused);
  await applyAll(login, [[{ op: 'rmdir', path: name }]]);
  return Boolean(stats?.[0]);
}
