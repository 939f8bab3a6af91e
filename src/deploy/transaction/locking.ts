import { sleep } from '../../base/concurrency.ts';
import { EnmusterError, isTransient, throwIfAborted } from '../../base/errors.ts';
import type { SiteState } from '../../model/history.ts';
import type { Owner } from '../../remote/owner.ts';
import { STALE_SECONDS } from '../../remote/private-folder.ts';
import { retry } from '../../transport/retrying.ts';
import type { LockSummary } from '../results.ts';
import type { Locked, Session } from './session.ts';
import { Outdated, Uncertain } from './signals.ts';

const POLL_MS = 700;
const POLLS_BETWEEN_CLOCK_READINGS = 20;

export function describeLock({ who, pid, since }: Owner): LockSummary {
  return { who, pid, since: since.toISOString() };
}

/** What to do about another process's lock: take it over if that process is gone, else wait up to `waitSeconds`. */
export function rivalHandler(session: Session, waitSeconds = 0): () => Promise<void> {
  const { context, site } = session;
  const deadline = Date.now() + waitSeconds * 1000;
  let polls = 0;
  return async () => {
    const { privateFolder } = site;
    const { who, pid, since } = describeLock(privateFolder.rival as Owner);
    const isDead = privateFolder.rivalIsDead();
    if (isDead || (polls % POLLS_BETWEEN_CLOCK_READINGS === 0 && (await privateFolder.rivalIsStale()))) {
      if (await uncertainIfBroken(privateFolder.take())) {
        const why = isDead ? 'has ended' : `has been silent for ${STALE_SECONDS / 60} minutes`;
        context.warn(`Took over the lock of ${who} (process ${pid}), which ${why}.`);
      }
      return;
    }
    if (Date.now() >= deadline) {
      throw new EnmusterError('locked', `Locked by ${who} (process ${pid}) since ${since}.`, {
        hint: `Add --wait SECONDS to queue behind it. A lock whose owner has gone lapses after ${STALE_SECONDS / 60} minutes, or at once with \`git enmuster unlock\`.`,
      });
    }
    if (polls++ === 0) {
      session.emit({ type: 'phase', phase: 'wait' });
      session.emit({ type: 'note', message: `Waiting for ${who}, who holds the lock.` });
    }
    await sleep(Math.min(POLL_MS * (0.5 + Math.random()), deadline - Date.now()), context.signal);
  };
}

/** Takes the lock, or asks for a new attempt if someone has deployed since the state was read. */
export async function lock<S extends Session>(session: S): Promise<Locked<S>> {
  throwIfAborted(session.context.signal);
  if (!(await uncertainIfBroken(session.site.lock()))) throw new Outdated();
  return { ...session, locked: true };
}

/** For cleaning up, which goes on after Ctrl-C. */
export function ifLocked(session: Session): Locked | undefined {
  return session.site.privateFolder.held ? { ...session, locked: true } : undefined;
}

/** A write that a broken connection leaves in doubt leads to a new attempt. */
export async function uncertainIfBroken<T>(call: Promise<T>): Promise<T> {
  return call.catch((error) => {
    throw isTransient(error) ? new Uncertain(error) : error;
  });
}

export function lockLost(): EnmusterError {
  return new EnmusterError('locked', 'The lock was taken from this process, which has changed nothing since.', {
    hint: 'It stalled, or someone ran `unlock`. Run `git enmuster status` to see what is live.',
  });
}

/** Writes a state that changes no file. */
export async function saveState({ site, target, context }: Locked, state: SiteState): Promise<SiteState> {
  let isRetry = false;
  await retry(target.network.retries, context, async () => {
    // The cut may have come between the head's two renames.
    if (isRetry) await site.read();
    isRetry = true;
    if (!site.privateFolder.held) throw lockLost();
    await site.save(state);
  });
  return state;
}
