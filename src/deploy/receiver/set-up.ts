import { EnmusterError, messageOf, unlessRefused } from '../../base/errors.ts';
import { childOf, nameOf, parentOf } from '../../base/paths.ts';
import { setSettings } from '../../config/edit.ts';
import { livePath, SHARED } from '../../model/release.ts';
import type { Connection } from '../../model/target.ts';
import { applyAll } from '../../remote/batches.ts';
import type { ClientKey } from '../../transport/receiver/client-key.ts';
import { DataFolderUnwritable } from '../../transport/receiver/handshake.ts';
import type { Transport } from '../../transport/transport.ts';
import type { Job } from '../options.ts';
import { USUAL_WEB_ROOTS } from '../visitor/addresses.ts';
import {
  addClientKey,
  cleanable,
  createDataFolder,
  type DataFolder,
  findDataFolder,
  isSpared,
  type NamedKey,
  removeDataFolder,
  shareDataFolder,
} from './data-folder.ts';
import { type Installation, makeFolders, pathForPhp, putText, randomHex } from './host-files.ts';
import {
  addProject,
  checkIdentity,
  grantStateDir,
  isElsewhere,
  mostTelling,
  type Placed,
  reach,
  tryOut,
} from './link-site.ts';
import { CALLER, receiverScript } from './script.ts';
import { connectionsFor } from './site-url.ts';

/** One install's work on the host, which it can take back. */
export class SetUp {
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
    const inSite = (path: string): string => livePath(this.job.target, path);
    const candidates = USUAL_WEB_ROOTS.map(inSite);
    const usual = webRoot === undefined ? await this.login.stat(candidates).catch(unlessRefused) : undefined;
    const folders = [inSite(webRoot ?? ''), ...candidates.filter((_, index) => usual?.[index]?.kind === 'folder')];
    const unreachable: EnmusterError[] = [];
    for (const folder of folders) {
      const dataChoices = choices(folder);
      for (const [index, outer] of dataChoices.entries()) {
        try {
          return await this.place(siteUrl, folder, outer);
        } catch (error) {
          await this.undo();
          if (!(error instanceof EnmusterError) || error.kind === 'interrupted') throw error;
          if (error.details.reason === 'unreachable') {
            unreachable.push(error);
            break;
          }
          const isClosed = error.details.reason === 'login' || error instanceof DataFolderUnwritable;
          if (!isClosed && error.kind !== 'upload' && error.kind !== 'download') throw error;
          if (index === dataChoices.length - 1) throw isClosed ? closedToPhp(error) : error;
          this.job.context.detail(`${outer} can't be the data folder: ${error.message}`);
        }
      }
    }
    const error = mostTelling(unreachable) as EnmusterError;
    const hint =
      "Check that --url serves the target's folder with PHP 7.4 or later, or name the folder that it serves with --web-root.";
    // The script is gone again, and the next try gives it another name.
    const message = error.message.replace(/enmuster-[0-9a-f]{32}\.php/, 'enmuster-*.php');
    const keepsHint = !isElsewhere(error) && !error.details.hint?.includes('server install');
    throw new EnmusterError(error.kind, message, { ...error.details, ...(!keepsHint && { hint }) });
  }

  async finish(placed: Placed) {
    const { login } = this;
    const { target, context } = this.job;
    const { connection, data, welcome } = placed;
    const key = welcome.fingerprint;
    await checkIdentity(login, placed);
    const { project, entry, added } = await addProject(login, target, placed);
    if (added) this.undoByRemoving(childOf(data.inner, entry), childOf(data.inner, `${entry}.grants`));
    await grantStateDir(login, target, placed, entry);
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

  /** Removes the script, the project and the data folder, if this run made them. */
  async undo(): Promise<void> {
    for (const step of this.undoSteps.splice(0).reverse()) {
      await step().catch((error) => this.job.context.warn(`Could not tidy up: ${messageOf(error)}`));
    }
  }

  private undoByRemoving(...paths: string[]): void {
    this.undoSteps.push(() => applyAll(this.login, [paths.map((path) => ({ op: 'remove', path }))]));
  }

  private async place(siteUrl: URL, folder: string, outer: string): Promise<Placed> {
    const { login } = this;
    const { target } = this.job;
    const data = await this.prepareData(outer);
    // A new name for each try, as OPcache may remember the last one.
    const name = `enmuster-${randomHex(16)}.php`;
    const home = target.layout === 'releases' ? SHARED : folder;
    const script = childOf(home, name);
    const texts = new Map([[childOf(folder, name), CALLER]]);
    texts.set(script, await receiverScript(await pathForPhp(login, target, home, outer)));
    for (const [path, text] of texts) {
      await makeFolders(login, parentOf(path));
      await putText(login, path, text);
      this.undoByRemoving(path);
    }
    const greet = () => reach(this.job, this.client, connectionsFor(siteUrl, target, nameOf(script)));
    const reached = await greet().catch(async (error) => {
      if (!(error instanceof DataFolderUnwritable) || data.inner === data.outer) throw error;
      await shareDataFolder(login, data);
      return greet();
    });
    return { script, data, ...reached };
  }

  private async prepareData(outer: string): Promise<DataFolder> {
    const { login } = this;
    const found = await findDataFolder(login, outer);
    const existed = Boolean(found ?? (await login.stat([outer]))[0]);
    const data = found ?? (await createDataFolder(login, outer));
    if (!found) this.undoSteps.push(() => removeDataFolder(login, data, existed));
    this.addedKeys = [];
    for (const key of this.keys) {
      const { name, added } = await addClientKey(login, data, key);
      if (added) this.addedKeys.push(name);
    }
    return data;
  }
}

function closedToPhp(cause: EnmusterError): EnmusterError {
  const action = cause instanceof DataFolderUnwritable ? 'write' : 'read';
  return new EnmusterError('upload', `The receiver runs, but PHP cannot ${action} its data folder.`, {
    hint: "Make an empty folder that PHP may use, and give it as --data-dir. It must lie within open_basedir, and if PHP runs as another account, have PHP's group and the mode 2770. PHP's error log has the cause.",
    cause,
  });
}
