/** Looks at the host for a better URL than the one that was given. Nothing here writes. */
import { readdir } from 'node:fs/promises';
import { basename } from 'node:path';
import type { Context } from '../base/context.ts';
import { asEnmusterError, EnmusterError, throwIfAborted } from '../base/errors.ts';
import { literally } from '../compat/translation.ts';
import { splitUrl } from '../config/url.ts';
import type { Scheme, Target } from '../model/target.ts';
import { connect } from '../transport/connect.ts';
import type { ListedEntry, Transport } from '../transport/transport.ts';
import { type Offer, type Offers, oneLine, settingLines } from './offers.ts';
import type { Recipe } from './recipes.ts';
import { type Draft, type Surroundings, type TrialOptions, targetOf, tryTarget } from './try-target.ts';

/** What hosts call the folder that they serve. `www` is often a link to one of the others. */
const SERVED_FOLDERS = ['public_html', 'htdocs', 'httpdocs', 'www'];

interface UrlOffer extends Offer {
  /** Takes the URL as it is written in the config. */
  improve(url: string): string;
  /** The fingerprint to pin with it. */
  readonly certificate?: string;
}

/**
 * Tests the login, and offers TLS before it, and a shell and the served folder after it. With no terminal the URL stays.
 * Resolves to whether it still stops above the served folder.
 */
export async function findBestUrl(
  surroundings: Surroundings,
  draft: Draft,
  recipe: Recipe | undefined,
  offers: Offers,
  options: TrialOptions,
): Promise<boolean> {
  const { context } = surroundings;
  const better = context.prompter ? draft.settings : { connection: draft.settings.connection };
  // A local folder, or a URL that is all one variable, has no parts to change.
  if (!splitUrl(String(better.connection))) return tryTarget(surroundings, draft, options).then(() => false);
  const taken: UrlOffer[] = [];
  const put = async (...candidates: (UrlOffer | undefined)[]) => {
    for (const offer of context.prompter ? await offers.choose(candidates) : candidates) {
      if (!offer) continue;
      taken.push(offer);
      Object.assign(better, offer.certificate && { certificate: offer.certificate });
      better.connection = offer.improve(String(better.connection));
    }
  };
  await put(await tlsOffer(await targetOf(draft, context), context));
  const target = await tryTarget(surroundings, draft, options);
  if (/^(http|file)/.test(target.connection.scheme)) return false;
  const seen = await tryOnHost(target, context, async (host) => {
    const entries = await listRoot(host);
    return { entries, folder: await folderOffer(target, host, entries, recipe) };
  });
  const isListed = !(seen instanceof EnmusterError);
  if (isListed) await put(await shellOffer(target, seen.entries, context), seen.folder);
  else context.warn(oneLine("The login works, but its folder can't be listed.", seen.message, seen.details.hint));
  if (!context.prompter && taken.length > 0) {
    const reasons = taken.map(({ reason }) => reason);
    offers.advice.push([...reasons, 'The URL is kept as it was given. Better:', settingLines(better)].join('\n'));
  }
  return isListed && seen.folder !== undefined && !(context.prompter && taken.includes(seen.folder));
}

/** Works on a connection of its own, and gives back a failure instead of throwing it. */
export async function tryOnHost<T>(
  target: Target,
  context: Context,
  work: (host: Transport) => Promise<T>,
): Promise<T | EnmusterError> {
  let host: Transport | undefined;
  try {
    // The login has given its warnings already.
    host = await connect(target, { ...context, warn: context.detail });
    return await work(host);
  } catch (error) {
    throwIfAborted(context.signal);
    return asEnmusterError(error);
  } finally {
    await host?.close();
  }
}

/** The entries of the target's folder; none if it is missing. */
export async function listRoot(host: Transport): Promise<ListedEntry[]> {
  return (await host.list(['']))[0] ?? [];
}

function over(scheme: Scheme, target: Target): Target {
  return { ...target, connection: { ...target.connection, scheme } };
}

/** Comes before the login, and sends no password, so that none need ever travel in clear text. */
async function tlsOffer(target: Target, context: Context): Promise<UrlOffer | undefined> {
  if (target.connection.scheme !== 'ftp') return undefined;
  const credentials = { ...target.credentials, login: async () => undefined };
  const failure = await tryOnHost({ ...over('ftpes', target), credentials }, context, async () => undefined);
  const { pin, reason } = failure?.details ?? {};
  if (failure && !pin && reason !== 'login') {
    if (reason === 'unreachable') return undefined;
    context.detail(`No TLS: ${failure.message}`);
    return void context.warn(
      'This host offers no usable TLS, so the password travels in clear text. Ask the host for FTPS or SFTP.',
    );
  }
  return {
    action: pin ? 'Use ftpes://, and trust this certificate' : 'Use ftpes://',
    reason: `ftp:// sends the password in clear text, and this host offers TLS.${pin ? `\n${failure?.message}` : ''}`,
    improve: (written) => written.replace(/^\w+/, 'ftpes'),
    certificate: pin?.value,
  };
}

/** SFTP may be shut in a folder that the shell is not, so both must see the same entries. */
async function shellOffer(
  target: Target,
  entries: readonly ListedEntry[],
  context: Context,
): Promise<UrlOffer | undefined> {
  if (target.connection.scheme !== 'sftp') return undefined;
  const namesOf = (listed: readonly ListedEntry[]) => String(listed.map(({ name }) => name).sort());
  const seen = await tryOnHost(over('ssh', target), context, async (host) =>
    host.capabilities.protocol === 'shell' ? namesOf(await listRoot(host)) : undefined,
  );
  if (seen !== namesOf(entries)) return undefined;
  return {
    action: 'Use ssh://',
    reason: 'This login has a shell, so ssh:// works. It is faster than SFTP, and can run commands on the host.',
    improve: (written) => written.replace(/^\w+/, 'ssh'),
  };
}

/** For a URL that stops above the folder that is served, or above the place of a theme in it. */
async function folderOffer(
  target: Target,
  host: Transport,
  entries: readonly ListedEntry[],
  recipe: Recipe | undefined,
): Promise<UrlOffer | undefined> {
  // With a web root of its own, most of the project belongs outside the folder that is served.
  if (recipe?.settings.webRoot !== undefined || target.webRoot !== undefined) return undefined;
  const isSite = entries.some(({ name }) => /^index\.(php|html?)$/.test(name));
  const served = SERVED_FOLDERS.filter((folder) =>
    entries.some(({ name, kind }) => name === folder && kind !== 'file'),
  );
  const own: string[] = recipe?.settings.source ? [] : await readdir(target.source.path).catch(() => []);
  const steps = isSite || served.some((folder) => own.includes(folder)) ? [] : served.slice(0, 1);
  if (recipe?.livesIn && (await host.stat([[...steps, recipe.livesIn].join('/')]))[0]) {
    steps.push(...recipe.livesIn.split('/'), basename(target.source.path));
  }
  if (steps.length === 0) return undefined;
  const tail = literally(steps.map(encodeURIComponent).join('/'));
  return {
    action: `Deploy into ${steps.join('/')}`,
    reason: `The URL leads to the folder above ${steps[0]}, and ${recipe?.livesIn ? recipe.name : 'a site'} belongs in ${steps.join('/')}.`,
    improve: (written) => `${written.replace(/\/?$/, '/')}${tail}`,
  };
}
