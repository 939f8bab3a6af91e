/** When `stateDir` changes, the state and the backups follow. */

import { EnmusterError, throwIfAborted } from '../../base/errors.ts';
import { ancestorsOf, childOf, nameOf } from '../../base/paths.ts';
import type { SiteState } from '../../model/history.ts';
import { akinTo } from '../../plan/likeness.ts';
import { applyAll } from '../../remote/batches.ts';
import { isOutsideRoot } from '../../transport/outside.ts';
import type { Step } from '../../transport/transport.ts';
import type { Locked, Session } from '../transaction/session.ts';
import { addressOf, isApart } from './address.ts';

const USUAL = '.enmuster';
const MOST_CANDIDATES = 10;
/** Deploys that share a root keep apart by such names, so none is another's former one. */
const isOneOfSeveral = (stateDir: string): boolean => stateDir.startsWith(`${USUAL}-`);

/** For a target whose `stateDir` holds no state: the folder where its state still is, if there is one. */
export async function findFormerStateDir(session: Session): Promise<string | undefined> {
  const { site, target } = session;
  if (isOneOfSeveral(target.stateDir) || site.privateFolder.lacksRoot) return undefined;
  const last = await site.lastStateDir();
  const candidates = new Set([...(last ? [last] : []), ...(await likelyFolders(session))]);
  for (const stateDir of [...candidates].filter((each) => each !== target.stateDir && !isOneOfSeveral(each))) {
    const reading = site.readOther(stateDir);
    // What is known to be ours must not pass for a first deploy because it can't be read.
    const isKnown = stateDir === last && !isApart(target, stateDir);
    const state = await (isKnown ? reading : reading.catch(unlessCutOff));
    if (state?.history.length && (isKnown || (await isOurs(session, stateDir, state)))) return stateDir;
  }
  return undefined;
}

function unlessCutOff(error: unknown): undefined {
  if (!(error instanceof EnmusterError) || error.kind === 'interrupted' || error.details.reason === 'transient')
    throw error;
  return undefined;
}

/** Those in the root and beside it with our name in theirs. An empty root has no past to look for. */
async function likelyFolders({ root: transport, target, context }: Session): Promise<string[]> {
  const namesIn = async (folder: string) => {
    const [entries = []] = await transport.list([folder]).catch(() => []);
    throwIfAborted(context.signal);
    return entries.map(({ name, kind }) => ({ path: childOf(folder, name), isFolder: kind === 'folder' }));
  };
  const inside = await namesIn('');
  if (inside.length === 0) return [];
  const beside = transport.capabilities.protocol === 'receiver' ? [] : await namesIn('..');
  const named = [...inside, ...beside].filter(({ path, isFolder }) => isFolder && /enmuster(?!.*\.)/i.test(path));
  // Some hosts list no dot names.
  const usual = target.stateDir === USUAL ? [] : [USUAL];
  return [...usual, ...named.map(({ path }) => path).slice(0, MOST_CANDIDATES)];
}

/** Beside the root lies the state of other sites, and in it that of other deploys to the same folder. */
async function isOurs(session: Session, stateDir: string, state: SiteState): Promise<boolean> {
  if (isOutsideRoot(stateDir) || (state.addresses && isApart(session.target, stateDir))) {
    const ours = await addressOf(session.target);
    if (!state.addresses?.some(({ key }) => key === ours.key)) return false;
    if (stateDir === (await session.site.lastStateDir())) return true;
  }
  const isInSource = akinTo(await sourcePaths(session, state).catch((error) => unlessCutOff(error) ?? []));
  return [...state.manifest.keys()].filter(isInSource).length > state.manifest.size / 2;
}

async function sourcePaths({ source, target, context }: Session, { manifest }: SiteState): Promise<string[]> {
  const { openSource } = await import('../../source/open.ts');
  const opened = source ?? (await openSource(target.source, { readOnly: true }, context));
  try {
    return [...(await opened.snapshot(manifest)).entries.keys()];
  } finally {
    if (!source) await opened.close();
  }
}

/** One rename of the locked store, so a kill leaves it whole in one place or the other. */
export async function moveState({ site: { privateFolder }, root: transport, target, emit }: Locked): Promise<void> {
  const [from, to] = [privateFolder.stateDir, target.stateDir];
  // A call to the receiver reaches only one folder outside the root.
  const isTooFar = transport.capabilities.protocol === 'receiver' && isOutsideRoot(from) && isOutsideRoot(to);
  for (const next of isTooFar ? [USUAL, to] : [to]) {
    const { stateDir: old, store } = privateFolder;
    const folders = [...ancestorsOf(next).filter((path) => nameOf(path) !== '..'), next];
    try {
      await applyAll(
        transport,
        folders.map((path): Step[] => [{ op: 'mkdir', path, optional: path !== next }]),
      );
      await applyAll(transport, [[{ op: 'rename', from: store, to: `${next}/store` }]]);
    } catch (error) {
      if (!(error instanceof EnmusterError) || error.details.reason) throw error;
      throw new EnmusterError('upload', `The state could not be moved from ${old} to ${to}. ${error.message}`, {
        reply: error.details.reply,
        hint: `The login must be able to write there, on the site's file system. Choose another "stateDir", or set it back to "${old}".`,
      });
    }
    privateFolder.lookIn(next);
    const [left = []] = await transport.list([old]);
    const proofs = left.filter(({ name }) => name.startsWith('served-'));
    await transport.apply([
      proofs.map(({ name }) => ({ op: 'remove', path: childOf(old, name), optional: true })),
      [{ op: 'rmdir', path: old, optional: true }],
    ]);
  }
  emit({ type: 'note', message: `Moved the state and the backups from ${from} to ${to}.` });
}
