/** The names in the root of a site with `"layout": "releases"`. */
export const CURRENT = 'current';
export const RELEASES = 'releases';
export const SHARED = 'shared';

/** A folder that `current` leads to, or once did. */
export interface Release {
  /** From the target's root. */
  readonly folder: string;
  /** We found it live, and never remove it. */
  readonly foreign?: boolean;
  /** The outermost paths that `remoteBefore` made, changed or removed. */
  readonly built: readonly string[];
  /** The outermost paths of what the site had written there when it stopped being live. */
  readonly leftBehind: readonly string[];
}

export interface SharedPath {
  readonly path: string;
  readonly isFolder: boolean;
}

/** A site path of the live version, from the target's root. */
export function livePath({ layout }: { readonly layout?: string }, path: string): string {
  if (layout !== 'releases') return path;
  return path === '' ? CURRENT : `${CURRENT}/${path}`;
}
