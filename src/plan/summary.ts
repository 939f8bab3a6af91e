import type { Counts } from '../model/history.ts';
import { type Change, displaced } from './diff.ts';
import type { Finding } from './occupant.ts';
import { lossAt } from './occupant.ts';

export interface ChangeSummary {
  readonly action: 'add' | 'update' | 'delete' | 'move' | 'chmod';
  readonly path: string;
  /** For `move`. */
  readonly from?: string;
  /** For `add`: it takes the place of this many files of the host's own, with other content. */
  readonly replaces?: number;
  /** Bytes to send. */
  readonly bytes: number;
}

/** The changes as a person sees them. A change to nothing but the manifest is left out. */
export function summarise(
  changes: readonly (Change | Finding)[],
  moves: ReadonlyMap<string, string> = new Map(),
): ChangeSummary[] {
  const moved = new Set(moves.values());
  return changes.flatMap((change): ChangeSummary | ChangeSummary[] => {
    const { path, before, after, sameContent } = change;
    if (!after) return moved.has(path) ? [] : [{ action: 'delete', path, bytes: 0 }];
    if (sameContent) return before?.mode === after.mode ? [] : [{ action: 'chmod', path, bytes: 0 }];
    const from = moves.get(path);
    if (from !== undefined) return [{ action: 'move', path, from, bytes: 0 }];
    const bytes = after.kind === 'file' ? after.size : 0;
    const replaces = !before && 'occupant' in change ? lossAt(change).count : 0;
    const action = before ? 'update' : 'add';
    return replaces > 0 ? { action, path, bytes, replaces } : { action, path, bytes };
  });
}

export function count(changes: readonly ChangeSummary[]): Counts {
  const of = (action: ChangeSummary['action']): number => changes.filter((change) => change.action === action).length;
  return { added: of('add'), updated: of('update'), deleted: of('delete'), moved: of('move'), chmodded: of('chmod') };
}

export function bytesOf(changes: readonly ChangeSummary[]): number {
  return changes.reduce((sum, { bytes }) => sum + bytes, 0);
}

const FEW_DELETIONS = 20;

/** How many files would go, if that looks like a mistake: all of the site, or over half of it and more than a few. */
export function massDeletion(
  changes: readonly Change[],
  moves: ReadonlyMap<string, string>,
  siteFiles: number,
): number | undefined {
  const spared = new Set([...moves.values(), ...displaced(changes)]);
  const deleted = changes.filter(({ path, before, after }) => before && !after && !spared.has(path)).length;
  const isMass = deleted > 0 && (deleted === siteFiles || (deleted > FEW_DELETIONS && deleted > siteFiles / 2));
  return isMass ? deleted : undefined;
}
