import type { DeployRecord } from '../../model/history.ts';
import type { Target } from '../../model/target.ts';
import { inPlace } from './in-place.ts';
import type { Layout } from './layout.ts';
import { renames } from './renames.ts';

export function layoutFor(target: Target): Layout {
  return target.inPlace ? inPlace : renames;
}

/** The layout that began this switch, whatever the target says now. */
export function layoutOf(record: DeployRecord): Layout {
  return record.inPlace ? inPlace : renames;
}
