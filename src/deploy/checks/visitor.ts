/** `doctor`'s look at the site as a visitor. A check that does not apply returns nothing. */

import { childOf } from '../../base/paths.ts';
import { applyAll, writeFiles } from '../../remote/batches.ts';
import { isOutsideRoot } from '../../transport/outside.ts';
import type { CodeCache, Step } from '../../transport/transport.ts';
import { randomHex } from '../receiver/host-files.ts';
import { inEffect } from '../steps/refresh.ts';
import type { Session } from '../transaction/session.ts';
import { addressOf, type SiteAddresses, siteAddresses, webRootsOnHost } from '../visitor/addresses.ts';
import { callOneShot, newOneShotName, oneShotText } from '../visitor/one-shot.ts';
import { hasPhp, stalenessOf, USUAL_SECONDS } from '../visitor/php-files.ts';
import { asVisitor, printable } from '../visitor/visit.ts';
import { type Finding, failure, ok, skipped, warning } from './finding.ts';

const SET_SITE_URL = 'Set "siteUrl" to have this tried from the web.';

/** The private folder is safe as long as no listing gives its name away. */
export async function privateFolderHidden(session: Session): Promise<Finding> {
  const { target, site, transport } = session;
  const { store, name } = site.privateFolder;
  if (isOutsideRoot(target.stateDir)) return ok(`Private files are in ${target.stateDir}, outside the site's folder.`);
  if (!name) return skipped('There are no private files yet.');
  const addresses = siteAddresses(target);
  if (!addresses) {
    const [cover] = await transport.stat([`${store}/index.html`]);
    if (!cover) return warning(`${store} has no index.html to hide its listing.`, 'Put an empty index.html there.');
    return skipped("Private files have a secret name, but the site's address is not known here.", SET_SITE_URL);
  }
  return asVisitor(session, async (visitor) => {
    for (const url of addresses.urls.flatMap((url) => addressOf(`${store}/`, url, target.webRoot ?? '') ?? [])) {
      if (!(await visitor.get(url)).body.includes(name.slice(0, 16))) continue;
      return failure(
        `A visitor can list ${url.pathname}, and so fetch state and backups.`,
        'Turn off folder listings on the web server, or set "stateDir" to a folder outside the web root.',
      );
    }
    return ok("Visitors can't find state, staged files or backups.");
  });
}

export async function newFileServed(session: Session): Promise<Finding | undefined> {
  const addresses = siteAddresses(session.target);
  if (!addresses || addresses.guessed) return undefined;
  if (session.dryRun) return skipped('A dry run writes nothing.');
  const folder = `enmuster-check-${randomHex(16)}`;
  const secret = randomHex(16);
  const pages = await whileOnSite(session, { folder, name: 'check.txt', text: Buffer.from(secret) }, () =>
    asVisitor(session, (visitor) =>
      Promise.all(addresses.urls.map((url) => visitor.get(new URL(`${folder}/check.txt`, url)))),
    ),
  );
  if (!pages) return skipped('The web root does not exist yet.');
  const served = addresses.urls.find((_, index) => String(pages[index]?.body) === secret);
  if (served) return ok(`A new file can be fetched from ${printable(served)}.`);
  const status = pages.find(({ status }) => status !== 404)?.status ?? 404;
  const message = `A new file can't be fetched from ${printable(addresses.urls[0] as URL)}, which answers ${status}.`;
  if (status === 403) {
    return failure(message, 'If the host makes new files private, set "fileMode": "0644" and "folderMode": "0755".');
  }
  if (status === 401)
    return warning(message, 'Put the login in "siteUrl": "https://user:${SITE_PASSWORD}@example.com/".');
  return warning(message, 'Check that "siteUrl" shows this target, and name the folder that it serves in "webRoot".');
}

export async function codeCache(session: Session): Promise<Finding | undefined> {
  const { target, site, transport, dryRun } = session;
  const state = await site.read().catch(() => undefined);
  if (!state || !hasPhp(state.manifest.keys())) return undefined;
  const addresses = siteAddresses(target);
  let cache: CodeCache | string | undefined = transport.capabilities.codeCache;
  if (!cache && addresses) {
    if (dryRun) return skipped('A dry run writes nothing.');
    cache = await askPhp(session, addresses);
  }
  if (cache === undefined || (typeof cache === 'string' && addresses?.guessed)) {
    return skipped(
      `PHP's OPcache can't be refreshed, so visitors may get old code for ${USUAL_SECONDS} s after a deploy, or on some hosts for good.`,
      'Set "siteUrl".',
    );
  }
  if (typeof cache === 'string') {
    return warning(`PHP's OPcache can't be refreshed after a deploy: ${cache}`, 'Check "siteUrl" and "webRoot".');
  }
  const stale = stalenessOf(inEffect(target, cache));
  if (stale) return warning(stale.message, stale.cure);
  if (!cache.enabled) return ok('OPcache is off, so new code runs at once.');
  const looks = cache.seconds === null ? 'never looks for changes' : `looks for changes every ${cache.seconds} s`;
  return ok(`OPcache ${looks}, and ${cache.resets ? 'a deploy empties it' : "can't be emptied, so a deploy waits"}.`);
}

async function askPhp(session: Session, addresses: SiteAddresses): Promise<CodeCache | string | undefined> {
  const name = newOneShotName();
  return whileOnSite(session, { name, text: await oneShotText('look') }, () =>
    asVisitor(session, (visitor) => callOneShot(visitor, addresses, name)),
  );
}

/** Puts a file in each folder that may be the web root, for the time of `look`. Nothing if there is no such folder. */
async function whileOnSite<T>(
  { target, transport }: Session,
  { folder, name, text }: { folder?: string; name: string; text: Buffer },
  look: () => Promise<T>,
): Promise<T | undefined> {
  const roots = await webRootsOnHost(target, transport);
  if (roots.length === 0) return undefined;
  const folders = folder === undefined ? [] : roots.map((root) => childOf(root, folder));
  const files = (folder === undefined ? roots : folders).map((parent) => childOf(parent, name));
  const steps = (op: 'mkdir' | 'remove' | 'rmdir', paths: string[]) => paths.map((path): Step => ({ op, path }));
  try {
    await applyAll(transport, [steps('mkdir', folders)]);
    await writeFiles(
      transport,
      files.map((path) => [path, text]),
    );
    return await look();
  } finally {
    await applyAll(transport, [steps('remove', files), steps('rmdir', folders)]);
  }
}
