import { readFile } from 'node:fs/promises';
import { basename, resolve } from 'node:path';
import { EnmusterError, messageOf } from '../../base/errors.ts';
import { childOf, nameOf, staysInside } from '../../base/paths.ts';
import { setSettings } from '../../config/edit.ts';
import type { Connection } from '../../model/target.ts';
import { applyAll } from '../../remote/batches.ts';
import {
  type ClientKey,
  createClientKey,
  defaultClientName,
  findClientKey,
  parsePublicKey,
} from '../../transport/receiver/client-key.ts';
import { fingerprintOf, PROTOCOL } from '../../transport/receiver/wire.ts';
import type { Transport } from '../../transport/transport.ts';
import { confirmLive } from '../confirm.ts';
import type { Job, WriteOptions } from '../options.ts';
import {
  addClientKey,
  createDataFolder,
  type DataFolder,
  dataFolderChoices,
  findDataFolder,
  type NamedKey,
  removeDataFolder,
} from './data-folder.ts';
import {
  findInstallation,
  type Installation,
  joinPaths,
  makeFolders,
  pathForPhp,
  putText,
  randomHex,
  USUAL_WEB_ROOTS,
  unlessRefused,
  withLogin,
} from './host-files.ts';
import { addProject, checkIdentity, grantStateDir, type Placed, reach, tryOut } from './link-site.ts';
import { receiverScript } from './script.ts';
import { connectionsFor, parseSiteUrl } from './site-url.ts';

export interface InstallOptions extends WriteOptions {
  readonly url?: string;
  /** Relative to the site's root, or absolute as the login sees it. */
  readonly dataDir?: string;
  /** The folder below the site's root that `url` serves. */
  readonly webRoot?: string;
  /** A file with someone else's public key, to install too. */
  readonly addKey?: string;
}

/** `--json` prints this as it is. A dry run leaves out what only the receiver can tell. */
export interface InstallResult {
  readonly target: string;
  readonly dryRun: boolean;
  readonly outcome: 'installed' | 'upgraded' | 'unchanged';
  readonly url?: string;
  readonly receiverKey?: string;
  readonly project?: string;
  readonly dataDir: string;
  /** The `.pem` files that were added. */
  readonly addedKeys: readonly string[];
  readonly php?: string;
  /** Whether the host lets the receiver run scripts. */
  readonly scripts?: boolean;
}

/** Sets up the receiver through the target's login, or upgrades it, and adds this client's key. */
export async function installReceiver(job: Job, options: InstallOptions): Promise<InstallResult> {
  const { target, context } = job;
  const dryRun = Boolean(options.dryRun);
  const siteUrl = options.url === undefined ? undefined : parseSiteUrl(options.url);
  const webRoot = parseWebRoot(options.webRoot);
  const dataDir = parseDataDir(options.dataDir);
  const others = options.addKey ? [await readKeyFile(resolve(context.cwd, options.addKey))] : [];
  if (!siteUrl && !target.receiver.connection) throw urlNeeded();
  await confirmLive(job, options);

  return withLogin(job, dryRun, async (login) => {
    await login.prepareRoot(!dryRun);
    const found = await findInstallation(login, target, webRoot);
    if (found) checkUpgrade(found, dataDir);
    else if (!siteUrl) throw urlNeeded();
    const current = found && found.text === (await receiverScript(found.dataDir));
    const outcome = found ? (current ? 'unchanged' : 'upgraded') : 'installed';
    const common = { target: target.name, dryRun, outcome } as const;
    const choices = (served: string) => (dataDir ? [dataDir] : dataFolderChoices(target, siteUrl as URL, served));
    if (dryRun)
      return { ...common, dataDir: found?.dataFolder ?? (choices(webRoot ?? '')[0] as string), addedKeys: [] };

    const client = (await findClientKey(context)) ?? (await createClientKey(context));
    const keys = [{ ...client, name: target.receiver.client ?? defaultClientName(context) }, ...others];
    const setUp = new SetUp(job, login, client, keys);
    try {
      const placed = found
        ? await setUp.renew(found, siteUrl)
        : await setUp.placeAnew(siteUrl as URL, webRoot, choices);
      return { ...common, ...(await setUp.finish(placed)) };
    } catch (error) {
      await setUp.undo();
      throw error;
    }
  });
}

class SetUp {
  private addedKeys: string[] = [];
  private undoSteps: (() => Promise<void>)[] = [];

