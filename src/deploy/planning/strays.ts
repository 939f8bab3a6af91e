import { posix } from 'node:path';
import { together } from '../../base/concurrency.ts';
import { EnmusterError, unlessRefused } from '../../base/errors.ts';
import { childOf, foldersOf, isWithin, nameOf, parentOf, staysInside } from '../../base/paths.ts';
import type { Manifest } from '../../model/manifest.ts';
import { livePath } from '../../model/release.ts';
import type { Snapshot } from '../../model/snapshot.ts';
import { outermost } from '../../plan/releases.ts';
import { statAll } from '../../remote/batches.ts';
import { parseLockName } from '../../remote/owner.ts';
import { garbledAmong } from '../../remote/walk.ts';
import type { CleanOptions } from '../options.ts';
import type { Session, SourceSession } from '../transaction/session.ts';
import { filesOnHost } from './host-files.ts';
import { keptPaths, unmanagedPaths } from './path-rules.ts';
import { deployedButLeftOut } from './privacy.ts';
import { respeltAmong } from './spelling.ts';

export interface Strays {
  readonly taken: readonly string[];
  /** Those that are hardly litter, by reason. In `names`, a folder stands for all that is in it. */
  readonly spared: readonly { why: string; paths: readonly string[]; names: readonly string[] }[];
}

const STATE_NAME = /^\.enmuster(-|$)/;

/** The files on the host that the source lacks, and which of them `clean` takes. */
export async function findStrays(
  session: SourceSession,
  manifest: Manifest,
  { entries, isExcluded }: Snapshot,
  { excluded, force, paths = [] }: CleanOptions,
): Promise<Strays> {
  // Deployed files are a push's to delete, as the live commit may still need them; unless pushes never delete.
  const wanted = [...entries.keys(), ...(session.target.delete ? manifest.keys() : [])];
  const inUse = new Set([...wanted, ...foldersOf(wanted)]);
  const passedOver: string[] = [];
  const listed = await filesOnHost(session, (path) => passedOver.push(path));
  const isRespelt = respeltAmong(wanted, listed);
  const named = paths.map((path) => posix.normalize(path.replaceAll('\\', '/')).replace(/\/$/, ''));
  const isNamed = (path: string): boolean => named.length === 0 || named.some((each) => isWithin(path, each));
  const all = [...listed.keys()].filter((path) => !inUse.has(path) && !isRespelt(path));
  const leftOut = [
    ...(excluded ? deployedButLeftOut(session, manifest, isExcluded).filter(isNamed) : []),
    ...(force
      ? await excludedAmong(
          session,
          named.filter((path) => !entries.has(path) && isExcluded(path)),
        )
      : []),
  ];
  const strays = all.filter(isNamed);
  requireFound(named, [...strays, ...leftOut]);

  const reasonFor = force ? () => undefined : await reasonsToSpare(session, all, passedOver);
  const reasons = strays.map(reasonFor);
  const groups = new Map(
    [...new Set(reasons)].map((why) => [why, strays.filter((_, index) => reasons[index] === why)]),
  );
  const taken = [...new Set([...(groups.get(undefined) ?? []), ...leftOut])].sort();
  const spared = [...groups].flatMap(([why, group]) => {
    const own = new Set(group);
    const names = outermost(
      group,
      [...listed.keys()].filter((path) => !own.has(path)),
    );
    return why ? { why, paths: group, names: names.map((name) => (own.has(name) ? name : `${name}/`)) } : [];
  });
  return { taken: await reachable(session, taken), spared };
}

/** A file that was untracked and then excluded is in no listing and no manifest, so only its name reaches it. */
async function excludedAmong(session: Session, paths: readonly string[]): Promise<string[]> {
  const [isKept, isUnmanaged] = [keptPaths(session.target), unmanagedPaths(session)];
  const allowed = paths.filter((path) => staysInside(path) && !isKept(path) && !isUnmanaged(path));
  return [...(await statAll(session.transport, allowed))].flatMap(([path, { kind }]) =>
    kind === 'folder' ? [] : path,
  );
}

function requireFound(named: readonly string[], strays: readonly string[]): void {
  const unknown = named.filter((each) => !strays.some((path) => isWithin(path, each)));
  if (unknown.length === 0) return;
  throw new EnmusterError('usage', 'The host has nothing at these paths that `clean` may take.', {
    paths: unknown,
    hint: 'Paths start at the root of the site. A deployed file goes with a push, an excluded one needs --force, and "keep" spares one.',
  });
}

async function reachable({ transport, context }: Session, paths: readonly string[]): Promise<string[]> {
  const lost = new Set(await garbledAmong(transport, paths));
  for (const path of lost) context.warn(`${path} stays, as its name is not UTF-8. Remove it on the host.`);
  return paths.filter((path) => !lost.has(path));
}

/** `passedOver` is what the listing left out. */
async function reasonsToSpare(
  session: SourceSession,
  strays: readonly string[],
  passedOver: readonly string[],
): Promise<(path: string) => string | undefined> {
  const [ignored, isOtherSites] = await together([
    session.source.gitIgnored(strays),
    otherSites(session, strays, passedOver),
  ]);
  return (path) => {
    if (isOtherSites(path)) return 'of another site';
    if (/(^|\/)\.well-known\//.test(path)) return "in .well-known, for the host's certificates";
    return ignored.has(path) ? 'that Git ignores' : undefined;
  };
}

async function otherSites(
  session: SourceSession,
  strays: readonly string[],
  passedOver: readonly string[],
): Promise<(path: string) => boolean> {
  const { site, transport } = session;
  const named = strays.flatMap((path) => {
    const [, stateDir, name = ''] = /^(.+)\/store\/([^/]+)\/head$/.exec(path) ?? [];
    return stateDir && parseLockName(name) ? stateDir : [];
  });
  // Some hosts list no dot names. A site's root lies at most a few levels down.
  const unlisted = [...foldersOf(strays)].filter((folder) => folder.split('/').length <= 3);
  const likely = [
    ...passedOver.filter((path) => STATE_NAME.test(nameOf(path))),
    ...(passedOver.some((path) => nameOf(path).startsWith('.')) ? [] : unlisted.map((path) => `${path}/.enmuster`)),
  ].filter((stateDir) => stateDir !== site.privateFolder.stateDir);
  const stores = await statAll(
    transport,
    likely.map((stateDir) => `${stateDir}/store`),
  ).catch(unlessRefused);
  const [folders, files] = [[...named], new Set<string>()];
  for (const stateDir of [...named, ...[...(stores?.keys() ?? [])].map(parentOf)]) {
    const home = parentOf(stateDir);
    if (nameOf(stateDir) === '.enmuster' && home !== '') {
      folders.push(home);
      continue;
    }
    const state = await site.readOther(livePath(session.target, stateDir)).catch((error) => {
      if (!(error instanceof EnmusterError) || error.kind !== 'state' || error.details.reason) throw error;
    });
    // State that lies beside its site names that folder. Otherwise it describes the folder that it is in.
    const beside = state?.addresses?.flatMap(({ root }) => (root ? childOf(home, nameOf(root)) : [])) ?? [];
    folders.push(...(beside.length > 0 || home === '' ? beside : [home]));
    if (home === '') for (const path of state?.manifest.keys() ?? []) files.add(path);
  }
  return (path) => files.has(path) || folders.some((folder) => isWithin(path, folder));
}
