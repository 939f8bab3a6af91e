/**
 * Has PHP run what a switch put in place. A refresh that works at once is never written to the state, which would
 * cost more than the refresh: until it is done the private folder counts as untidy, and that tells a later run.
 */

import { inBackground, sleep, together } from '../../base/concurrency.ts';
import type { SiteState } from '../../model/history.ts';
import { livePath } from '../../model/release.ts';
import type { Target } from '../../model/target.ts';
import { isInMaintenance, owes, withOwed } from '../../plan/owed.ts';
import type { ChangeSummary } from '../../plan/summary.ts';
import type { Site } from '../../remote/site.ts';
import type { CodeCache } from '../../transport/transport.ts';
import { ifLocked, saveState } from '../transaction/locking.ts';
import type { Locked, Session } from '../transaction/session.ts';
import { siteAddresses } from '../visitor/addresses.ts';
import { hasPhp, isFresh, mayChangeCode, stalenessOf, USUAL_SECONDS } from '../visitor/php-files.ts';
import type { Refresher } from './refresher.ts';

/** What PHP answered, or why it did not. */
type Answer = CodeCache | string;

/** This run's try right after its switch, if that left something to do. */
const firstTries = new WeakMap<Site, { answer: Answer; switchedAt: number; inMaintenance: boolean }>();

export function canRefresh(target: Target): boolean {
  return siteAddresses(target) !== undefined;
}

/** The state as it was read, owing a refresh if the run before may have ended between its switch and that. */
export function withRefreshInDoubt({ target, site }: Session, state: SiteState): SiteState {
  if (!site.privateFolder.untidy || !canRefresh(target)) return state;
  return state.pending || hasPhp(state.manifest.keys()) ? owing(state) : state;
}

interface Switch<Live> {
  activate(state: SiteState, options?: { readonly unlock?: boolean }): Promise<Live>;
  readonly servedFrom?: readonly string[];
}

/** Activates a version, and refreshes at once if it concerns PHP. If that isn't the end of it, the result owes one. */
export async function activateAndRefresh<Live extends { readonly state: SiteState }>(
  session: Locked,
  staged: Switch<Live>,
  state: SiteState,
  changes: readonly ChangeSummary[],
  unlock = false,
): Promise<Live> {
  const { target, transport, site } = session;
  const paths = changes.flatMap(({ path, from }) => (from === undefined ? [path] : [from, path]));
  const wasOwed = owes(state, 'refresh');
  // In a folder of its own, every script is a new one to PHP.
  const changesCode = mayChangeCode(staged.servedFrom ? [...paths, ''] : paths, state.manifest.keys());
  const isDue = canRefresh(target) && (wasOwed || changesCode);
  const clear = withOwed(state, ['refresh'], []);
  const { codeCache } = transport.capabilities;
  // The receiver resets the cache within the request that makes the switch.
  if (!isDue || (!wasOwed && codeCache && isFresh(inEffect(target, codeCache))))
    return staged.activate(clear, { unlock });

  const known = wasOwed || !staged.servedFrom ? foldersServed(target, state) : [];
  const refresher = await refresherFor(session, [...new Set([...(staged.servedFrom ?? []), ...known])], wasOwed);
  try {
    const leaving = new Set(changes.flatMap(({ action, path, from }) => (action === 'delete' ? path : (from ?? []))));
    inBackground(refresher.prepare([...state.manifest.keys()].filter((path) => !leaving.has(path))));
    const live = await staged.activate(clear);
    site.privateFolder.untidy = true;
    const switchedAt = performance.now();
    const answer = inEffect(target, await refresher.refresh(live.state.manifest.keys()));
    if (typeof answer !== 'string' && isFresh(answer)) {
      site.privateFolder.untidy = !(await refresher.close());
      return live;
    }
    firstTries.set(site, { answer, switchedAt, inMaintenance: isInMaintenance(live.state) });
    return { ...live, state: owing(live.state) };
  } finally {
    if (!(await refresher.close())) site.privateFolder.untidy = true;
  }
}

