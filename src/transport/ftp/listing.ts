import { accessOf } from '../posix-host.ts';
import type { ListedEntry, RemoteStat } from '../transport.ts';

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const DAY_MS = 86_400_000;

/** `YYYYMMDDhhmmss`, as in MDTM and MLST, to seconds. */
export function parseTime(text: string): number | undefined {
  const match = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\.\d+)?$/.exec(text.trim());
  if (!match) return undefined;
  const [year = 0, month = 1, ...rest] = match.slice(1, 7).map(Number);
  return Date.UTC(year, month - 1, ...rest) / 1000;
}

export function formatTime(seconds: number): string {
  return new Date(seconds * 1000).toISOString().replace(/\D/g, '').slice(0, 14);
}

/** A line of MLSD or MLST (RFC 3659). The listed folder itself is named `.`, and its parent `..`. */
export function parseFacts(line: string): ListedEntry | undefined {
  const end = line.includes('; ') ? line.indexOf('; ') + 1 : line.indexOf(' ');
  if (end === -1) return undefined;
  const facts = new Map<string, string>();
  for (const fact of line.slice(0, end).toLowerCase().split(';')) {
    facts.set(fact.slice(0, fact.indexOf('=')), fact.slice(fact.indexOf('=') + 1));
  }
  const type = facts.get('type');
  if (!type) return undefined;
  const mode = /^(0o)?[0-7]{1,7}$/.test(facts.get('unix.mode') ?? '')
    ? facts.get('unix.mode')?.replace('o', '')
    : undefined;
  const kind = kindOf(type, facts.get('perm') ?? '');
  const group = facts.get('unix.gid') ?? facts.get('unix.group');
  return {
    name: type === 'cdir' ? '.' : type === 'pdir' ? '..' : line.slice(end + 1),
    kind,
    size: /^\d{1,15}$/.test(facts.get('size') ?? '') ? Number(facts.get('size')) : 0,
    mtime: parseTime(facts.get('modify') ?? ''),
    ...(mode === undefined ? {} : accessOf(kind, Number.parseInt(mode, 8), group)),
  };
}

function kindOf(type: string, rights: string): RemoteStat['kind'] {
  if (/^os\.unix=(slink|symlink)/.test(type)) return 'link';
  if (!/^[cp]?dir$/.test(type)) return 'file';
  // ProFTPD calls a link to a folder a folder, but gives it the rights of a file.
  return type === 'dir' && rights.includes('r') && !rights.includes('e') && !rights.includes('l') ? 'link' : 'folder';
}

// basic-ftp's expression is greedy, and takes the start of a name such as "Part 1 fig 2 3 b" for the owner and date.
const LS_LINE = new RegExp(
  String.raw`^([-a-z])([-rwxsStTlL]{9})[+@.]? *\d+ +((?:\S+ +){0,6}?)(\d{1,15}) +(${MONTHS.join('|')}) +(\d\d?) +(?:(\d\d?):(\d\d)|(\d{4})) (.*)$`,
  'is',
);

/** A line as `ls -l` writes it. Its time is in the host's zone, and exact to the minute or the day. */
export function parseLsLine(line: string, now = Date.now()): ListedEntry | undefined {
  const match = LS_LINE.exec(line);
  if (!match) return undefined;
  const [, type, rights = '', owners = '', size, month = '', day, hour = 0, minute = 0, year, rest = ''] = match;
  const timeIn = (aYear: number) =>
    Date.UTC(aYear, MONTHS.indexOf(month.toLowerCase()), Number(day), Number(hour), Number(minute));
  // A date with no year is in the last half year, or just ahead of us in another zone.
  const thisYear = new Date(now).getUTCFullYear();
  const years = year ? [Number(year)] : [thisYear + 1, thisYear, thisYear - 1];
  const time = years.map(timeIn).find((candidate) => year || candidate < now + 30 * DAY_MS) as number;
  return {
    name: type === 'l' && rest.includes(' -> ') ? rest.slice(0, rest.indexOf(' -> ')) : rest,
    kind: type === 'd' ? 'folder' : type === 'l' ? 'link' : 'file',
    size: Number(size),
    mtime: time / 1000,
    mode: [...rights].reduce((mode, letter) => mode * 2 + Number(/[rwxst]/.test(letter)), 0),
    group: /^\S+ +(\S+) +$/.exec(owners)?.[1],
    setgid: (type === 'd' && /s/i.test(rights.charAt(5))) || undefined,
  };
}

/** Reads a line of LIST in the less usual forms: that of Windows, and `ls` in other languages. */
export async function loadOtherForms(): Promise<(line: string) => ListedEntry | undefined> {
  const { parseList } = await import('basic-ftp');
  return (line) => {
    if (/\s\.\.?$/.test(line) && /^d|<DIR>/.test(line)) return { name: '.', kind: 'folder', size: 0 };
    try {
      const [file] = parseList(line);
      if (!file?.rawModifiedAt) return undefined;
      const kind = file.isDirectory ? 'folder' : file.isSymbolicLink ? 'link' : 'file';
      return { name: file.name, kind, size: file.size, mtime: parseNumericDate(file.rawModifiedAt) };
    } catch {
      return undefined;
    }
  };
}

function parseNumericDate(text: string): number | undefined {
  const time = Date.parse(`${text.replace(/([AP]M)$/i, ' $1')} UTC`);
  return /^\d+[-/]/.test(text) && !Number.isNaN(time) ? time / 1000 : undefined;
}
