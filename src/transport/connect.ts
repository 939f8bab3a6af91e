import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import type { Scheme, Target } from '../model/target.ts';
import type { OpenTransport, Transport } from './transport.ts';

/** Loaded late: a push pays only for the protocol that it uses. */
const TRANSPORTS: Partial<Record<Scheme, () => Promise<{ open: OpenTransport }>>> = {
  dav: () => import('./webdav/index.ts'),
  davs: () => import('./webdav/index.ts'),
  file: () => import('./file/index.ts'),
  http: () => import('./receiver/index.ts'),
  https: () => import('./receiver/index.ts'),
  ftp: () => import('./ftp/index.ts'),
  ftpes: () => import('./ftp/index.ts'),
  ftps: () => import('./ftp/index.ts'),
  sftp: () => import('./sftp/index.ts'),
  ssh: () => import('./shell/index.ts'),
};

/** One try at the target's `connection`, with no wrapper. */
export async function connect(target: Target, context: Context): Promise<Transport> {
  const load = TRANSPORTS[target.connection.scheme];
  if (!load) throw new EnmusterError('protocol', `No transport for ${target.connection.scheme}://.`);
  return (await load()).open(target, context);
}
