/** The second half of an install: with the script and its data in place, tie them to the site and try them out. */
import { posix } from 'node:path';
import { contentOf } from '../../base/content.ts';
import { EnmusterError } from '../../base/errors.ts';
import { childOf, nameOf, parentOf } from '../../base/paths.ts';
import type { Connection, Target } from '../../model/target.ts';
import { isOutsideRoot } from '../../transport/outside.ts';
import { type ClientKey, parsePublicKey } from '../../transport/receiver/client-key.ts';
import { Endpoint } from '../../transport/receiver/endpoint.ts';
import { type Facts, Redirected, shakeHands, unproven, type Welcome } from '../../transport/receiver/handshake.ts';
import { ReceiverTransport } from '../../transport/receiver/index.ts';
import { ReceiverSession } from '../../transport/receiver/session.ts';
import { fingerprintOf } from '../../transport/receiver/wire.ts';
import type { Transport } from '../../transport/transport.ts';
import type { Job } from '../options.ts';
import type { DataFolder } from './data-folder.ts';
import { makeFolders, namesIn, pathForPhp, projectsAmong, putText, randomHex, readText } from './host-files.ts';
import { findHostLimits } from './host-limits.ts';
import { recordProof } from './same-folder.ts';
import { connectionAt } from './site-url.ts';

export interface Placed {
  readonly script: string;
  readonly data: DataFolder;
  readonly connection: Connection;
  readonly welcome: Welcome;
}

const MAX_REDIRECTS = 3;
const SHARE_THE_SITE =
  "If PHP runs as another account, put it in a group with yours, and run `chgrp -R GROUP . && chmod -R g+rwX . && find . -type d -exec chmod g+s {} +` in the site's folder.";

/** The first of the URLs at which a receiver answers. Throws the most telling error if there is none. */
export async function reach(job: Job, client: ClientKey, connections: readonly Connection[]) {
  const failures: EnmusterError[] = [];
  for (const connection of connections) {
    try {
      return await greet(job, client, connection, MAX_REDIRECTS);
    } catch (error) {
      if (!(error instanceof EnmusterError) || error.details.reason !== 'unreachable') throw error;
      failures.push(error);
    }
  }
  throw mostTelling(failures);
}

/** A page or a 404 says only that the script is not at that address. */
export function isElsewhere(error: EnmusterError): boolean {
  return /^HTTP (404|2)/.test(error.details.reply ?? '');
}

export function mostTelling(failures: readonly EnmusterError[]): EnmusterError | undefined {
  return failures.find((error) => !isElsewhere(error)) ?? failures[0];
}

/** Follows the script to another address, such as https:// or www. The login confirms who answers there. */
async function greet(
  job: Job,
  client: ClientKey,
  connection: Connection,
  redirects: number,
): Promise<{ connection: Connection; welcome: Welcome }> {
  const { target, context } = job;
  const endpoint = new Endpoint(connection, { ...target, receiver: { connection } }, context);
  try {
    return { connection, welcome: await shakeHands(endpoint, client, target.receiver.project, context.signal) };
  } catch (error) {
    if (!(error instanceof Redirected)) throw error;
    const { location } = error;
    const keepsScheme = location.protocol === 'https:' || location.protocol === `${connection.scheme}:`;
    if (redirects > 0 && keepsScheme && nameOf(location.pathname) === nameOf(connection.path)) {
      return await greet(job, client, connectionAt(location), redirects - 1);
    }
    throw error.with({
      hint: `The site redirects to ${location.origin}. Give --url the address that visitors end up at, or exempt files named enmuster-*.php from that rule.`,
    });
  } finally {
    await endpoint.close();
  }
}

/** The key that answered over HTTP must be the one that the login finds in the data folder. */
export async function checkIdentity(login: Transport, { data, connection, welcome }: Placed): Promise<void> {
  const publicKey = parsePublicKey((await readText(login, childOf(data.inner, 'receiver.pub'))) ?? '');
  if (!publicKey || fingerprintOf(publicKey) !== welcome.fingerprint) throw unproven(connection.display);
}

