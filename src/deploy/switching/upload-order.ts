const LARGE_BYTES = 256 * 1024;

/**
 * Large files keep the link busy, and small ones the processors or the round trips, so the two are mixed evenly. The
 * largest go first, so that no connection is left sending one alone at the end.
 */
export function inUploadOrder<T>(files: readonly T[], sizeOf: (file: T) => number): T[] {
  const large = files.filter((file) => sizeOf(file) >= LARGE_BYTES).sort((a, b) => sizeOf(b) - sizeOf(a));
  const small = files.filter((file) => sizeOf(file) < LARGE_BYTES);
  const allBytes = large.reduce((sum, file) => sum + sizeOf(file), 0);
  let [bytes, taken] = [0, 0];
  const runs = large.map((file) => {
    bytes += sizeOf(file);
    const from = taken;
    taken = Math.floor((small.length * bytes) / allBytes);
    return [file].concat(small.slice(from, taken));
  });
  return runs.flat(1).concat(small.slice(taken)) as T[];
}