  constructor(
    private readonly job: Job,
    private readonly login: Transport,
    private readonly client: ClientKey,
    private readonly keys: readonly NamedKey[],
  ) {}

  async renew({ script, text, dataDir, dataFolder }: Installation, siteUrl: URL | undefined): Promise<Placed> {
    const { target } = this.job;
    const data = await this.prepareData(dataFolder);
    const latest = await receiverScript(dataDir);
    const connections = siteUrl
      ? connectionsFor(siteUrl, target, nameOf(script))
      : [target.receiver.connection as Connection];
    if (latest !== text) {
      await putText(this.login, script, latest);
      // OPcache may run the old script once more, which then has itself read anew.
      await reach(this.job, this.client, connections).catch(() => {});
    }
    return { script, data, ...(await reach(this.job, this.client, connections)) };
  }

  /** Only trying tells which folder the URL serves, and which data folder PHP may use. */
  async placeAnew(siteUrl: URL, webRoot: string | undefined, choices: (served: string) => string[]): Promise<Placed> {
    const usual = webRoot === undefined ? await this.login.stat(USUAL_WEB_ROOTS).catch(unlessRefused) : undefined;
    const folders = [webRoot ?? '', ...USUAL_WEB_ROOTS.filter((_, index) => usual?.[index]?.kind === 'folder')];
    let unreachable: EnmusterError | undefined;
    for (const folder of folders) {
      const dataChoices = choices(folder);
      for (const [index, outer] of dataChoices.entries()) {
        try {
          return await this.place(siteUrl, folder, outer);
        } catch (error) {
          await this.undo();
          if (!(error instanceof EnmusterError) || error.kind === 'interrupted') throw error;
          if (error.details.reason === 'unreachable') {
            unreachable ??= error;
            break;
          }
          if (error.details.reason !== 'login' && error.kind !== 'upload' && error.kind !== 'download') throw error;
          if (index === dataChoices.length - 1) throw error.details.reason === 'login' ? unreadable(outer) : error;
          this.job.context.detail(`${outer} can't be the data folder: ${error.message}`);
        }
      }
    }
    const error = unreachable as EnmusterError;
    const hint =
      "Check that --url serves the target's folder with PHP 7.4 or later, or name the folder that it serves with --web-root.";
    throw /^HTTP (404|2)/.test(error.details.reply ?? '') ? error.with({ hint }) : error;
  }

  async finish(placed: Placed) {
    const { login } = this;
    const { target, context } = this.job;
    const { connection, data, welcome } = placed;
    const key = welcome.fingerprint;
    await checkIdentity(login, placed);
    const project = await addProject(login, target, placed);
    const isLinked = 'entry' in welcome.facts && welcome.facts.ownPaths.includes(placed.script);
    await grantStateDir(login, target, placed, isLinked ? welcome.facts.entry : (project ?? 'default'));
    const receiver = { ...target.receiver, connection, project, key };
    const facts = await tryOut(login, { ...this.job, target: { ...target, receiver } }, placed);
    const exposed = facts.ownPaths.find((path) => path !== placed.script);
    if (exposed !== undefined && !isSpared(exposed)) throw cleanable(exposed);
    if (facts.dataInWebRoot) {
      context.warn(
        `The receiver's data is inside the web root, in ${data.outer}. A name that can't be guessed protects it. If PHP can use a place outside, run \`server uninstall\` and install again with --data-dir.`,
      );
    }
    if (target.receiver.key && target.receiver.key !== key) {
      context.warn(`The receiver has a new key, ${key}, which the login confirms.`);
    }
    const settings = {
      ...(connection.display !== target.receiver.connection?.display && { receiver: connection.display }),
      ...(key !== target.receiver.key && { receiverKey: key }),
      ...(project !== target.receiver.project && { project }),
    };
    if (!target.configFile) context.warn(`Add these settings to the target: ${JSON.stringify(settings)}`);
    else if (Object.keys(settings).length > 0) await setSettings(target.configFile, target.name, settings);
    const { addedKeys } = this;
    const url = connection.display;
    return { url, receiverKey: key, project, dataDir: data.outer, addedKeys, php: facts.php, scripts: facts.run };
  }

  /** Removes the script and the data folder, if this run made them. */
  async undo(): Promise<void> {
    for (const step of this.undoSteps.splice(0).reverse()) {
      await step().catch((error) => this.job.context.warn(`Could not tidy up: ${messageOf(error)}`));
    }
  }