/** Gives the site an entry in the data folder, unless it has one. `project` is absent where the default will do. */
export async function addProject(
  login: Transport,
  target: Target,
  placed: Placed,
): Promise<{ project?: string; entry: string; added: boolean }> {
  const { script, data, welcome } = placed;
  const { facts } = welcome;
  const { project } = target.receiver;
  if ('ownPaths' in facts && facts.ownPaths.includes(script)) return { project, entry: facts.entry, added: false };
  const projects = projectsAmong((await namesIn(login, data.inner)) ?? []);
  if (project !== undefined && projects.includes(project)) {
    throw new EnmusterError('config', `The receiver's project "${project}" is not this target's folder.`, {
      reply: 'error' in facts ? facts.error : undefined,
      hint: 'Give "project" another name.',
    });
  }
  // Beside other projects, `default` would capture the clients that name none.
  const ownName = `${target.name.replace(/[^\w-]+/g, '-')}-${randomHex(2)}`;
  const name = project ?? (projects.length > 0 ? ownName : undefined);
  if (projectsAmong([name ?? 'default']).length === 0 || name?.includes('/')) {
    throw new EnmusterError('config', `"${name}" can't be a project's name.`, { hint: 'Use letters, digits and -.' });
  }
  const root = posix.join(
    '/',
    facts.scriptFolder,
    ...parentOf(script)
      .split('/')
      .map((part) => part && '..'),
  );
  const path = posix.relative(posix.join('/', facts.dataFolder), root);
  await putText(login, childOf(data.inner, name ?? 'default'), `${path}\n`);
  return { project: name, entry: name ?? 'default', added: true };
}

export async function grantStateDir(login: Transport, target: Target, placed: Placed, entry: string): Promise<void> {
  const { stateDir } = target;
  if (!isOutsideRoot(stateDir)) return;
  await makeFolders(login, stateDir);
  const file = childOf(placed.data.inner, `${entry}.grants`);
  const lines = ((await readText(login, file)) ?? '').split(/\r?\n/).filter(Boolean);
  if (lines.some((line) => line.split(' => ')[0]?.trim() === stateDir)) return;
  const path = await pathForPhp(login, target, '', stateDir);
  await putText(login, file, [...lines, path === stateDir ? path : `${stateDir} => ${path}`, ''].join('\n'));
}

/** Proves that PHP and the login see the same folders, and that each can change what the other makes. */
export async function tryOut(login: Transport, { target, context }: Job, placed: Placed): Promise<Facts> {
  const session = await ReceiverSession.open(new Endpoint(placed.connection, target, context), target, context);
  try {
    for (const { message, cure, isFatal } of await findHostLimits(session, target)) {
      if (isFatal) throw new EnmusterError('upload', message, { hint: cure });
      context.warn(`${message} ${cure}`);
    }
    const [top = []] = await login.list(['']);
    const hasState = isOutsideRoot(target.stateDir) || (await login.stat([target.stateDir]))[0];
    for (const folder of hasState ? ['', target.stateDir] : ['']) {
      const path = childOf(folder, `.enmuster-${randomHex(8)}`);
      const [made] = await session.each('apply', [{ op: 'mkdir', path }]);
      if (folder !== '' && /No such file/.test(made?.error ?? '')) throw differentFolders(folder);
      if (made?.error !== undefined) {
        throw new EnmusterError('upload', `PHP cannot write in ${folder || "the site's root"}.`, {
          reply: made.error,
          hint: SHARE_THE_SITE,
        });
      }
      const file = childOf(path, 'probe');
      const [seen] = await login.stat([path]);
      const [written] = seen ? await login.upload([{ path: file, content: contentOf('probe') }]) : [];
      await session.each('apply', [
        { op: 'remove', path: file },
        { op: 'rmdir', path },
      ]);
      if (!seen) throw differentFolders(folder);
      if (written instanceof EnmusterError) {
        context.warn('PHP runs as another account, so the login may be unable to change what the receiver deploys.');
      }
    }
    const folders = top.filter(({ kind, name }) => kind === 'folder' && !name.startsWith('.enmuster'));
    const items = folders.map(({ name }) => ({ path: name }));
    const results = await session.each<boolean>('writable', items);
    const closed = items.filter((_, index) => results[index]?.value === false).map(({ path }) => path);
    if (closed.length > 0)
      context.warn(
        `PHP cannot write in ${closed.join(', ')}: a push that changes files there will fail. ${SHARE_THE_SITE}`,
      );
    await recordProof(new ReceiverTransport(session), target, session.facts);
    return session.facts;
  } finally {
    await session.close();
  }
}

function differentFolders(folder: string): EnmusterError {
  return new EnmusterError('config', `PHP and the login mean different folders by ${folder || 'the root'}.`, {
    hint: 'A link on the way can do this. Use real paths in "connection" and "stateDir". If this site is a copy, give --url its own address.',
  });
}
