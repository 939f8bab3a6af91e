import { collect } from '../../base/content.ts';
import { ancestorsOf, childOf } from '../../base/paths.ts';
import type { Snapshot } from '../../model/snapshot.ts';
import { upgradesOwed } from '../../plan/owed.ts';
import type { CheckedPush } from '../planning/delivery.ts';
import { interpreterOf } from '../steps/scripts.ts';
import type { Guard } from './guard.ts';
import { refusal } from './guard.ts';

/** The scripts that this push would run on the host must be there, be runnable, and be out of visitors' reach. */
export const hostScripts: Guard<CheckedPush, string[]> = {
  async look({ target }, { state, snapshot, findings }) {
    const scripts = new Set([...upgradesOwed(state), target.steps.maintenance]);
    const served: string[] = [];
    for (const { path, after } of findings) {
      if (!after || !scripts.has(path)) continue;
      interpreterOf(path, await collect(after.content.open()));
      if (await mayBeServed(snapshot, path)) served.push(path);
    }
    return served;
  },
  judge({ plan, target, facts: served }) {
    const { maintenance } = target.steps;
    if (maintenance && !plan.snapshot.entries.has(maintenance)) {
      return refusal('config', `"maintenance" names ${maintenance}, which is not among the deployed files.`, {
        hint: 'Give its path from the root of the site, and check that it is committed and not excluded.',
      });
    }
    return served.map((path) => ({
      type: 'warning',
      message: `Visitors may be able to fetch or run ${path}. Keep scripts outside the web root, or deny access in an .htaccess beside them.`,
    }));
  },
};

const WEB_ROOTS = ['public', 'public_html', 'web', 'www', 'htdocs', 'httpdocs', 'html', 'webroot'];

/** A guess from the site's own layout: we can't see the web server's. */
async function mayBeServed({ entries }: Snapshot, path: string): Promise<boolean> {
  for (const folder of ancestorsOf(path)) {
    const rules = entries.get(childOf(folder, '.htaccess'));
    if (rules && /^\s*(require all denied|deny from all)/im.test(String(await collect(rules.content.open()))))
      return false;
  }
  const hasIndex = (folder: string): boolean =>
    ['index.php', 'index.html'].some((name) => entries.has(childOf(folder, name)));
  const webRoot = hasIndex('') ? undefined : WEB_ROOTS.find(hasIndex);
  return webRoot === undefined || path.startsWith(`${webRoot}/`);
}
