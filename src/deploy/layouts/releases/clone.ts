import { together } from '../../../base/concurrency.ts';
import { EnmusterError } from '../../../base/errors.ts';
import { foldersOf } from '../../../base/paths.ts';
import { CURRENT, RELEASES, SHARED } from '../../../model/release.ts';
import { clashesWith } from '../../../plan/diff.ts';
import { modeFor } from '../../../plan/modes.ts';
import { manifestAfter } from '../../../plan/switch.ts';
import { applyAll, statAll } from '../../../remote/batches.ts';
import { withSetgidOf } from '../../../transport/posix-host.ts';
import type { RemoteStat, Step, StepFailure } from '../../../transport/transport.ts';
import type { Delivery } from '../../planning/delivery.ts';
import { keptPaths } from '../../planning/path-rules.ts';
import { ignoresMode } from '../../switching/stage.ts';
import type { Locked } from '../../transaction/session.ts';
import { sharesFiles } from './check.ts';
import type { Draft } from './draft.ts';
import { makeFolders } from './draft.ts';

/** Makes the folders, and brings over from the live release every file that need not be sent. Returns the folders' chmods. */
export async function cloneLive(session: Locked, delivery: Delivery, draft: Draft): Promise<Step[]> {
  const { folder, work, live } = draft;
  const { state, findings, moves } = delivery;
  const planned = new Map(findings.map((finding) => [finding.path, finding]));
  const wanted = manifestAfter(findings, state.manifest);
  const staying = [...wanted.keys()].filter(
    (path) => !planned.has(path) || planned.get(path)?.sameContent || moves.has(path),
  );
  const isTaken = clashesWith(
    [...wanted.keys()].filter(
      (path) => live.carried.length + live.folders.length > 0 && wanted.get(path)?.kind !== 'folder',
    ),
  );
  const carried = live.carried.filter((path) => !isTaken(path));
  const canLink = sharesFiles(session.target, state);
  const isKept = keptPaths(session.target);
  const [copies, modes, links]: [Step[], Step[], string[]] = [[], [], []];
  for (const path of [...staying, ...carried]) {
    const from = moves.get(path) ?? path;
    const stat = live.contents.get(from);
    if (stat?.kind === 'link') links.push(path);
    if (stat?.kind !== 'file') continue;
    const { before, after } = planned.get(path) ?? {};
    const mode =
      before && after && before.mode !== after.mode && !ignoresMode(session, after)
        ? (modeFor(after, before, stat.mode) ?? 0o644)
        : undefined;
    const to = `${folder}/${path}`;
    copies.push({
      op: 'copy',
      from: `${CURRENT}/${from}`,
      to,
      mayLink: mode === undefined && (canLink || isKept(path)),
      optional: !wanted.has(path),
    });
    if (mode !== undefined) modes.push({ op: 'chmod', path: to, mode });
  }
  const targets = links.length > 0 ? await session.transport.readLinks?.(links) : [];
  const folders = foldersOf([
    ...Array.from(wanted, ([path, { kind }]) => (kind === 'folder' ? `${path}/` : path)),
    ...carried,
    ...live.folders.filter((path) => !isTaken(path)).map((path) => `${path}/`),
  ]);
  const cloning = session.root.apply([
    [work, RELEASES, SHARED].map((path) => ({ op: 'mkdir', path })),
    ...makeFolders([folder, ...Array.from(folders, (path) => `${folder}/${path}`)]),
    [
      ...copies,
      ...links.map(
        (path, index): Step => ({ op: 'symlink', path: `${folder}/${path}`, target: targets?.[index] ?? '' }),
      ),
    ],
    modes,
  ]);
  const [failures, chmods] = await together([cloning, folderModes(session, draft, folders)]);
  await judgeFailures(session, failures);
  return chmods;
}

/** The site may remove a file of its own at any time, so only one that is still there must have been copied. */
async function judgeFailures({ root }: Locked, failures: readonly StepFailure[]): Promise<void> {
  const own = new Map<string, EnmusterError>();
  for (const { step, error } of failures) {
    if (step.op !== 'copy' || !step.optional || error.details.reason) throw error;
    own.set(step.from, error);
  }
  const [path] = own.size > 0 ? (await statAll(root, [...own.keys()])).keys() : [];
  if (path === undefined) return;
  throw new EnmusterError('upload', `The site's own ${path} could not be copied into the new release.`, {
    path,
    reply: own.get(path)?.details.reply,
    hint: 'On the host, let the login read it, or remove it. Or move its folder into shared/, and list that in "shared".',
  });
}

/** A folder keeps the mode that it has in the live release, where someone may have opened it to PHP. */
async function folderModes(
  session: Locked,
  { folder, work, live }: Draft,
  folders: ReadonlySet<string>,
): Promise<Step[]> {
  const { root, target } = session;
  // The work folder shows what the host gives a new one, without waiting for the release's.
  await applyAll(root, [[{ op: 'mkdir', path: work }]]);
  const [fresh, top] = await root.stat(
    [work, live.current?.kind === 'link' ? (live.current.folder ?? work) : CURRENT],
    true,
  );
  const chmod = (path: string, old?: RemoteStat): Step[] => {
    const mode = old?.kind === 'folder' ? old.mode : target.folderMode;
    if (mode === undefined || mode === fresh?.mode) return [];
    return [{ op: 'chmod', path, mode: withSetgidOf(old ?? fresh, mode), optional: true }];
  };
  return [
    ...(live.current?.kind === 'link' ? [] : [RELEASES, SHARED].flatMap((path) => chmod(path))),
    ...chmod(folder, live.current && top),
    ...[...folders].flatMap((path) => chmod(`${folder}/${path}`, live.contents.get(path))),
  ];
}
