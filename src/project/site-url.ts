/** The site's address, and what answers there. */
import { randomBytes } from 'node:crypto';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { childOf } from '../base/paths.ts';
import { SettingLocation } from '../config/setting-location.ts';
import { hasScheme, splitUrl } from '../config/url.ts';
import { siteUrl } from '../config/values.ts';
import { hasVariables } from '../config/variables.ts';
import { siteAddresses, USUAL_WEB_ROOTS } from '../deploy/visitor/addresses.ts';
import { asVisitor } from '../deploy/visitor/visit.ts';
import type { Target } from '../model/target.ts';
import { writeFiles } from '../remote/batches.ts';
import type { Transport } from '../transport/transport.ts';

/** The address as it would be written. People leave out the `https://`. */
export function readSiteUrl(typed: string, context: Context): string {
  const url = hasScheme(typed) || typed.trim().startsWith('${') ? typed.trim() : `https://${typed.trim()}`;
  const place = new SettingLocation(() => "The site's address", context.cwd, context);
  const href = siteUrl.read(url, place);
  const { password } = splitUrl(url) ?? {};
  if (password && !hasVariables(password)) {
    place.fail('its password would go into the file.', 'Name a variable, as in https://user:${SITE_LOGIN}@example.com');
  }
  return hasVariables(url) || href === undefined ? url : href;
}

export async function askSiteUrl(context: Context): Promise<string | undefined> {
  for (;;) {
    const typed = await context.prompter?.text(
      'Address that visitors use, such as https://example.com (or leave empty)',
    );
    if (!typed?.trim()) return undefined;
    try {
      return readSiteUrl(typed, context);
    } catch (error) {
      if (!(error instanceof EnmusterError)) throw error;
      context.warn([error.message, error.details.hint ?? []].flat().join(' '));
    }
  }
}

/**
 * Puts a one-line PHP file in the target's folder, fetches it from `siteUrl`, and removes it. Headers would not tell:
 * hosts hide `X-Powered-By`, and a new site has no page to send it.
 */
export async function whatAnswers(
  target: Target,
  host: Transport,
  context: Context,
): Promise<'php' | 'files' | 'nothing'> {
  const token = randomBytes(16).toString('hex');
  const name = `enmuster-check-${token}.php`;
  const script = `<?php echo strrev('${token}');`;
  await host.prepareRoot(true);
  const folders = target.webRoot === undefined ? ['', ...USUAL_WEB_ROOTS] : [target.webRoot];
  const stats = await host.stat(folders);
  for (const folder of folders.filter((_, index) => (stats[index]?.kind ?? 'file') !== 'file')) {
    const path = childOf(folder, name);
    try {
      await writeFiles(host, [[path, Buffer.from(script)]]);
      for (const url of siteAddresses(target)?.urls ?? []) {
        const { body } = await asVisitor({ target, context }, (visitor) => visitor.get(new URL(name, url)));
        if (body.includes([...token].reverse().join(''))) return 'php';
        if (body.includes(script)) return 'files';
      }
    } finally {
      await host.apply([[{ op: 'remove', path }]]);
    }
  }
  return 'nothing';
}
