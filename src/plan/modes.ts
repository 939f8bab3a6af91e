import type { ManifestEntry } from '../model/manifest.ts';

const READABLE_BY_OTHERS = 0o044;

/**
 * The permission bits to give a file, or `undefined` for the host's default. `hostMode` is that of the file that it
 * replaces, whose secrecy it inherits, unless the source itself changed a mode that the host had left alone.
 * `fileMode` stands in for the host's default.
 */
export function modeFor(
  after: ManifestEntry,
  before: ManifestEntry | undefined,
  hostMode: number | undefined,
  fileMode?: number,
): number | undefined {
  if (typeof after.mode === 'number') {
    const deliberate = before?.mode === hostMode && before?.mode !== after.mode;
    return hostMode === undefined || deliberate ? after.mode : after.mode & ~(READABLE_BY_OTHERS & ~hostMode);
  }
  const mode = hostMode ?? fileMode;
  if (after.mode === 'exec') return executable(mode ?? 0o644);
  return before && before.mode !== 'plain' ? (mode ?? 0o644) & ~0o111 : mode;
}

/** Whoever may read it may run it. */
export function executable(mode: number): number {
  return mode | ((mode & 0o444) >> 2);
}

export function isMoreReadable(mode: number | undefined, than: number): boolean {
  return ((mode ?? 0o644) & READABLE_BY_OTHERS & ~than) !== 0;
}