  private async place(siteUrl: URL, folder: string, outer: string): Promise<Placed> {
    const { login } = this;
    const { target } = this.job;
    const data = await this.prepareData(outer);
    // A new name for each try, as OPcache may remember the last one.
    const script = childOf(folder, `enmuster-${randomHex(16)}.php`);
    await makeFolders(login, folder);
    await putText(login, script, await receiverScript(await pathForPhp(login, target, folder, outer)));
    this.undoSteps.push(() => applyAll(login, [[{ op: 'remove', path: script }]]));
    return { script, data, ...(await reach(this.job, this.client, connectionsFor(siteUrl, target, nameOf(script)))) };
  }

  private async prepareData(outer: string): Promise<DataFolder> {
    const { login } = this;
    const found = await findDataFolder(login, outer);
    const data = found ?? (await createDataFolder(login, outer));
    if (!found) this.undoSteps.push(() => removeDataFolder(login, data));
    this.addedKeys = [];
    for (const key of this.keys) {
      const { name, added } = await addClientKey(login, data, key);
      if (added) this.addedKeys.push(name);
    }
    return data;
  }
}

function checkUpgrade(found: Installation, dataDir: string | undefined): void {
  if (found.protocol > PROTOCOL) {
    throw new EnmusterError('config', 'The receiver on the host is newer than this Enmuster.', {
      hint: 'Upgrade Enmuster.',
    });
  }
  // An absolute path may be stored as a relative one.
  if (
    dataDir !== undefined &&
    (dataDir.startsWith('/') ? nameOf(dataDir) !== nameOf(found.dataFolder) : dataDir !== found.dataFolder)
  ) {
    throw new EnmusterError('usage', `The receiver already keeps its data in ${found.dataFolder}.`, {
      hint: 'To move it, run `git enmuster server uninstall` first.',
    });
  }
}

export function parseWebRoot(text: string | undefined): string | undefined {
  const folder = text === undefined ? undefined : joinPaths('', text.replaceAll('\\', '/'));
  if (!folder || staysInside(folder)) return folder;
  throw new EnmusterError('usage', "--web-root must be a folder below the site's root, such as public.");
}

function parseDataDir(text: string | undefined): string | undefined {
  if (text === undefined) return undefined;
  const folder = joinPaths('', text.replaceAll('\\', '/'));
  if (/^(\/|(\.\.(\/|$))*)$|\p{Cc}|^~/u.test(folder)) {
    throw new EnmusterError('usage', '--data-dir must name a folder of its own.', {
      hint: "Give a path from the site's root, such as ../enmuster-data, or an absolute one.",
    });
  }
  if (staysInside(folder) && !isSpared(folder)) throw cleanable(folder);
  return folder;
}

/** Whether `clean` leaves a folder in the site alone, over any transport. */
function isSpared(folder: string): boolean {
  return /(^|\/)\.enmuster/.test(folder);
}

function cleanable(folder: string): EnmusterError {
  return new EnmusterError('usage', `${folder} is inside the site, where \`clean\` would remove it.`, {
    hint: 'Give --data-dir a folder outside, such as ../enmuster-data, or one whose name starts with .enmuster-.',
  });
}

async function readKeyFile(file: string): Promise<NamedKey> {
  const text = await readFile(file, 'utf8').catch((cause) => {
    throw new EnmusterError('local-file', `Could not read ${file}.`, { reply: messageOf(cause), cause });
  });
  const key = parsePublicKey(text);
  if (!key) {
    throw new EnmusterError('usage', `${file} holds no RSA public key of 2048 bits or more.`, {
      hint: 'It should be the output of `git enmuster key`.',
    });
  }
  const name = basename(file, '.pem').replace(/[^\w-]+/g, '-');
  const publicPem = String(key.export({ type: 'spki', format: 'pem' }));
  return { name, publicPem, fingerprint: fingerprintOf(key), retired: [] };
}

function urlNeeded(): EnmusterError {
  return new EnmusterError('missing-argument', "A first install needs the site's address.", {
    hint: 'Add --url https://example.com/',
  });
}

function unreadable(folder: string): EnmusterError {
  return new EnmusterError('upload', `The receiver runs, but PHP cannot read its data folder ${folder}.`, {
    hint: "PHP's error log has the cause. Check open_basedir and the folder's rights, or try another --data-dir.",
  });
}
