const SAMPLES = 8;
const SAMPLE_BYTES = 1024;
/** How many pairs of equal bytes a random sample has. Images and archives come close to it; text has ten times more. */
const RANDOM_PAIRS = (SAMPLE_BYTES * (SAMPLE_BYTES - 1)) / 2 / 256;

/** Guesses from samples whether any part would shrink: staged files have no telling names, and a trial costs more. */
export function isCompressible(bytes: Buffer): boolean {
  const stride = Math.floor(bytes.length / SAMPLES);
  if (stride < SAMPLE_BYTES) return true;
  for (let end = stride; end <= bytes.length; end += stride) {
    if (equalPairs(bytes.subarray(end - SAMPLE_BYTES, end)) > 1.5 * RANDOM_PAIRS) return true;
  }
  return false;
}

function equalPairs(sample: Buffer): number {
  const counts = new Uint16Array(256);
  let pairs = 0;
  for (let at = 0; at < sample.length; at++) pairs += (counts[sample[at] as number] as number)++;
  return pairs;
}
