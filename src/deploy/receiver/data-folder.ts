import { posix } from 'node:path';
import { EnmusterError, unlessRefused } from '../../base/errors.ts';
import { childOf, nameOf, parentOf } from '../../base/paths.ts';
import type { Target } from '../../model/target.ts';
import { applyAll, withMarker, writeFiles } from '../../remote/batches.ts';
import { treeRemoval } from '../../remote/walk.ts';
import { parsePublicKey } from '../../transport/receiver/client-key.ts';
import { fingerprintOf } from '../../transport/receiver/wire.ts';
import type { Transport } from '../../transport/transport.ts';
import { joinPaths, makeFolders, namesIn, PRIVATE_NAME, putText, randomHex, readText } from './host-files.ts';

/** The private folder's name is the defence. These only keep a web server from listing it. */
const COVERS = { 'index.html': '', '.htaccess': '<IfModule mod_autoindex.c>\nIndexIgnore *\n</IfModule>\n' };

export interface DataFolder {
  /** What the script names. */
  readonly outer: string;
  /** Where keys and projects are: a private folder within `outer`, or in a set-up by hand `outer` itself. */
  readonly inner: string;
}

export interface NamedKey {
  readonly name: string;
  readonly publicPem: string;
  readonly fingerprint: string;
  /** Fingerprints of keys that this one replaces. */
  readonly retired: readonly string[];
}

/**
 * The places to try, best first: the login folder, the folder above the web root, and the site's root. `served` is
 * the site path that `siteUrl` shows.
 */
export function dataFolderChoices({ connection }: Target, siteUrl: URL, served: string): string[] {
  const name = `.enmuster-receiver-${randomHex(8)}`;
  const depthOf = (path: string) => path.split('/').filter((part) => part && part !== '..').length;
  const depth = depthOf(connection.path.replaceAll('\\', '/'));
  const aboveWebRoot = Math.max(0, depthOf(siteUrl.pathname) - depthOf(served) + 1);
  const fromLoginFolder = !/^(file|davs?)$/.test(connection.scheme) && !/^(\/|\.\.)/.test(connection.path);
  const levels = depth < aboveWebRoot ? [] : fromLoginFolder ? [depth, aboveWebRoot] : [aboveWebRoot];
  return [...new Set([...levels, 0])].map((level) => '../'.repeat(level) + name);
}

/** `undefined` if there is none yet. Refuses a folder that is in use for something else. */
export async function findDataFolder(login: Transport, outer: string): Promise<DataFolder | undefined> {
  const names = (await namesIn(login, outer)) ?? [];
  const hidden = names.findLast((name) => PRIVATE_NAME.test(name));
  if (hidden) return { outer, inner: childOf(outer, hidden) };
  if (names.includes('receiver.pub')) return { outer, inner: outer };
  if (names.every((name) => Object.hasOwn(COVERS, name)) && nameOf(outer).startsWith('.enmuster')) return undefined;
  if (names.length === 0) return undefined;
  throw new EnmusterError('usage', `${outer || 'The root'} holds other files, so it can't be the data folder.`, {
    hint: 'Give --data-dir a new or empty folder.',
  });
}

export async function createDataFolder(login: Transport, outer: string): Promise<DataFolder> {
  await makeFolders(login, outer);
  const inner = childOf(outer, `private-${randomHex(16)}`);
  await applyAll(login, [[{ op: 'mkdir', path: inner }]]);
  for (const [name, text] of Object.entries(COVERS)) {
    // Some hosts refuse dot files.
    await writeFiles(login, [[childOf(outer, name), Buffer.from(text)]]).catch(() => {});
  }
  return { outer, inner };
}

/**
 * For a PHP that runs as another account: lets in the folder's group, and others too where its owner has made the
 * outer folder that open.
 */
export async function shareDataFolder(login: Transport, { outer, inner }: DataFolder): Promise<void> {
  const [stat] = await login.stat([outer], true);
  const isOpenToAll = ((stat?.mode ?? 0) & 0o002) !== 0;
  await login.apply([[{ op: 'chmod', path: inner, mode: isOpenToAll ? 0o2777 : 0o2770 }]]);
}

/** Whether the project's entry leads to the login's root. A copy of a site has a script that names the original's. */
export async function leadsHere(login: Transport, target: Target, entryFile: string, mayWrite: boolean) {
  const text = (await readText(login, entryFile).catch(unlessRefused))?.trim();
  if (!text) return true;
  const root = joinPaths(parentOf(entryFile), text);
  // Stands for the folders above the root, so that `..` has something to climb.
  const base = posix.resolve('/?'.repeat(64), target.connection.path.replaceAll('\\', '/'));
  const [ours, theirs] = [base, posix.resolve(base, root)].map((path) => path.split('/').reverse()) as [
    string[],
    string[],
  ];
  if (!mayWrite) return ours.every((name, index) => name === '?' || name === theirs[index]);
  if (ours.join() === theirs.join()) return true;
  return withMarker(login, async (marker) =>
    Boolean((await login.stat([childOf(root, marker)]).catch(unlessRefused))?.[0]),
  );
}

/** Only for one of our making, which has a private folder. `keepsOuter` is for a folder that was there before. */
export async function removeDataFolder(
  login: Transport,
  { outer, inner }: DataFolder,
  keepsOuter = false,
): Promise<void> {
  await applyAll(login, [
    ...(await treeRemoval(login, [inner])),
    Object.keys(COVERS).map((name) => ({ op: 'remove', path: childOf(outer, name), optional: true })),
    keepsOuter ? [] : [{ op: 'rmdir', path: outer, optional: true }],
  ]);
  if ((await login.stat([inner]))[0]) {
    throw new EnmusterError('upload', `Could not remove all of ${outer}.`, {
      hint: "PHP may have made files there as another account. Remove the folder in the host's file manager.",
    });
  }
}

/** Takes out the keys that it replaces, and never overwrites someone else's. Returns the name of its `.pem`. */
export async function addClientKey(login: Transport, { inner }: DataFolder, key: NamedKey) {
  const held = new Map<string, string | undefined>();
  for (const name of ((await namesIn(login, inner)) ?? []).filter((name) => name.endsWith('.pem'))) {
    const publicKey = parsePublicKey((await readText(login, childOf(inner, name))) ?? '');
    held.set(name, publicKey && fingerprintOf(publicKey));
  }
  const namesOf = (fingerprints: readonly string[]) =>
    [...held.keys()].filter((name) => fingerprints.includes(held.get(name) ?? ''));
  const retired = namesOf(key.retired);
  const [present] = namesOf([key.fingerprint]);
  const taken = held.has(`${key.name}.pem`) && !retired.includes(`${key.name}.pem`);
  const name = present ?? (taken ? `${key.name}-${randomHex(2)}.pem` : `${key.name}.pem`);
  if (!present) await putText(login, childOf(inner, name), key.publicPem);
  const stale = retired.filter((old) => old !== name);
  await applyAll(login, [stale.map((old) => ({ op: 'remove', path: childOf(inner, old) }))]);
  return { name, added: !present };
}

/** Whether `clean` leaves a folder in the site alone, over any transport. */
export function isSpared(folder: string): boolean {
  return /(^|\/)\.enmuster/.test(folder);
}

export function cleanable(folder: string): EnmusterError {
  return new EnmusterError('usage', `${folder} is inside the site, where \`clean\` would remove it.`, {
    hint: 'Give --data-dir a folder outside, such as ../enmuster-data, or one whose name starts with .enmuster-.',
  });
}