/** Tries once more if that can help, and waits or warns. The state is saved, owing only what a later try can mend. */
export async function settleRefresh(session: Locked, state: SiteState): Promise<SiteState> {
  const { target, context, site } = session;
  const first = firstTries.get(site);
  firstTries.delete(site);
  // With only a health check's address, a file that can't be found is no fault.
  const isGuess = siteAddresses(target)?.guessed && !session.transport.refreshCode && !state.releases?.[1];
  const isSettled = first && (typeof first.answer !== 'string' || (isGuess && !first.inMaintenance));
  const { answer, isTidy } = isSettled ? { ...first, isTidy: true } : await tryAgain(session, state);
  const hasFailed = typeof answer === 'string';
  const stale = hasFailed ? undefined : stalenessOf(answer);
  if (stale) context.warn(`${stale.message} ${stale.cure}`);
  if (hasFailed && isGuess) context.detail(`PHP's OPcache was not refreshed: ${answer}`);
  else if (hasFailed) {
    context.warn(
      `PHP's OPcache could not be refreshed, so visitors may get the old code, or a mix, for ${USUAL_SECONDS} s, or on some hosts until PHP restarts. ${answer} The next push tries again, and \`git enmuster doctor\` says more.`,
    );
  }
  const [saved] = await together([
    saveState(session, hasFailed && !isGuess ? state : withOwed(state, ['refresh'], [])),
    (hasFailed ? target.steps.healthCheck : !stale && !isFresh(answer)) && outlastCache(session, first?.switchedAt),
  ]);
  if (first) site.privateFolder.untidy = !isTidy;
  return saved;
}

/** For a push with nothing else to do, if the lock can be had at once. */
export async function makeUpRefresh(session: Session, state: SiteState): Promise<void> {
  if (session.dryRun || !owes(state, 'refresh') || !canRefresh(session.target)) return;
  const locked = (await session.site.lock()) ? ifLocked(session) : undefined;
  if (!locked) return;
  session.emit({ type: 'note', message: "Refreshing PHP's cache, which an earlier deploy left undone." });
  await settleRefresh(locked, state);
}

/** Any trouble has been told by the refresh that followed the switch. */
export async function refreshAgain(session: Locked, state: SiteState): Promise<void> {
  if (canRefresh(session.target) && !(await tryAgain(session, state)).isTidy) session.site.privateFolder.untidy = true;
}

async function tryAgain(session: Locked, state: SiteState): Promise<{ answer: Answer; isTidy: boolean }> {
  const refresher = await refresherFor(session, foldersServed(session.target, state), true);
  try {
    const answer = inEffect(session.target, await refresher.refresh(state.manifest.keys()));
    return { answer, isTidy: await refresher.close() };
  } finally {
    await refresher.close();
  }
}

/** PHP may still take `current` for any release that it once was. */
function foldersServed(target: Target, { releases = [] }: SiteState): string[] {
  return releases.length > 0 ? releases.map(({ folder }) => folder) : [livePath(target, '')];
}

/** PHP counts in whole seconds, so it can take one more than it is set to. */
async function outlastCache({ context }: Session, since = performance.now()): Promise<void> {
  context.detail('Waiting for PHP to notice the new files.');
  await sleep(Math.max(0, since + (USUAL_SECONDS + 1) * 1000 - performance.now()), context.signal);
}

async function refresherFor(session: Session, servedFrom: readonly string[], sweeps: boolean): Promise<Refresher> {
  const { Refresher } = await import('./refresher.ts');
  return new Refresher(session, servedFrom, sweeps);
}

function owing(state: SiteState): SiteState {
  return withOwed(state, ['refresh'], [{ step: 'refresh' }]);
}

/** OPcache looks for changes in the files that it has, and so never finds that a link leads elsewhere. */
export function inEffect<A extends Answer>({ layout }: Target, answer: A): A | CodeCache {
  return typeof answer === 'string' || layout !== 'releases' ? answer : { ...(answer as CodeCache), seconds: null };
}
