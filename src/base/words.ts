export function files(count: number): string {
  return `${count} ${count === 1 ? 'file' : 'files'}`;
}

/** The first few of a list, for use in a sentence. */
export function someOf(names: readonly string[], most = 5): string {
  return names.slice(0, most).join(', ') + (names.length > most ? ` and ${names.length - most} more` : '');
}
