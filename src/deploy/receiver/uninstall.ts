import { EnmusterError } from '../../base/errors.ts';
import { childOf, nameOf } from '../../base/paths.ts';
import { setSettings } from '../../config/edit.ts';
import { CURRENT, RELEASES } from '../../model/release.ts';
import type { Target } from '../../model/target.ts';
import { applyAll, statAll } from '../../remote/batches.ts';
import type { Transport } from '../../transport/transport.ts';
import { confirm, confirmLive } from '../guards/confirm.ts';
import type { Job, WriteOptions } from '../options.ts';
import { below, USUAL_WEB_ROOTS } from '../visitor/addresses.ts';
import { findDataFolder, leadsHere, removeDataFolder } from './data-folder.ts';
import { findInstallation, namesIn, projectsAmong } from './host-files.ts';
import { parseWebRoot } from './install.ts';
import { forgetProofs } from './same-folder.ts';
import { withLogin } from './with-login.ts';

export interface UninstallOptions extends WriteOptions {
  readonly webRoot?: string;
}

/** `--json` prints this as it is. */
export interface UninstallResult {
  readonly target: string;
  readonly dryRun: boolean;
  /** Paths on the host. Empty if no receiver was found there. */
  readonly removed: readonly string[];
  /** A data folder that stays, as it serves other projects or was made by hand. */
  readonly kept?: string;
}

/** Removes the receiver, its data and its settings. The site and its state stay. */
export async function uninstallReceiver(job: Job, options: UninstallOptions): Promise<UninstallResult> {
  const { target, context } = job;
  const dryRun = Boolean(options.dryRun);
  const webRoot = parseWebRoot(options.webRoot) ?? target.webRoot;
  await confirmLive(job, options);

  return withLogin(job, dryRun, async (login) => {
    const found = await findInstallation(login, target, webRoot);
    const data = found && (await findDataFolder(login, found.dataFolder).catch(unlessForeign));
    const project = target.receiver.project ?? 'default';
    const projects = projectsAmong((data && (await namesIn(login, data.inner))) ?? []);
    const ofOurMaking = data !== undefined && data.inner !== data.outer;
    if (found && ofOurMaking && projects.includes(project)) {
      const isOurs = await leadsHere(login, target, childOf(data.inner, project), !dryRun);
      if (!isOurs) throw copiedScript(target, found.script);
    }
    const unshared = ofOurMaking && projects.every((name) => name === project);
    const callers = found ? await callersOf(login, target, webRoot, nameOf(found.script)) : [];
    const removed = found ? [found.script, ...callers, ...(unshared ? [data.outer] : [])] : [];
    const result = { target: target.name, dryRun, removed, kept: unshared ? undefined : data?.outer };
    if (!found && target.receiver.connection) {
      context.warn(`The receiver's script is not in this target's folder. If it still exists, delete it by hand.`);
    }
    if (dryRun) return result;

    if (found) {
      const statement = `This removes the receiver of ${target.name}, for everyone who deploys through it.`;
      if (!options.yes) await confirm(context, statement, 'Add --yes to remove it.', removed);
      await forgetProofs(login, target);
      // The script goes last: while it is there, a second try can still find the data.
      if (unshared) await removeDataFolder(login, data);
      const entry = ofOurMaking && !unshared && projects.includes(project) ? [project, `${project}.grants`] : [];
      const paths = [...entry.map((name) => childOf(data?.inner ?? '', name)), ...callers, found.script];
      await applyAll(
        login,
        paths.map((path) => [{ op: 'remove', path }]),
      );
    }
    if (target.configFile && target.receiver.connection) {
      const settings = { receiver: undefined, receiverKey: undefined, project: undefined };
      await setSettings(target.configFile, target.name, settings);
    }
    return result;
  });
}

/** The files in each release that call the script. */
async function callersOf(
  login: Transport,
  { layout }: Target,
  webRoot: string | undefined,
  name: string,
): Promise<string[]> {
  if (layout !== 'releases') return [];
  const [current] = await login.stat([CURRENT]);
  const releases = ((await namesIn(login, RELEASES)) ?? []).map((release) => `${RELEASES}/${release}`);
  const folders = below(
    current?.kind === 'folder' ? [CURRENT] : releases,
    webRoot === undefined ? ['', ...USUAL_WEB_ROOTS] : [webRoot],
  );
  return [
    ...(
      await statAll(
        login,
        folders.map((folder) => childOf(folder, name)),
      )
    ).keys(),
  ];
}

function copiedScript({ name, connection }: Target, script: string): EnmusterError {
  return new EnmusterError('config', `The receiver in ${connection.display} is a copy, and serves another folder.`, {
    path: script,
    hint: `Nothing was changed. Delete that one file on the host, and remove "receiver", "receiverKey" and "project" from ${name}.`,
  });
}

function unlessForeign(error: unknown): undefined {
  if (error instanceof EnmusterError && error.kind === 'usage') return undefined;
  throw error;
}
