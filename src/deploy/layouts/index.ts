import { EnmusterError } from '../../base/errors.ts';
import type { DeployRecord, SiteState } from '../../model/history.ts';
import type { Target } from '../../model/target.ts';
import { inPlace } from './in-place.ts';
import type { Layout } from './layout.ts';
import { releases } from './releases/index.ts';
import { renames } from './renames.ts';

export function layoutFor(target: Target): Layout {
  if (target.layout === 'releases') return releases;
  return target.inPlace ? inPlace : renames;
}

/** The layout that began this switch, whatever the target says now. */
export function layoutOf(state: SiteState, record: DeployRecord): Layout {
  if (state.releases) return releases;
  return record.inPlace ? inPlace : renames;
}

/** A root keeps its layout once anything is recorded in it. */
export function inLayoutOf(target: Target, state: SiteState): SiteState {
  const hasReleases = state.releases !== undefined;
  if (hasReleases === (target.layout === 'releases')) return state;
  if (state.history.length === 0 && !state.pending) return { ...state, releases: hasReleases ? undefined : [] };
  const found = hasReleases ? 'releases' : 'files';
  throw new EnmusterError('config', `This site was deployed with "layout": "${found}". Nothing was changed.`, {
    hint: `Set that again. Another layout needs a root of its own: docs/releases.md in Enmuster's manual has the steps.`,
  });
}
