import { foldersOf, foldPath } from '../base/paths.ts';
import { files } from '../base/words.ts';
import { withSource } from './flow/open-session.ts';
import { transact } from './flow/transact.ts';
import { confirm, confirmLive } from './guards/confirm.ts';
import { announce, send } from './layouts/renames.ts';
import type { Job, WriteOptions } from './options.ts';
import { inspect } from './planning/check-host.ts';
import { filesOnHost } from './planning/host-files.ts';
import type { DeployResult } from './results.ts';
import { lock } from './transaction/locking.ts';
import { resultOf } from './transaction/record.ts';
import { nothingDeployed, type Session } from './transaction/session.ts';

/** Moves the files that the source lacks into a backup. */
export async function clean(job: Job, options: WriteOptions = {}): Promise<DeployResult> {
  await confirmLive(job, options);
  const started = performance.now();
  return withSource(job, options, (session) =>
    transact(session, options, async (state) => {
      const { source, target, context, dryRun } = session;
      if (!state?.history.length) throw nothingDeployed('nothing to compare the host with');
      const { manifest, commit } = state;
      const { entries } = await source.snapshot(manifest);
      // Deployed files are a push's to delete, as the live commit may still need them; unless pushes never delete.
      const wanted = [...entries.keys(), ...(target.delete ? manifest.keys() : [])];
      const spared = new Set([...wanted, ...foldersOf(wanted)]);
      const listed = await filesOnHost(session);
      // A host that folds case may list a wanted file under another spelling.
      const respelt = new Set(wanted.filter((path) => !listed.has(path)).map(foldPath));
      const unwanted = [...listed.keys()].filter((path) => !spared.has(path) && !respelt.has(foldPath(path))).sort();
      const strays = await reachable(session, unwanted);
      const common = { commit, files: manifest.size };
      if (strays.length === 0) return resultOf(session, started, { ...common, outcome: 'unchanged', changes: [] });

      const delivery = announce(
        session,
        await inspect(
          session,
          manifest,
          strays.map((path) => ({ path, before: manifest.get(path) })),
        ),
      );
      const result = { ...common, outcome: 'cleaned', changes: delivery.summary } as const;
      if (dryRun) return resultOf(session, started, result);
      if (!options.yes) {
        await confirm(
          context,
          `This moves ${files(strays.length)} off the site, into a backup.`,
          'Add those that should stay to "keep" or "exclude", then add --yes.',
          strays,
        );
      }
      await lock(session);
      const switched = await send(session, state, delivery, { kind: 'clean', commit }, { unlock: true });
      const { history, manifest: left } = switched.state;
      return resultOf(session, started, {
        ...result,
        id: history.at(-1)?.id,
        files: left.size,
        switchSeconds: switched.seconds,
      });
    }),
  );
}

/** A name that is not UTF-8 is listed with U+FFFD in it, and can't be asked for by that spelling. */
async function reachable({ transport, context }: Session, paths: readonly string[]): Promise<string[]> {
  const garbled = paths.filter((path) => path.includes('\uFFFD'));
  const stats = await transport.stat(garbled);
  const lost = new Set(garbled.filter((_, index) => !stats[index]));
  for (const path of lost) context.warn(`${path} stays, as its name is not UTF-8. Remove it on the host.`);
  return paths.filter((path) => !lost.has(path));
}
