import { posix } from 'node:path';
import { inBackground, together } from '../../../base/concurrency.ts';
import { EnmusterError, unlessRefused } from '../../../base/errors.ts';
import { foldersOf, staysInside } from '../../../base/paths.ts';
import type { SiteState } from '../../../model/history.ts';
import type { Manifest } from '../../../model/manifest.ts';
import { CURRENT, RELEASES, SHARED } from '../../../model/release.ts';
import type { Change } from '../../../plan/diff.ts';
import type { Occupant } from '../../../plan/occupant.ts';
import { NOTHING } from '../../../plan/occupant.ts';
import { withinAny } from '../../../plan/releases.ts';
import { statAll } from '../../../remote/batches.ts';
import { garbledAmong, walk } from '../../../remote/walk.ts';
import { inFolder } from '../../../transport/subfolder.ts';
import type { RemoteStat, Transport } from '../../../transport/transport.ts';
import type { CheckedPlan } from '../../planning/check-host.ts';
import type { LiveRelease } from '../../planning/live-release.ts';
import { keptPaths } from '../../planning/path-rules.ts';
import { pathsHolding } from '../../transaction/compare.ts';
import type { Session } from '../../transaction/session.ts';
import type { Intent } from './own-files.ts';
import { builtPaths, sortOwnFiles } from './own-files.ts';

/** Everything in a release, by site path, in one batch unless it has folders that the manifest lacks. */
export async function listRelease(
  root: Transport,
  folder: string,
  manifest: Manifest,
  skip: (path: string, stat: RemoteStat) => boolean,
): Promise<Map<string, RemoteStat>> {
  return walk(inFolder(root, folder), [''], skip, [...foldersOf(manifest.keys())]);
}

/** A session whose site paths lie in this release. */
export function within<S extends Session>(session: S, folder: string): S {
  return { ...session, transport: inFolder(session.root, folder) };
}

export async function readCurrent({ root }: Session): Promise<LiveRelease['current']> {
  const [[stat], targets] = await together([root.stat([CURRENT]), root.readLinks?.([CURRENT]).catch(unlessRefused)]);
  if (!stat) return undefined;
  if (stat.kind === 'folder') return { kind: 'folder' };
  if (stat.kind === 'file') {
    throw new EnmusterError(
      'config',
      `The host has a file named ${CURRENT}, where the link to the live release goes.`,
      {
        hint: 'Move it away, or give "connection" another folder.',
      },
    );
  }
  const [target = ''] = targets ?? (await root.readLinks?.([CURRENT])) ?? [];
  // Capistrano, and Deployer at times, make absolute links.
  const folder = /^\/.*\/(releases\/[^/]+)\/?$/.exec(target)?.[1] ?? posix.normalize(target).replace(/\/$/, '');
  return { kind: 'link', target, folder: staysInside(folder) ? folder : undefined };
}

export interface Survey {
  readonly live: LiveRelease;
  /** The deployed paths that hold what was deployed. */
  readonly intact: ReadonlySet<string>;
  /** Whether a deployed path's content is not the source's to answer for. */
  isExempt(path: string): boolean;
}

/** Reads the whole live release. */
export async function surveyLive(session: Session, state: SiteState, intent: Intent): Promise<Survey> {
  const { root, target } = session;
  const { manifest } = state;
  const shared = target.source.shared ?? [];
  const isBuilt = builtPaths(target, state.releases?.[0]);
  const listing = inBackground(
    listRelease(root, CURRENT, manifest, (path, { kind }) => isBuilt(path, kind === 'folder') && !manifest.has(path)),
  );
  const [current, found] = await together([
    readCurrent(session),
    statAll(root, shared.length > 0 ? [RELEASES, ...shared.map(({ path }) => `${SHARED}/${path}`)] : []),
  ]);
  const contents = await listing.catch(async (error: unknown) => {
    // The receiver refuses to list a link that leads nowhere.
    if (current?.kind !== 'link' || !current.folder || (await root.stat([current.folder]))[0]) throw error;
    return new Map<string, RemoteStat>();
  });
  const garbled = await garbledAmong(session.transport, [...contents.keys()]);
  for (const path of garbled) contents.delete(path);
  const comparisons = [...manifest]
    .filter(([path]) => !isBuilt(path))
    .map(([path, entry]) => ({ path, entry, stat: contents.get(path) }));
  const intact = await pathsHolding(session, comparisons, intent.checksum);
  const edited = new Set(comparisons.map(({ path }) => path).filter((path) => !intact.has(path)));

  const linked = shared.filter(({ path }) => intent.next.get(path)?.kind === 'link');
  const lacking = linked.filter(({ path }) => !found.has(`${SHARED}/${path}`));
  const own = await sortOwnFiles(session, state, intent, { current, contents, intact, linked, lacking, garbled });
  const [isShared, isKept] = [withinAny(linked.map(({ path }) => path)), keptPaths(target)];
  return {
    live: { ...own, current, contents, edited, lacking, isElsewhere: found.get(RELEASES)?.kind === 'link' },
    intact,
    isExempt: (path) => isBuilt(path) || isShared(path) || isKept(path),
  };
}

export function occupantOf({ live, intact, isExempt }: Survey, { path, before }: Change): Occupant {
  const stat = live.contents.get(path);
  if (!stat) return NOTHING;
  if (intact.has(path)) return { is: 'deployed', stat };
  // What a folder holds is left behind, or inherited, file by file.
  if (stat.kind === 'folder' || isExempt(path)) return { is: 'vacated', stat };
  return { is: before ? 'edited' : 'host-file', stat };
}

/** The paths to look at once more before the flip. */
export function watched({ live }: Survey, paths: Iterable<string>): CheckedPlan['seen'] {
  const seen = new Map<string, RemoteStat | undefined>();
  for (const path of paths) if (live.contents.has(path)) seen.set(path, live.contents.get(path));
  return seen;
}
