/** Whether two lists of files are versions of one site. */

/** Vite's and Rollup's hashes may hold `-`, and no digit; Nuxt's are a file's whole name. */
const SHORT_HASH = /(?<=[-.])[\w-]{8}(?=\.\w+(\.map)?$)|(?<=\/)(?=[\w-]*[A-Z])[\w-]{8}(?=\.(m?js|css)(\.map)?$)/;
const BUILD_ID = /(?<=^|\/)(?=[\w-]*[A-Z\d])[\w-]{20,}(?=\/)/g;
const LONG_HASH = /(?<![a-z\d])(?=[a-z]*\d)([a-f\d]{4,}|[a-z\d]{8,})(?![a-z\d])|\d+/gi;

/** The path without what a build or a new version changes in it: hashes and numbers. */
export function patternOf(path: string): string {
  return path.replace(SHORT_HASH, '*').replace(BUILD_ID, '*').replace(LONG_HASH, '*');
}

/** Tells a path that is one of these, or another build's name for one. */
export function akinTo(paths: Iterable<string>): (path: string) => boolean {
  const patterns = new Set(Array.from(paths, patternOf));
  return (path) => patterns.has(patternOf(path));
}
