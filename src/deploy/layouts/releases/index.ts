import { EnmusterError } from '../../../base/errors.ts';
import { childOf, isWithin, nameOf } from '../../../base/paths.ts';
import { CURRENT } from '../../../model/release.ts';
import { isOutsideRoot } from '../../../transport/outside.ts';
import { inFolder } from '../../../transport/subfolder.ts';
import type { Layout } from '../layout.ts';
import { buildRelease } from './build.ts';
import { checkLiveRelease } from './check.ts';
import { recoverFlip } from './flip.ts';
import { planWayBack } from './way-back.ts';

/** Each version is a folder of its own, and goes live by one rename of the link `current`. */
export const releases: Layout = {
  readsSourceLate: false,
  check: checkLiveRelease,
  stage: buildRelease,
  planWayBack,
  recover: recoverFlip,

  view: (root, { stateDir, webRoot = '' }) => ({
    ...inFolder(root, CURRENT, (path) => isWithin(path, stateDir) || isOutsideRoot(path)),
    // Of the receiver, a release holds only the file that calls it.
    get capabilities() {
      const scripts = root.capabilities.ownPaths?.filter((path) => path.endsWith('.php'));
      return { ...root.capabilities, ownPaths: scripts?.map((path) => childOf(webRoot, nameOf(path))) };
    },
  }),

  requireSupport({ root: { capabilities }, target }) {
    if (capabilities.links && capabilities.copies) return;
    const install = `git enmuster server install ${target.name}${target.siteUrl || target.receiver.connection ? '' : ' --url SITE_URL'}`;
    const isOld = capabilities.protocol === 'receiver' && capabilities.links;
    const why = isOld ? 'this receiver is too old for it' : `this host can't make links over ${capabilities.protocol}`;
    throw new EnmusterError('config', `"layout" is "releases", but ${why}. Nothing was changed.`, {
      hint: isOld
        ? `Upgrade it: \`${install}\`.`
        : `Use ssh:// or sftp:// to OpenSSH, or a receiver whose PHP allows symlink(): \`${install}\`. Else take "layout" out.`,
    });
  },
};
