/** ` Did you mean "x"?` for the candidate nearest to a misspelt word, or nothing. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  const plain = (text: string) => text.toLowerCase().replace(/[-_\s]/g, '');
  const typed = plain(word).slice(0, 64);
  let best: string | undefined;
  let least = Math.min(3, Math.max(1, Math.floor(typed.length / 3))) + 1;
  for (const candidate of candidates) {
    const name = plain(candidate).slice(0, 64);
    const shortened = Math.min(typed.length, name.length) >= 3 && (name.startsWith(typed) || typed.startsWith(name));
    const distance = Math.min(editDistance(typed, name), shortened ? 1.5 : Number.POSITIVE_INFINITY);
    if (distance < least) [best, least] = [candidate, distance];
  }
  return best === undefined ? '' : ` Did you mean "${best}"?`;
}

/** Counts two swapped letters as one edit. */
function editDistance(a: string, b: string): number {
  const rows: number[][] = [];
  const at = (i: number, j: number) => (i === 0 || j === 0 ? i + j : (rows[i]?.[j] as number));
  for (let i = 1; i <= a.length; i++) {
    const row: number[] = [];
    rows[i] = row;
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const diagonal = swapped ? at(i - 2, j - 2) + 1 : at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      row[j] = Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, diagonal);
    }
  }
  return at(a.length, b.length);
}
