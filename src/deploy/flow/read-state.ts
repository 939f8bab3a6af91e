import { EnmusterError } from '../../base/errors.ts';
import type { SiteState } from '../../model/history.ts';
import { DamagedState } from '../../remote/envelope.ts';
import type { OwnStateOptions } from '../identity/own-state.ts';
import { readOwnState } from '../identity/own-state.ts';
import { inLayoutOf, layoutOf } from '../layouts/index.ts';
import { withRefreshInDoubt } from '../steps/refresh.ts';
import type { Session } from '../transaction/session.ts';

/** The state, recovered if a switch was cut short, without regard to the lock. */
export async function readState(session: Session, options: OwnStateOptions = {}): Promise<SiteState | undefined> {
  const { privateFolder } = session.site;
  for (let tries = 1; ; tries++) {
    const stored = await readOwnState(session, options);
    const state = stored && withRefreshInDoubt(session, inLayoutOf(session.target, stored));
    if (!state && privateFolder.lacksRoot) await session.transport.prepareRoot(false);
    const { name } = privateFolder;
    try {
      session.site.lastRead = state?.pending
        ? await layoutOf(state, state.pending).recover(session, state, state.pending)
        : state;
      return session.site.lastRead;
    } catch (error) {
      // A push that was running has ended, and taken the private folder's name with it.
      if (tries < 3 && error instanceof EnmusterError && (await privateFolder.find()) && privateFolder.name !== name)
        continue;
      if (!(options.salvage && state && error instanceof DamagedState)) throw error;
      session.site.damage = error;
      return { ...state, pending: undefined };
    }
  }
}
