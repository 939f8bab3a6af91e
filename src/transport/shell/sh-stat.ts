import { inBatches } from './dialect.ts';
import { quote } from './quote.ts';

/** Well within every system's limit on the length of a command. */
export const PATHS_A_COMMAND = 100;

const LS_LINE = /^(\d*) ([-dlbcps])([-rwxsStT]{9})\S*\s+\d+\s+\d+\s+(\d+)\s+(\d+)/;

export function statLines(paths: readonly string[]): string[] {
  return inBatches(paths, PATHS_A_COMMAND).map((batch) => `_stat ${batch.map(quote).join(' ')}`);
}

/** What `statLines` printed, as a field for `parseStat` for each path; `undefined` if a file went in between. */
export function statFields(fields: readonly string[]): string[] | undefined {
  const batches = inBatches(fields, 2).map(([letters = '', text = '']) => {
    const lines = text.split('\n').slice(0, -1).map(fromLs);
    if (lines.length !== letters.split('+').length - 1 || text.includes('No such file')) return undefined;
    return [...letters].map((letter) =>
      letter === '+' ? (lines.shift() ?? '') : letter.replace('!', '!Permission denied'),
    );
  });
  return batches.every((batch) => batch !== undefined) ? batches.flat() : undefined;
}

/** A host without `stat` prints the time, if its `date` can tell it, and a line of `ls -ldn`. */
function fromLs(line: string): string {
  const [, mtime, type, permissions, group, size] = LS_LINE.exec(line) ?? [];
  if (permissions === undefined) return line;
  const bits = Number.parseInt(permissions.replace(/[-ST]/g, '0').replace(/[a-z]/g, '1'), 2);
  const typeBits = type === 'd' ? 0o040000 : type === 'l' ? 0o120000 : 0o100000;
  const setgid = /s/i.test(permissions.charAt(5)) ? 0o2000 : 0;
  return `${(typeBits | setgid | bits).toString(16)} ${size} ${mtime} ${group}`;
}
