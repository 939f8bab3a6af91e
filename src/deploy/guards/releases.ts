import { isWithin, nameOf, parentOf } from '../../base/paths.ts';
import { files, someOf } from '../../base/words.ts';
import { CURRENT, livePath } from '../../model/release.ts';
import { outermost } from '../../plan/releases.ts';
import { statAll } from '../../remote/batches.ts';
import type { CheckedPlan } from '../planning/check-host.ts';
import { canRefresh } from '../steps/refresh.ts';
import { hasPhp } from '../visitor/php-files.ts';
import type { Guard } from './guard.ts';
import { refusal } from './guard.ts';

/** Guards of the live release as a whole. */

export const foreignRelease: Guard<CheckedPlan> = {
  judge({ plan: { live, state }, options }) {
    const [ours] = state.releases ?? [];
    const current = live?.current;
    if (!current || !ours || ours.foreign || options.force) return;
    if (current.kind === 'link' && current.folder === ours.folder) return;
    const found = current.kind === 'link' ? `leads to ${current.target}` : 'is a folder';
    return refusal(
      'edited',
      `On the host, ${CURRENT} ${found}, but ${ours.folder} was deployed last. Nothing was changed.`,
      {
        hint: 'Another tool or person has switched the site. Stop that, then add --force, which leaves their release where it is.',
      },
    );
  },
};

export const filesLeftBehind: Guard<CheckedPlan> = {
  judge({ plan: { live, state } }) {
    const paths = live?.leftBehind ?? [];
    if (paths.length === 0) return;
    const share = pathToShare(paths, [...state.manifest.keys()]);
    const message = `The live release holds ${files(paths.length)} that no push sent, which the site will no longer have: ${someOf(paths)}. To keep such files, share them or their folder, as in "shared": ["${share}"].`;
    return { type: 'question', message, otherwise: 'warning' };
  },
};

const CODE = /\.(php|phtml|html?|[cm]?js|css|twig)$/i;

/** Pushes stop updating a shared folder, so one with deployed code in it is never advised. */
function pathToShare(paths: readonly string[], deployed: readonly string[]): string {
  const [example = ''] = outermost(paths, deployed);
  if (!paths.includes(example)) return `${example}/`;
  const folder = parentOf(example);
  const hasCode = deployed.some(
    (path) => isWithin(path, folder) && CODE.test(path) && !nameOf(path).startsWith('index.'),
  );
  return folder === '' || hasCode ? example : `${folder}/`;
}

export const phpStaysBehind: Guard<CheckedPlan> = {
  judge({ plan: { live, state, findings }, target }) {
    const paths = [...state.manifest.keys(), ...findings.map(({ path }) => path)];
    if (!live?.current || canRefresh(target) || !hasPhp(paths)) return;
    const message = `PHP may go on running the old release until it is restarted, as its cache can't be refreshed. Set "siteUrl" to the site's address.`;
    return { type: 'warning', message };
  },
};

/** A push to the folder that is served would leave visitors with the old site. */
export const firstRelease: Guard<CheckedPlan, string[]> = {
  async look({ root }, { live }) {
    return live && !live.current ? [...(await statAll(root, ['index.php', 'index.html'])).keys()] : [];
  },
  judge({ plan: { live }, facts: [page], target }) {
    if (!live || live.current) return;
    const advice = `Visitors get a release only once the web server is pointed at ${livePath(target, target.webRoot ?? '')}, below ${target.connection.display}.`;
    if (page === undefined) return { type: 'note', message: advice };
    return {
      type: 'question',
      message: `The target's root has an ${page}, so it may be what is served now. ${advice}`,
      otherwise: 'warning',
    };
  },
};
