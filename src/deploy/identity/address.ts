/** State inside the site's root goes wherever the site goes. State outside it has to know which folder it describes. */

import { posix } from 'node:path';
import { EnmusterError, unlessRefused } from '../../base/errors.ts';
import type { SiteAddress, SiteState } from '../../model/history.ts';
import type { Manifest } from '../../model/manifest.ts';
import type { Target } from '../../model/target.ts';
import { statAll, withMarker } from '../../remote/batches.ts';
import { sha256 } from '../../remote/envelope.ts';
import { connect } from '../../transport/connect.ts';
import { isOutsideRoot } from '../../transport/outside.ts';
import type { Transport } from '../../transport/transport.ts';
import { pathsHolding } from '../transaction/compare.ts';
import type { Session } from '../transaction/session.ts';

const MOST_ADDRESSES = 12;
const SAMPLE = 20;

/** Whether a copy of the site would share this state, rather than have a copy of it. */
export function isApart({ state }: Target, stateDir: string): boolean {
  return isOutsideRoot(stateDir) || state === 'local';
}

export async function addressOf({ connection, receiver, credentials }: Target): Promise<SiteAddress> {
  const { scheme, host, port, path, instance } = connection;
  const isReceiver = scheme.startsWith('http');
  const root = path.replaceAll('\\', '/').replace(/(?<=.)\/+$/, '');
  const service = scheme.replace('sftp', 'ssh').slice(0, 3);
  // Each account may start in a folder of its own.
  const who = isReceiver ? [receiver.project, instance] : scheme !== 'file' && (await credentials.user());
  const key = sha256(JSON.stringify([service, host.toLowerCase(), port, who, root])).slice(0, 16);
  return isReceiver ? { key } : { key, root };
}

/** The state's addresses, with this target's among them. Throws if it leads to another folder. A known one is free. */
export async function provenAddresses(session: Session, state: SiteState): Promise<readonly SiteAddress[]> {
  const { addresses = [], manifest } = state;
  const ours = await addressOf(session.target);
  if (addresses.some(({ key }) => key === ours.key)) return addresses;
  if (manifest.size === 0) return [ours];
  session.context.detail(`Checking, this once, that the state describes ${session.target.connection.display}.`);
  if (!(await holdsSite(session, manifest))) {
    throw otherSite(session.target, addresses.findLast(({ root }) => root !== undefined)?.root, 'lacks its files');
  }
  const still: SiteAddress[] = [];
  for (const address of addresses) {
    const folder = await lookAt(session, wayTo(address, ours, session.target.stateDir));
    if (folder === 'another') throw otherSite(session.target, address.root, 'is a copy');
    if (folder !== 'gone') still.push(address);
  }
  return [...still, ours].slice(-MOST_ADDRESSES);
}

/** The newest files tell a site from an old copy of it. Some may have been edited on the host. */
async function holdsSite(session: Session, manifest: Manifest): Promise<boolean> {
  const sample = [...manifest].sort(([, a], [, b]) => (b.mtime ?? 0) - (a.mtime ?? 0)).slice(0, SAMPLE);
  const stats = await statAll(
    session.transport,
    sample.map(([path]) => path),
  );
  if (stats.size < sample.length / 2) return false;
  const comparisons = sample.map(([path, entry]) => ({ path, entry, stat: stats.get(path) }));
  return (await pathsHolding(session, comparisons)).size >= sample.length / 4;
}

/** The path from our root to theirs, where the two addresses show one. */
function wayTo({ root: theirs }: SiteAddress, { root: ours }: SiteAddress, stateDir: string): string | undefined {
  if (theirs === undefined || ours === undefined) return undefined;
  const climb = /^(\.\.\/)*/.exec(stateDir)?.[0] ?? '';
  if (climb === '') {
    const isComparable = theirs.startsWith('/') === ours.startsWith('/');
    return (isComparable && posix.relative(posix.join('/', ours), posix.join('/', theirs))) || undefined;
  }
  // Both climb to the same folder, however each route spells the way there.
  const levels = climb.length / '../'.length;
  const [to, from] = [theirs, ours].map((root) => root.split('/').filter(Boolean).slice(-levels).join('/'));
  return to === from || to?.split('/').length !== levels || to === '' ? undefined : climb + to;
}

type Sighting = 'another' | 'gone' | 'maybe ours';

async function lookAt(
  { root: transport, target, context, dryRun }: Session,
  way: string | undefined,
): Promise<Sighting> {
  if (way === undefined) return 'maybe ours';
  // Asked for as the root, a link is followed.
  const self = posix.join('..', posix.basename(target.connection.path.replaceAll('\\', '/')));
  if (transport.capabilities.protocol !== 'receiver') return compareRoots(transport, way, self, dryRun);
  // A receiver sees nothing beside its root, and a machine that has only its key can't log in.
  const login = await connect(target, { ...context, prompter: undefined }).catch(() => undefined);
  return login ? compareRoots(login, way, self, dryRun).finally(() => login.close()) : 'maybe ours';
}

/** A link such as `www` is our own folder under another name. Not every protocol shows links, so a marker decides. */
async function compareRoots(host: Transport, way: string, self: string, dryRun: boolean): Promise<Sighting> {
  const stats = await host.stat([way, self]).catch(unlessRefused);
  if (!stats) return 'maybe ours';
  const [theirs, ours] = stats;
  if (!theirs) return 'gone';
  const isOurs = dryRun
    ? theirs.kind === 'link' || ours?.kind === 'link'
    : await withMarker(host, async (marker) => (await host.stat([`${way}/${marker}`]))[0] !== undefined);
  return isOurs ? 'maybe ours' : 'another';
}

function otherSite({ name, stateDir, connection }: Target, root: string | undefined, how: string): EnmusterError {
  const site = root ? `the site in ${root}` : 'another site';
  return new EnmusterError('config', `The state in ${stateDir} belongs to ${site}, and ${connection.display} ${how}.`, {
    hint: `Nothing was changed. For a second site, give it a "stateDir" of its own. If the site has moved here, run \`git enmuster verify ${name} --moved\`, with --repair to send what is missing.`,
  });
}
