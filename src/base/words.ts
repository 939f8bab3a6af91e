export function files(count: number): string {
  return `${count} ${count === 1 ? 'file' : 'files'}`;
}
