import { EnmusterError } from '../../base/errors.ts';
import { ancestorsOf, childOf } from '../../base/paths.ts';
import type { Client } from './client.ts';
import { stat } from './lookup.ts';
import { refusal } from './refusals.ts';
import { isDone, type Reply } from './replies.ts';

/** `Transport.prepareRoot`. */
export async function prepareRoot(client: Client, create: boolean): Promise<void> {
  const { root, home } = client;
  const { path } = client.server.target.connection;
  const absolute = path.startsWith('/');
  const other = absolute ? childOf(home, path.slice(1)) : `/${path}`;
  const [entered, otherEntered] = (await client.ask([[`CWD ${client.at('')}`, `CWD ${other}`]])).flat() as [
    Reply,
    Reply,
  ];
  if (isDone(entered)) return;
  if ((await stat(client, ['']))[0]) throw refusal('upload', 'enter the folder', root, entered);
  if (isDone(otherEntered)) {
    const meant = absolute ? `host/${path.slice(1)}, with one slash` : `host//${path}, with two slashes`;
    throw new EnmusterError('config', `${root} does not exist on the host, but ${other} does.`, {
      hint: `For ${other}, write ${meant}. For ${root}, make that folder first.`,
    });
  }
  if (!create) return;
  const [made, check] = (
    await client.ask([[...[...ancestorsOf(root), root].map((folder) => `MKD ${folder}`), `CWD ${root}`]])
  )
    .flat()
    .slice(-2) as [Reply, Reply];
  if (!isDone(check)) throw refusal('upload', 'make the folder', root, isDone(made) ? check : made);
}
