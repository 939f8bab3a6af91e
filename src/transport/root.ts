import { EnmusterError } from '../base/errors.ts';
import { parentOf } from '../base/paths.ts';
import type { Target } from '../model/target.ts';
import { withSetgidOf } from './posix-host.ts';
import type { Transport } from './transport.ts';

export type RootSettings = Pick<Target, 'connection' | 'folderMode'>;

/** `Transport.prepareRoot`, for a host with a login folder, where the root's path has two readings. `host` starts there. */
export async function prepareRoot({ connection, folderMode }: RootSettings, create: boolean, host: Transport) {
  const { path: root, display } = connection;
  if (root === '' || root === '/') return;
  const other = root.startsWith('/') ? root.slice(1) : `/${root}`;
  const [here, there] = await Promise.all([isFolder(host, root), isFolder(host, other).catch(() => false)]);
  if (here) return;
  if (there) {
    const describe = (path: string) => (path.startsWith('/') ? path : `${path} in the login folder`);
    const origin = /^\w+:\/\/[^/]*/.exec(display)?.[0] ?? '';
    // In git-ftp's settings, a single slash after an SSH host is absolute.
    const fromLogin = display.startsWith('ftp') ? '' : '~/';
    const urlOf = (path: string) => `${origin}/${path.startsWith('/') ? '' : fromLogin}${path}`;
    throw new EnmusterError('config', `The host has no folder ${describe(root)}, but it has ${describe(other)}.`, {
      hint: `If you mean that one, write ${urlOf(other)}. If you mean ${urlOf(root)}, make its folder first.`,
    });
  }
  if (create) await makeWithParents(root, host, folderMode);
}

/** Makes only what is missing, since the folders above a root are often read-only. */
export async function makeWithParents(folder: string, host: Transport, mode?: number): Promise<void> {
  const parent = parentOf(folder);
  if (parent !== '' && parent !== '/' && !(await isFolder(host, parent))) await makeWithParents(parent, host, mode);
  const [failure] = await host.apply([[{ op: 'mkdir', path: folder }]]);
  if (failure) throw failure.error;
  if (mode === undefined) return;
  const [made] = await host.stat([folder], true);
  await host.apply([[{ op: 'chmod', path: folder, mode: withSetgidOf(made, mode) }]]);
}

async function isFolder(host: Transport, path: string): Promise<boolean> {
  const [found] = await host.stat([path]);
  return found?.kind === 'link' ? (await host.stat([`${path}/.`]))[0] !== undefined : found?.kind === 'folder';
}
