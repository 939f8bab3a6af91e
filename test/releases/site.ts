import * as fs from 'node:fs';
import { join } from 'node:path';
import { testSite } from '../deploy/site.ts';

/** The files that a visitor reaches below a folder, through links, as `{path: text}`. */
export function served(folder, prefix = '') {
  const entries = fs.existsSync(folder) ? fs.readdirSync(folder) : [];
  return Object.assign(
    {},
    ...entries.map((name) => {
      const stat = fs.statSync(join(folder, name), { throwIfNoEntry: false });
      if (stat?.isDirectory()) return served(join(folder, name), `${prefix}${name}/`);
      return stat ? { [prefix + name]: fs.readFileSync(join(folder, name), 'utf8') } : {};
    }),
  );
}

/** Ways to look at a root with releases. */
export function releasesIn(root) {
  return {
    live: () => served(join(root, 'current')),
    /** The live release's folder, from the root. */
    current: () => fs.readlinkSync(join(root, 'current')),
    releases: () =>
      fs.readdirSync(join(root, 'releases')).sort((a, b) => Number.parseInt(a, 10) - Number.parseInt(b, 10)),
    shared: () => served(join(root, 'shared')),
    inode: (path) => fs.statSync(join(root, path)).ino,
  };
}

/** The `shared` setting as a target holds it. */
export const sharing = (...paths) => ({
  source: { shared: paths.map((path) => ({ path: path.replace(/\/$/, ''), isFolder: path.endsWith('/') })) },
});

/** A `testSite` with this layout. */
export function releaseSite(files, settings = {}) {
  const site = testSite(files, { layout: 'releases', ...settings });
  return { ...site, ...releasesIn(site.root) };
}
