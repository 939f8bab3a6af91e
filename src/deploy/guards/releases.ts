import { isWithin, nameOf, parentOf } from '../../base/paths.ts';
import { files, someOf } from '../../base/words.ts';
import { CURRENT, livePath, RELEASES, SHARED } from '../../model/release.ts';
import { isHostsOwn } from '../../plan/occupant.ts';
import { outermost } from '../../plan/releases.ts';
import { statAll } from '../../remote/batches.ts';
import type { CheckedPlan } from '../planning/check-host.ts';
import { canRefresh } from '../steps/refresh.ts';
import type { WayBack } from '../switching/version.ts';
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

/** A new release is made from `current`, so without it the site's own files would be passed over unseen. */
export const missingLink: Guard<CheckedPlan> = {
  judge({ plan: { live, state }, target }) {
    const [last] = state.releases ?? [];
    if (!live || live.current || !last || target.keep.length + (state.untracked?.length ?? 0) === 0) return;
    const message = `The host has no ${CURRENT}, so the new release gets none of the site's own files in ${last.folder}, such as those under "keep". To take them along, first run there: ln -s ${last.folder} ${CURRENT}`;
    return { type: 'question', message, otherwise: 'warning' };
  },
};

export const releasesElsewhere: Guard<CheckedPlan> = {
  judge({ plan: { live } }) {
    if (!live?.isElsewhere) return;
    return refusal(
      'config',
      `On the host, ${RELEASES} is a link, so no release would reach ${SHARED}/. Nothing was changed.`,
      {
        hint: 'Put a real folder in its place. To use another disk, move the whole root there.',
      },
    );
  },
};

export const sharedLater: Guard<WayBack> = {
  judge({ plan: { unshared = [] } }) {
    if (unshared.length === 0) return;
    const message = `That release has no link for ${someOf(unshared)}, so until the next push the site lacks what was written to ${SHARED}/ since.`;
    return { type: 'question', message, otherwise: 'warning' };
  },
};

export const filesLeftBehind: Guard<CheckedPlan> = {
  judge({ plan: { live, state, findings }, target }) {
    const paths = live?.leftBehind ?? [];
    if (paths.length === 0) return;
    const goesNow =
      target.backups === 0 &&
      !target.steps.healthCheck &&
      !findings.some(isHostsOwn) &&
      state.releases?.some(({ foreign }, index) => index === 0 && !foreign);
    const fate = goesNow ? 'this deletes for good, as "backups" is 0' : 'the site will no longer have';
    const share = pathToShare(paths, [...state.manifest.keys()]);
    const message = `The live release holds ${files(paths.length)} that no push sent, which ${fate}: ${someOf(paths)}. To keep such files, share them or their folder, as in "shared": ["${share}"].`;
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
