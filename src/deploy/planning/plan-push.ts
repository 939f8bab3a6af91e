import { EnmusterError } from '../../base/errors.ts';
import { isWithin } from '../../base/paths.ts';
import { EMPTY_STATE, type SiteState } from '../../model/history.ts';
import type { ManifestEntry } from '../../model/manifest.ts';
import type { Snapshot, SnapshotEntry } from '../../model/snapshot.ts';
import type { SourceSettings } from '../../model/target.ts';
import { type Change, diff, select } from '../../plan/diff.ts';
import { hasDeployed, wasInterrupted } from '../../plan/history.ts';
import { lingeringIn, startLingering, withoutLingering } from '../../plan/linger.ts';
import { summarise } from '../../plan/summary.ts';
import { statAll } from '../../remote/batches.ts';
import { sitePathOf } from '../../source/modifiers/item.ts';
import { modifierFor } from '../../source/rules.ts';
import type { PushOptions } from '../options.ts';
import { newRecord } from '../transaction/record.ts';
import type { Session, SourceSession } from '../transaction/session.ts';
import { keptPaths, lingerRule, privatePaths } from './path-rules.ts';
import { revisionSource, stamp } from './revision.ts';
import { disowning, nowIgnored } from './untracked.ts';

export interface PushPlan {
  /** What the plan starts from: the state, or what a former deployer made of it; with the next revision number. */
  readonly state: SiteState;
  readonly snapshot: Snapshot;
  readonly changes: readonly Change<SnapshotEntry>[];
  /** Deployed paths that are the host's own from now on. `state` has them no longer. */
  readonly untracked: readonly string[];
  /** Some changes were left out. */
  readonly partial: boolean;
  /** There is something to switch or record. */
  readonly hasWork: boolean;
}

/** Narrows a plan. */
export type Choice = (changes: Change<SnapshotEntry>[]) => Promise<Change<SnapshotEntry>[]>;

/** Works out what a push would change. Writes nothing. */
export async function planPush(
  session: SourceSession,
  stored: SiteState | undefined,
  options: PushOptions,
  choose?: Choice,
): Promise<PushPlan> {
  const { source, target } = session;
  const read = await source.snapshot(stored?.manifest, options.all);
  const state = await withBaseline(session, stored, read);
  const { manifest } = state;
  const isKept = keptPaths(target);
  const kept =
    target.keep.length > 0
      ? [...read.entries].flatMap(([path, { kind }]) => (isKept(path, kind === 'folder') ? path : []))
      : [];
  // Nothing watches over a file while it lingers, so one that comes back to life may have gone.
  const revived = lingeringIn(state).flatMap(({ path }) => (read.entries.has(path) ? path : []));
  const doubtful = [...kept, ...revived];
  const onHost = await statAll(session.transport, doubtful);
  const missing = new Set(doubtful.filter((path) => !onHost.has(path)));
  const isPrivate = privatePaths(session);
  const leaveAlone = (path: string, { kind }: ManifestEntry): boolean =>
    isPrivate(path) ||
    (isKept(path, kind === 'folder') && !missing.has(path)) ||
    (!read.entries.has(path) && read.isExcluded(path, kind === 'folder'));
  const resend = (path: string): boolean => Boolean(options.all) || missing.has(path);

  const { revisionFile } = target;
  const unstamped = revisionFile ? revisionSource(read, revisionFile) : undefined;
  const rules = {
    leaveAlone: (path: string, entry: ManifestEntry) => path === revisionFile || leaveAlone(path, entry),
    resend,
    mayDelete: target.delete,
  };
  const linger = lingerRule(target);
  const differences = diff(read.entries, manifest, rules);
  const untracked = new Set(await nowIgnored(session, state, read, differences));
  const all = withoutLingering(
    differences.filter(({ path }) => !untracked.has(path)),
    state,
    linger,
  );
  const named = options.paths?.length ? withinPaths(all, options.paths, read, state, target.source) : all;
  const chosen = choose ? await choose(named) : named;
  const partial = chosen.length < all.length;
  const { changes, lingering, isNews } = startLingering(chosen, state, linger, ({ path }) => read.entries.has(path));

  let { revision } = state;
  if (revisionFile && unstamped) {
    const before = manifest.get(revisionFile);
    if (changes.length > 0 || options.all || before?.recipe !== unstamped.recipe || before?.mode !== unstamped.mode) {
      const stamped = await stamp(unstamped, revisionFile, (own) => Math.max(own, state.revision ?? 0) + 1);
      revision = stamped.revision;
      changes.push({ path: revisionFile, before, after: stamped.entry });
    }
  }
  const isNewCommit = !partial && read.commit?.id !== state.commit;
  const needsRecord = state !== stored || !hasDeployed(state) || wasInterrupted(state) || session.site.isMisplaced;
  return {
    state: { ...disowning(state, untracked), revision, lingering },
    snapshot: read,
    untracked: [...untracked],
    changes,
    partial,
    hasWork: changes.length + untracked.size > 0 || isNewCommit || isNews || needsRecord,
  };
}

/** The state, or what the former deployer says that the host really holds, as if caught up to. */
export async function withBaseline(
  session: Session,
  state: SiteState | undefined,
  snapshot?: Snapshot,
): Promise<SiteState> {
  const { formerDeployer, transport, source, dryRun } = session;
  const known = state?.history.length ? state : undefined;
  const baseline = await formerDeployer?.baseline?.({ transport, source, dryRun, state: known, snapshot });
  const current = state ?? EMPTY_STATE;
  if (!baseline) return current;
  const { commit, manifest, notes = current.notes } = baseline;
  const record = newRecord(current, { kind: 'catchup', commit }, summarise(diff(manifest, current.manifest)), false);
  return { ...current, commit, manifest, notes, history: [...current.history, record] };
}

function withinPaths(
  changes: readonly Change<SnapshotEntry>[],
  paths: readonly string[],
  { entries }: Snapshot,
  { manifest }: SiteState,
  settings: SourceSettings,
): Change<SnapshotEntry>[] {
  // A person names the source's file, which a modifier or `lowercase` may have renamed.
  const spelt = (path: string): string => (settings.lowercase ? path.toLowerCase() : path);
  const tests = paths.map((named) => {
    const renamed = sitePathOf(named, modifierFor(settings, named), settings);
    return (path: string): boolean =>
      path === renamed ||
      [path, entries.get(path)?.sourcePath ?? path].some((name) => isWithin(spelt(name), spelt(named)));
  });
  const known = [...entries.keys(), ...manifest.keys()];
  const unknown = paths.filter((_, index) => !known.some((path) => tests[index]?.(path)));
  if (unknown.length > 0) {
    throw new EnmusterError('usage', 'Neither the source nor the deployed site has these paths.', {
      paths: unknown,
      hint: 'Check the spelling, and that they are committed and not excluded.',
    });
  }
  return select(changes, ({ path }) => tests.some((isNamed) => isNamed(path)));
}
