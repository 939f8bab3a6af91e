/** `doctor`'s look for deployed files that no visitor should be able to fetch. */

import { mapLimit } from '../../base/concurrency.ts';
import { contentOf } from '../../base/content.ts';
import { nameOf } from '../../base/paths.ts';
import type { Manifest, ManifestEntry } from '../../model/manifest.ts';
import { readFiles } from '../../remote/batches.ts';
import { groupsOfSecrets } from '../../source/built-in-rules.ts';
import { secretIn } from '../../source/contents.ts';
import { takeDownCommand } from '../planning/privacy.ts';
import type { Session } from '../transaction/session.ts';
import { canVisitorFetch, type Fetchable, MOST_TRIED } from '../visitor/fetchable.ts';
import { type Finding, failure, ok, skipped } from './finding.ts';

/** A larger file with a telling name is not downloaded to make sure. */
const READ_BYTES = 256 * 1024;

export async function secretsHidden(session: Session): Promise<Finding | undefined> {
  const { target, site } = session;
  const manifest = (await site.read().catch(() => undefined))?.manifest ?? new Map<string, ManifestEntry>();
  const secrets = await secretsDeployed(session, manifest);
  if (secrets.length === 0) return undefined;
  const found = await mapLimit(secrets, 2, async ({ path, id, size }) => ({
    path,
    ...(await canVisitorFetch(session, path, { id, size })),
  }));
  const pathsWith = (wanted: Fetchable['answer']) =>
    found.flatMap(({ path, answer }) => (answer === wanted ? path : [])).join(', ');
  if (pathsWith('yes')) {
    return failure(
      `Anyone can fetch ${pathsWith('yes')}.`,
      `Deny that in the web server, or exclude it and run ${takeDownCommand(target)}. Then change the secrets in it.`,
    );
  }
  const [why] = found.flatMap((each) => (each.answer === 'unknown' ? each.why : []));
  if (!why) return ok(`Visitors can't fetch ${pathsWith('no')}.`);
  return skipped(
    `Can't tell whether visitors can fetch ${pathsWith('unknown')}. ${why}`,
    target.siteUrl ? undefined : 'Set "siteUrl".',
  );
}

async function secretsDeployed({ transport }: Session, manifest: Manifest) {
  const named = [...manifest].flatMap(([path, { kind, id, size }]) =>
    kind === 'file' && id !== undefined && size > 0 && groupsOfSecrets(path).length > 0 ? { path, id, size } : [],
  );
  const small = named.filter(({ size }) => size <= READ_BYTES).map(({ path }) => path);
  const texts = new Map((await readFiles(transport, 'head', small)).map((bytes, index) => [small[index], bytes]));
  const judged = await mapLimit(named, 16, async (file) => {
    // A name with no dot says nothing by itself, and no key is that large.
    if (!texts.has(file.path)) return nameOf(file.path).includes('.') || (await secretIn(file.path)) ? file : [];
    return (await secretIn(file.path, contentOf(texts.get(file.path) ?? ''))) ? file : [];
  });
  return judged.flat().slice(0, MOST_TRIED);
}
