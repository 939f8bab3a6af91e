/** A receiver stands in for `connection` only once the two are seen to reach one folder. */

import { createHash } from 'node:crypto';
import { together } from '../../base/concurrency.ts';
import { asEnmusterError, EnmusterError, unlessRefused } from '../../base/errors.ts';
import { childOf, nameOf } from '../../base/paths.ts';
import type { Target } from '../../model/target.ts';
import { applyAll, withMarker, writeFiles } from '../../remote/batches.ts';
import { isOutsideRoot } from '../../transport/outside.ts';
import type { Facts } from '../../transport/receiver/handshake.ts';
import type { Transport } from '../../transport/transport.ts';
import type { Job } from '../options.ts';
import { makeFolders, namesIn } from './host-files.ts';

/** An empty file in the state folder, whose name says which receiver, address and user were proved to match. */
const PROOF_NAME = /^served-1-[0-9a-f]{32}-[0-9a-f]{8}$/;
const COMPARED_FILES = 20;

export class NotThisFolder extends EnmusterError {}

export interface BothRoutes {
  readonly receiver: Transport;
  readonly facts: Facts;
  login(): Promise<Transport>;
}

/** Throws if the receiver serves another folder. It takes one call, unless this is the first time. */
export async function requireSameFolder(
  { target, context }: Pick<Job, 'target' | 'context'>,
  routes: BothRoutes,
  mayWrite: boolean,
): Promise<void> {
  const { receiver, facts } = routes;
  const [[entries = []], user] = await together([receiver.list([target.stateDir]), target.credentials.user()]);
  const proofs = entries.map(({ name }) => name).filter((name) => PROOF_NAME.test(name));
  const own = proofName(target, facts, user);
  // A machine that has only the receiver's key may not know the user.
  if (proofs.some((name) => (user === undefined ? name.slice(0, -8) === own.slice(0, -8) : name === own))) return;

  context.detail(`Checking, this once, that the receiver serves ${target.connection.display}.`);
  let isSame: boolean;
  try {
    const login = await routes.login();
    const differs = async (refusal: unknown): Promise<boolean> => {
      if (await looksAlike(target, login, routes)) throw refusal;
      return false;
    };
    isSame = await (mayWrite ? seesMarker(login, receiver).catch(differs) : looksAlike(target, login, routes));
  } catch (thrown) {
    const error = asEnmusterError(thrown);
    if (error.kind === 'interrupted') throw error;
    if (proofs.length > 0 || target.receiver.sharedWith) throw unproved(target, error);
    return context.warn(
      `Could not check that the receiver serves ${target.connection.display}: ${error.message} One push with a working login settles that for everyone.`,
    );
  }
  if (!isSame) throw otherFolder(target);
  if (mayWrite) await recordProof(receiver, target, facts).catch(unlessRefused);
}

export async function recordProof(receiver: Transport, target: Target, facts: Facts): Promise<void> {
  const name = proofName(target, facts, await target.credentials.user());
  await makeFolders(receiver, target.stateDir);
  await writeFiles(receiver, [[childOf(target.stateDir, name), Buffer.of()]]);
}

export async function forgetProofs(login: Transport, { stateDir }: Target): Promise<void> {
  const proofs = ((await namesIn(login, stateDir)) ?? []).filter((name) => PROOF_NAME.test(name));
  await applyAll(login, [
    proofs.map((name) => ({ op: 'remove', path: childOf(stateDir, name), optional: true })),
    proofs.length > 0 && !isOutsideRoot(stateDir) ? [{ op: 'rmdir', path: stateDir, optional: true }] : [],
  ]);
}

/** A copy of the site holds the original's proofs, so the name covers where the receiver is, too. */
function proofName({ connection, receiver }: Target, { dataFolder, entry }: Facts, user: string | undefined): string {
  const digest = (parts: unknown) => createHash('sha256').update(JSON.stringify(parts)).digest('hex');
  const places = [connection, receiver.connection].map((place) => [place?.host, place?.port, place?.path]);
  const family = connection.scheme.replace('sftp', 'ssh').slice(0, 3);
  return `served-1-${digest([family, places, dataFolder, entry]).slice(0, 32)}-${digest([user]).slice(0, 8)}`;
}

/** The login writes, so that nothing is made in a folder that turns out to be another site's. */
async function seesMarker(login: Transport, receiver: Transport): Promise<boolean> {
  const [[here], [there]] = await together([login.stat(['']), receiver.stat([''])]);
  if (!here && there) return false;
  if (!here) await login.prepareRoot(true);
  return withMarker(login, async (marker) => (await receiver.stat([marker]))[0] !== undefined);
}

/** What can be told without writing. Only a difference is proof. */
async function looksAlike(target: Target, login: Transport, { receiver, facts }: BothRoutes): Promise<boolean> {
  const [entries] = await receiver.list(['']);
  const files = (entries ?? []).filter(({ kind, name }) => kind === 'file' && /^\w[\w.-]*$/.test(name));
  const paths = [
    ...(entries ? [''] : []),
    ...facts.ownPaths,
    ...files.slice(0, COMPARED_FILES).map(({ name }) => name),
  ];
  if ((await login.stat(paths)).includes(undefined)) return false;
  return !(await isSibling(login, target, facts));
}

/** Whether the receiver's root is a folder beside the login's, as it is when a site was copied whole. */
async function isSibling(login: Transport, { connection }: Target, facts: Facts): Promise<boolean> {
  const script = facts.ownPaths.find((path) => path.endsWith('.php'));
  if (script === undefined) return false;
  const theirs = facts.scriptFolder.split('/').at(-script.split('/').length);
  const ours = nameOf(connection.path.replaceAll('\\', '/').replace(/\/+$/, ''));
  if (ours === '' || ours === theirs) return false;
  const [beside = []] = (await login.list(['..']).catch(unlessRefused)) ?? [];
  return beside.filter(({ kind, name }) => kind === 'folder' && (name === ours || name === theirs)).length === 2;
}

function cure({ name }: Target): string {
  return `remove "receiver", "receiverKey" and "project" from ${name}. To give it a receiver of its own, then run \`git enmuster server install ${name} --url SITE_URL\`.`;
}

function otherFolder(target: Target): EnmusterError {
  const [receiver, folder] = [target.receiver.connection?.display, target.connection.display];
  return new NotThisFolder('config', `The receiver at ${receiver} serves another folder than ${folder}.`, {
    hint: `Nothing was changed. If "connection" is right, ${cure(target)}`,
  });
}

function unproved(target: Target, cause: EnmusterError): EnmusterError {
  const { connection, receiver } = target;
  const doubt = receiver.sharedWith
    ? `${receiver.sharedWith} has the same receiver and another "connection"`
    : 'The receiver was last seen to serve another "connection" or user';
  return new NotThisFolder('config', `${doubt}, and ${connection.display} could not be compared with it.`, {
    reply: [cause.message, cause.details.reply].filter(Boolean).join(' '),
    hint: `Nothing was changed. If it is the same folder, push once with a working login. If not, ${cure(target)}`,
  });
}
