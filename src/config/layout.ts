import { foldPath, isWithin } from '../base/paths.ts';
import type { SharedPath } from '../model/release.ts';
import { CURRENT, RELEASES, SHARED } from '../model/release.ts';
import type { SettingLocation } from './setting-location.ts';
import type { Settings } from './settings.ts';

/** Refuses settings that contradict the layout, or that would have `purge` remove what is not the site's to lose. */
export function checkLayout(settings: Settings, place: SettingLocation): void {
  const { layout, shared, remoteBefore, inPlace, stateDir, purge, maintenanceFile } = settings;
  if (layout === 'files') {
    const misplaced = shared.length > 0 ? 'shared' : remoteBefore.length > 0 ? 'remoteBefore' : undefined;
    const instead = misplaced === 'shared' ? '"keep" or "exclude"' : '"before" or "remoteAfter"';
    if (misplaced) place.at(misplaced).fail('it needs "layout": "releases".', `Without releases, use ${instead}.`);
  } else {
    if (inPlace) place.at('inPlace').fail('a release is never written in place.', 'Take out "inPlace", or "layout".');
    if ([CURRENT, RELEASES, SHARED].some((name) => isWithin(stateDir, name))) {
      place.at('stateDir').fail(`with releases it can't lie in ${stateDir.split('/')[0]}/.`, 'Take the setting out.');
    }
  }
  const isOurs = (path: string): boolean =>
    /(^|\/)\.enmuster/i.test(path) || isWithin(foldPath(path), foldPath(stateDir));
  for (const { path } of shared.filter((each) => isOurs(each.path) || each.path === maintenanceFile)) {
    place.at('shared').fail(`${path} is Enmuster's own.`, 'Take it out of the list.');
  }
  for (const path of purge.filter((folder) => isOurs(folder) || isWithin(foldPath(stateDir), foldPath(folder)))) {
    place.at('purge').fail(`${path} holds the deploy state.`, 'Name a folder of the site, such as "var/cache".');
  }
}

/** Each path once, and none that another holds already. */
export function outermostShared(shared: readonly SharedPath[]): SharedPath[] {
  const covers = (other: SharedPath, path: string, isEarlier: boolean): boolean =>
    other.path === path ? isEarlier : isWithin(path, other.path);
  return shared.filter(({ path }, index) => !shared.some((other, at) => covers(other, path, at < index)));
}
