import type { SiteState } from '../../model/history.ts';
import type { ReadOptions } from '../../remote/site.ts';
import { lock, saveState } from '../transaction/locking.ts';
import type { Session } from '../transaction/session.ts';
import { addressOf, isApart, provenAddresses } from './address.ts';
import { findFormerStateDir, moveState } from './former-state.ts';

export interface OwnStateOptions extends ReadOptions {
  /** The operation writes, so it may move the state to `stateDir`, and record this target's address in it. */
  readonly settle?: boolean;
  /** The user says that the site is now where the target points. */
  readonly moved?: boolean;
  /** The operation is the cure for a root that was emptied. */
  readonly repair?: boolean;
}

/** The stored state of this very site, from wherever it was left. Refuses another site's. */
export async function readOwnState(session: Session, options: OwnStateOptions = {}): Promise<SiteState | undefined> {
  const { site, target } = session;
  site.privateFolder.lookIn(target.stateDir);
  const here = await site.read(options);
  const stored = here ?? (await readFormerState(session, options));
  if (!isApart(target, target.stateDir)) return stored;

  // State that an earlier release wrote can't say whether an empty root is its own.
  const isClaimed = options.moved || (options.repair && !here?.addresses);
  site.addresses = here && !isClaimed ? await provenAddresses(session, here) : [await addressOf(target)];
  // Misplaced state gets them when the operation moves it, and says so. `verify --moved` would never do that.
  const isLeftToOperation = site.isMisplaced && !(options.moved && !options.repair);
  if (stored && options.settle && !site.damage && !isLeftToOperation && site.addresses !== stored.addresses)
    await saveState(await lock(session), stored);
  return stored;
}

async function readFormerState(session: Session, options: OwnStateOptions): Promise<SiteState | undefined> {
  const { site, target, emit } = session;
  const former = await findFormerStateDir(session);
  if (former === undefined) return undefined;
  site.privateFolder.lookIn(former);
  const stored = await site.read(options);
  if (!stored) return readOwnState(session, options);
  if (options.settle) await moveState(await lock(session));
  else emit({ type: 'note', message: `The state is still in ${former}. A push moves it to ${target.stateDir}.` });
  return stored;
}
