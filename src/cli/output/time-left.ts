export interface Amounts {
  readonly files: number;
  readonly bytes: number;
}

/** What was done in a stretch of time. */
export interface Stretch extends Amounts {
  readonly seconds: number;
}

/**
 * Time goes on bytes and on round trips for each file, in a ratio that depends on the route. Both costs are fitted to
 * the stretches by least squares.
 */
export function secondsFor(left: Amounts, stretches: readonly Stretch[]): number {
  const sum = (a: keyof Stretch, b: keyof Stretch) => stretches.reduce((total, each) => total + each[a] * each[b], 0);
  const [ff, fb, bb] = [sum('files', 'files'), sum('files', 'bytes'), sum('bytes', 'bytes')];
  const [fs, bs] = [sum('files', 'seconds'), sum('bytes', 'seconds')];
  const [byFiles, byBytes] = [(left.files * fs) / ff || 0, (left.bytes * bs) / bb || 0];
  const determinant = ff * bb - fb * fb;
  // While all files are of one size, the two costs can't be told apart.
  if (determinant <= 1e-9 * ff * bb) return Math.max(byFiles, byBytes);
  const [perFile, perByte] = [(fs * bb - bs * fb) / determinant, (bs * ff - fs * fb) / determinant];
  if (perFile <= 0) return byBytes;
  return perByte <= 0 ? byFiles : perFile * left.files + perByte * left.bytes;
}
