import { mapLimit } from '../../base/concurrency.ts';
import type { SiteState } from '../../model/history.ts';
import type { Snapshot } from '../../model/snapshot.ts';
import type { CheckedPush } from '../planning/delivery.ts';
import { newSecrets, takeDownCommand } from '../planning/privacy.ts';
import type { Session } from '../transaction/session.ts';
import { siteAddresses } from '../visitor/addresses.ts';

/** A firewall may lock out whoever asks for many such names. */
const MOST_TRIED = 10;

export function explainLeftOut({ context }: Session, { leftOut }: Snapshot): void {
  for (const { path, why } of leftOut) context.detail(`Left out: ${path} (${why})`);
}

/** Asks the live site, as a visitor, for the secrets that have just gone to it. */
export async function trySecrets(
  session: Session,
  { findings, snapshot }: CheckedPush,
  { manifest }: SiteState,
): Promise<void> {
  const { target, context, emit } = session;
  if (!siteAddresses(target)) return;
  const secrets = (await newSecrets({ changes: findings, snapshot }))
    .filter(({ path }) => manifest.has(path))
    .slice(0, MOST_TRIED);
  if (secrets.length === 0) return;
  const { canVisitorFetch } = await import('../visitor/fetchable.ts');
  await mapLimit(secrets, 2, async ({ path, entry }) => {
    const found = await canVisitorFetch(session, path, entry);
    if (found.answer === 'yes') {
      context.warn(
        `Anyone can fetch ${path}, at ${found.url}. Deny it in the web server, or exclude it and run ${takeDownCommand(target)}. Then change the secrets in it.`,
      );
    } else {
      const message =
        found.answer === 'no'
          ? `Visitors can't fetch ${path}.`
          : `Can't tell whether visitors can fetch ${path}. ${found.why}`;
      emit({ type: 'note', message });
    }
  });
}
