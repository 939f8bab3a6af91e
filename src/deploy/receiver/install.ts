import { readFile } from 'node:fs/promises';
import { basename, resolve } from 'node:path';
import { EnmusterError, messageOf } from '../../base/errors.ts';
import { nameOf, staysInside } from '../../base/paths.ts';
import { livePath } from '../../model/release.ts';
import {
  createClientKey,
  defaultClientName,
  findClientKey,
  parsePublicKey,
} from '../../transport/receiver/client-key.ts';
import { fingerprintOf, PROTOCOL } from '../../transport/receiver/wire.ts';
import { confirmLive } from '../guards/confirm.ts';
import type { Job, WriteOptions } from '../options.ts';
import { cleanable, dataFolderChoices, isSpared, type NamedKey } from './data-folder.ts';
import { findInstallation, type Installation, joinPaths } from './host-files.ts';
import { receiverScript } from './script.ts';
import { SetUp } from './set-up.ts';
import { parseSiteUrl } from './site-url.ts';
import { withLogin } from './with-login.ts';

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
  const givenUrl = options.url === undefined ? undefined : parseSiteUrl(options.url);
  const siteUrl = givenUrl ?? (target.siteUrl === undefined ? undefined : new URL(target.siteUrl));
  const webRoot = parseWebRoot(options.webRoot) ?? target.webRoot;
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
      return {
        ...common,
        dataDir: found?.dataFolder ?? (choices(livePath(target, webRoot ?? ''))[0] as string),
        addedKeys: [],
      };

    const client = (await findClientKey(context)) ?? (await createClientKey(context));
    const keys = [{ ...client, name: target.receiver.client ?? defaultClientName(context) }, ...others];
    const setUp = new SetUp(job, login, client, keys);
    try {
      const placed = found
        ? await setUp.renew(found, target.receiver.connection ? givenUrl : siteUrl)
        : await setUp.placeAnew(siteUrl as URL, webRoot, choices);
      return { ...common, ...(await setUp.finish(placed)) };
    } catch (error) {
      await setUp.undo();
      throw error;
    }
  });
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
    hint: 'Add --url https://example.com/, or set "siteUrl".',
  });
}
